"""Stores video scores and gradients from the `cvvdp` package in cvvdp_video_reference.npz.

In an environment of its own, with cvvdp==0.5.7: python -m tests.data.make_cvvdp_video_reference
"""

from pathlib import Path

import numpy as np

from tests.data.make_cvvdp_reference import make_pair, reference_metric, thin

# frames, frames a second, height, width, pixels per degree, brightest cd/m², kind of distortion
CASES = [
    (7, 24, 67, 45, 97.2, 360, "flickering"),
    (7, 29.97, 67, 45, 97.2, 5, "juddering"),
    (7, 60, 67, 45, 97.2, 5000, "dimmed"),
    (7, 1000, 67, 45, 97.2, 360, "noisy"),
    (60, 24, 9, 13, 42.0, 360, "dimmed"),
    (60, 29.97, 9, 13, 42.0, 5000, "flickering"),
    (60, 60, 9, 13, 42.0, 100, "juddering"),
    (3, 240, 7, 8, 20.0, 360, "flickering"),
    (3, 0.5, 7, 8, 20.0, 360, "noisy"),
    (2, 30, 2, 3, 42.0, 360, "flickering"),
    (1, 30, 2, 3, 42.0, 360, "noisy"),
]
WITH_GRADIENT = (7, 8)


def make_clips(frames, _, height, width, pixels_per_degree, brightest, distortion):
    """Returns a test and a reference clip of a texture that pans by a pixel a frame."""
    texture = make_pair(height, width + frames, pixels_per_degree, 0.1, brightest, "dimmed")[1]
    reference = np.stack([texture[:, i : i + width] for i in range(frames)])
    time = np.arange(frames)[:, None, None, None]
    noise = np.random.RandomState(frames).randn(*reference.shape)
    test = {
        "flickering": reference * (1 + np.array([0.04, 0.03, 0.02]) * np.cos(1.3 * time)),
        "juddering": reference[np.arange(frames) // 3 * 3],
        "dimmed": 0.2 * reference + brightest / 30,
        "noisy": reference * np.exp(0.3 * noise),
    }[distortion]
    return test.astype(np.float32), reference


def main():
    import torch

    stored = {}
    for index, case in enumerate(CASES):
        test, reference = map(torch.tensor, make_clips(*case))
        jod, _ = reference_metric(case[4]).predict(
            test.requires_grad_(index in WITH_GRADIENT), reference, "FHWC", case[1]
        )
        stored[f"jod_{index}"] = jod.item()
        if index in WITH_GRADIENT:
            jod.backward()
            stored[f"gradient_{index}"] = thin(test.grad)
    np.savez_compressed(Path(__file__).with_name("cvvdp_video_reference.npz"), **stored)


if __name__ == "__main__":
    main()
