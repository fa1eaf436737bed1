"""Stores the later versions' values from the `cvvdp` package in cvvdp_versions_reference.npz.

In an environment of its own, with cvvdp==0.5.7: python -m tests.data.make_cvvdp_versions_reference
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from tests.data import make_cvvdp_reference as stills
from tests.data import make_cvvdp_video_reference as clips

PARAMETERS = Path(__file__).parents[2] / "lowpowar_jax/_src/metrics/vision/versions"
# Each version's cases, from the lists of the other two scripts.
STILLS = {"tm": (1,), "0.6.0-dev": (0, 4)}
CLIPS = {"tm": (8,), "0.6.0-dev": (4, 6, 7, 9, 10)}
WITH_GRADIENT = 7


def reference_metric(version, pixels_per_degree, **options):
    """Returns the package's metric, changed to see each image at its own luminance."""
    with tempfile.TemporaryDirectory() as folder:
        if version != "tm":
            shutil.copy(PARAMETERS / f"{version}.json", f"{folder}/cvvdp_parameters.json")
            options |= {"config_paths": [folder], "temp_padding": "symmetric"}
        metric = stills.reference_metric(pixels_per_degree, **options)
    process = metric.process_block_of_frames

    def with_own_sensitivity(frames, size, temporal_channels, pyramid, is_image):
        # The package multiplies both images by the reference's sensitivity, so the test's
        # contrast is first multiplied by its own sensitivity over that one.
        bands, log_nits = pyramid.decompose(frames)
        frequencies = [*pyramid.get_freqs()[: len(bands) - 1], 0.1]
        for level, frequency in enumerate(frequencies):
            factors = bands[level].new_ones(bands[level].shape)
            for channel in range(2 + temporal_channels):
                hertz, colour = metric.omega[channel // 3], channel % 3
                both = metric.csf.sensitivity(frequency, hertz, log_nits[level], colour, None)
                factors[:, 2 * channel] = both[:, 0] / both[:, 1]
            bands[level] = bands[level] * factors
        pyramid.decompose = lambda _: (bands, log_nits)
        try:
            return process(frames, size, temporal_channels, pyramid, is_image)
        finally:
            del pyramid.decompose

    metric.process_block_of_frames = with_own_sensitivity
    return metric


def main():
    import torch

    stored = {}

    def store(name, metric, pair, with_gradient, *layout):
        test, reference = map(torch.tensor, pair)
        jod, _ = metric.predict(test.requires_grad_(with_gradient), reference, *layout)
        stored[f"jod_{name}"] = jod.item()
        if with_gradient:
            jod.backward()
            stored[f"gradient_{name}"] = stills.thin(test.grad)

    for version in STILLS:
        for index in STILLS[version]:
            case, name = stills.CASES[index], f"{version}_{index}"
            pair = stills.make_pair(*case)
            store(name, reference_metric(version, case[2]), pair, True, "HWC")
            mapper = reference_metric(version, case[2], heatmap="raw")
            heat = mapper.predict(*map(torch.tensor, pair), "HWC")[1]["heatmap"]
            stored[f"heat_{name}"] = 10 * heat.float().numpy().reshape(case[:2])
        for index in CLIPS[version]:
            case, name = clips.CASES[index], f"{version}_clip_{index}"
            metric, pair = reference_metric(version, case[4]), clips.make_clips(*case)
            store(name, metric, pair, index == WITH_GRADIENT, "FHWC", case[1])
    np.savez_compressed(Path(__file__).with_name("cvvdp_versions_reference.npz"), **stored)


if __name__ == "__main__":
    main()
