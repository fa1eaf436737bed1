"""Stores scores, gradients and heat maps from the `cvvdp` package in cvvdp_reference.npz.

In an environment of its own: pip install cvvdp==0.5.7; python tests/data/make_cvvdp_reference.py
"""

from pathlib import Path

import numpy as np

# height, width, pixels per degree, darkest and brightest cd/m², kind of distortion
CASES = [
    (64, 64, 97.2, 0.18, 360, "dimmed"),
    (45, 62, 20.0, 0.1, 5, "noisy"),
    (62, 45, 60.0, 50, 5000, "tinted"),
    (33, 33, 100.0, 0.1, 5000, "dimmed"),
    (2, 3, 42.0, 1, 100, "noisy"),
    (4, 5, 42.0, 1, 100, "tinted"),
    (7, 300, 75.0, 0.1, 600, "noisy"),
    (141, 270, 30.0, 0.5, 1000, "dimmed"),
    (266, 135, 44.0, 0.1, 100, "noisy"),
    (800, 800, 97.2, 0.18, 360, "dimmed"),
]
LARGEST_STORED_MAP = 4096


def make_pair(height, width, _, darkest, brightest, distortion):
    # RandomState's stream is frozen, so the images need not be stored.
    random = np.random.RandomState(height * width)
    layers = [
        random.rand(height // size + 1, width // size + 1, 3).repeat(size, 0).repeat(size, 1)
        for size in (1, 3, 11, 37)
    ]
    unit = sum(layer[:height, :width] for layer in layers) / 4
    unit = (unit - unit.min()) / np.ptp(unit)
    reference = darkest + (brightest - darkest) * unit**2.2
    test = {
        "dimmed": 0.2 * reference + brightest / 30,
        "noisy": reference * np.exp(0.3 * random.randn(height, width, 3)),
        "tinted": reference * [1.2, 0.9, 0.7],
    }[distortion]
    return test.astype(np.float32), reference.astype(np.float32)


def thin(gradient):
    """Keeps an even sample of a gradient, so that the stored file is small."""
    flat = np.asarray(gradient).ravel()
    return flat[:: len(flat) // 2000 * 3 + 1]


def reference_metric(pixels_per_degree, **options):
    import pycvvdp
    from pycvvdp.display_model import vvdp_display_geometry, vvdp_display_photo_eotf

    return pycvvdp.cvvdp(
        display_photometry=vvdp_display_photo_eotf(1e5, contrast=1e9, EOTF="linear"),
        display_geometry=vvdp_display_geometry((800, 800), ppd=pixels_per_degree),
        quiet=True,
        **options,
    )


def main():
    import torch

    stored = {}
    for index, case in enumerate(CASES):
        test, reference = map(torch.tensor, make_pair(*case))
        if case[0] * case[1] <= LARGEST_STORED_MAP:
            mapper = reference_metric(case[2], heatmap="raw")
            heat = mapper.predict(test, reference, dim_order="HWC")[1]["heatmap"]
            stored[f"heat_{index}"] = 10 * heat.float().numpy().reshape(case[:2])
        jod, _ = reference_metric(case[2]).predict(
            test.requires_grad_(), reference, dim_order="HWC"
        )
        jod.backward()
        stored[f"jod_{index}"] = jod.item()
        stored[f"gradient_{index}"] = thin(test.grad)
    np.savez_compressed(Path(__file__).with_name("cvvdp_reference.npz"), **stored)


if __name__ == "__main__":
    main()
