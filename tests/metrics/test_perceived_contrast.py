import re

import jax
import numpy as np
import pytest

from lowpowar_jax._src.metrics import perceived_contrast
from lowpowar_jax._src.metrics.vision.sensitivity import sensitivity
from tests import scripts

error = jax.jit(lambda test, wanted, veil: perceived_contrast.against(wanted, 42)(test, veil))
TEXTURE = np.random.default_rng(0).uniform(0.1, 1, (32, 32)).astype(np.float32)


def test_the_model_predicts_peoples_matches():
    printed = scripts.call("check_contrast_model").stdout
    peaks = np.array(re.findall(r"(?m)([\d.]+) \| ([\d.]+) \|$", printed), float).T
    rms = np.sqrt(np.mean(np.log10(peaks / [3.6, 6.6, 28.1, 12.8, 20.3, 69.9]) ** 2, axis=1))
    assert rms.max() <= 0.17
    errors = np.array(re.findall(r"log10: (.*)", printed), float)
    assert errors[::-1] == pytest.approx(rms, abs=0.005)


def test_contrast_is_veiled_and_then_loses_its_threshold():
    threshold = 1 / float(
        jax.jit(lambda nits: sensitivity(nits, 4.0))(np.full((1, 1), 40.0))[0, 0, 0]
    )
    look = jax.jit(lambda c: perceived_contrast.log_perceived(c, np.full((1, 1), 10.0), 30.0, 4.0))
    np.testing.assert_allclose(
        look(np.array([0.8, 3.9 * threshold])), [[np.log10(0.2 - threshold), -12]], rtol=1e-5
    )


def test_bands_share_the_density_between_1_and_30_cycles():
    centres, fine = np.array([64, 16, 4, 1, 0.25]), np.linspace(1, 30, 100_000)
    nearest = abs(np.log(fine[:, None] / centres)).argmin(1)
    expected = np.bincount(nearest, fine**-1.8, 5) / np.sum(fine**-1.8)
    np.testing.assert_allclose(perceived_contrast.frequency_weights(centres), expected, atol=2e-4)


def test_dimming_alone_is_seen_and_a_background_adds_to_it():
    errors = [
        float(error(peak * TEXTURE, 360 * TEXTURE, background))
        for peak, background in [(360, 0.0), (200, 0.0), (20, 0.0), (20, 12.0), (20, 120.0)]
    ]
    assert errors[0] == pytest.approx(0, abs=1e-5) and np.all(np.diff(errors) > 0.001)


def test_a_veil_that_halves_strong_contrast_costs_log_2():
    # The veil is as bright as the display at every pixel, and thresholds add only a little.
    stripes = np.float32(np.random.default_rng(1).choice([100, 2000], 32)) + 0 * TEXTURE
    assert 0 < error(stripes / 2, stripes, stripes / 2) - np.log10(2) < 0.05
