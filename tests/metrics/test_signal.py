import jax
import numpy as np
import pytest

from lowpowar_jax._src.evaluation.scores import psnr
from lowpowar_jax._src.metrics.pairs import pq_encode


def test_psnr_of_known_errors():
    reference = np.zeros((3, 4, 5, 3))
    test = reference + np.reshape([0.1, 0.01, 0], (3, 1, 1, 1))
    np.testing.assert_allclose(psnr(test, reference), [20, 40, np.inf], rtol=1e-6)


def test_psnr_does_not_wrap_integers():
    black = np.zeros((2, 2, 3), np.uint8)
    assert psnr(black, black + 255, peak=255) == 0


def test_pq_at_the_well_known_levels():
    levels = pq_encode(np.array([-1, 0, 100, 1000, 10_000, 20_000]))
    np.testing.assert_allclose(levels, [0, 0, 0.5081, 0.7518, 1, 1], atol=1e-4)


def test_the_standard_decoder_inverts_pq():
    nits = np.geomspace(0.01, 10_000, 50)
    root = np.asarray(pq_encode(nits), float) ** (1 / 78.84375)
    decoded = 10_000 * ((root - 0.8359375) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
    assert decoded == pytest.approx(nits, rel=1e-3)


def test_pq_has_a_finite_gradient_at_black():
    assert np.isfinite(jax.grad(pq_encode)(0.0))
