import itertools

import jax
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, special

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import milo_weights
from lowpowar_jax._src.metrics import milo


@pytest.fixture(scope="module")
def weights():
    rng = np.random.default_rng(0)

    def layers(side, widths):
        return tuple(
            milo.Layer(rng.normal(0, 2 / side / a**0.5, (side, side, a, b)), rng.normal(0, 0.2, b))
            for a, b in itertools.pairwise(widths)
        )

    return milo.Weights(layers(3, (7, 5, 4, 1)), layers(1, (1, 6, 6, 1)))


def mean_error(*arguments):
    return milo.error_map(*arguments).mean()


def slow_network(layers, x, leak):
    for kernel, bias in layers:
        side = len(kernel)
        padded = np.pad(x, [(side // 2,) * 2] * 2 + [(0, 0)])
        summed = np.empty((*x.shape[:2], len(bias)))
        for i, j in np.ndindex(x.shape[:2]):
            summed[i, j] = np.tensordot(padded[i : i + side, j : j + side], kernel, 3) + bias
        x = np.maximum(summed, leak * summed)
    return special.expit(summed)


def slow_mask(layers, pair, scales):
    height, width, _ = pair.shape
    mask = np.zeros((height, width, 1))
    if scales > 1:
        half = (pair[:-1:2, :-1:2] + pair[1::2, :-1:2] + pair[:-1:2, 1::2] + pair[1::2, 1::2]) / 4
        mask = ndimage.zoom(slow_mask(layers, half, scales - 1), (2, 2, 1), order=1, mode="nearest")
        mask = np.pad(mask, [(0, height % 2), (0, width % 2), (0, 0)], "edge")
    return mask + slow_network(layers, np.dstack([pair, mask]), 0)


@pytest.mark.parametrize("size", [(8, 16), (23, 37)])
def test_matches_brute_force(weights, size):
    test, reference = np.random.default_rng(1).random((2, *size, 3))
    error = slow_mask(weights.masker, np.dstack([test, reference]), 4) * abs(test - reference)
    grey = error.mean(-1, keepdims=True)
    score = slow_network(weights.scaler, grey, 0.2) - slow_network(weights.scaler, 0 * grey, 0.2)
    both = jax.jit(lambda *arguments: (mean_error(*arguments), milo.score(*arguments)))
    assert both(weights, test, reference) == pytest.approx((error.mean(), score.mean()), rel=1e-4)


def test_the_gradient_matches_finite_differences_and_is_finite_at_a_match(weights):
    test, reference, direction = np.random.default_rng(2).random((3, 9, 10, 3))
    step = 1e-3 * direction
    batch = np.stack([test, test + step, test - step, reference])
    batched = jax.jit(jax.vmap(jax.value_and_grad(mean_error, 1), (None, 0, None)))
    values, gradients = jax.device_get(batched(weights, batch, reference))
    assert np.sum(gradients[0] * step) == pytest.approx((values[1] - values[2]) / 2, rel=0.05)
    assert values[3] == 0 and np.isfinite(gradients[3]).all()


def test_tiny_images_are_refused(weights):
    with pytest.raises(InputError, match="8 pixels"):
        milo.score(weights, np.zeros((7, 20, 3)), np.zeros((7, 20, 3)))


def test_matches_the_authors_program(shared_data):
    folder = shared_data / "milo"
    weights = milo_weights.read(folder / "MILO.pth")
    test, reference = (
        np.asarray(Image.open(folder / name).convert("RGB")) / 255
        for name in ("dist.png", "ref.png")
    )
    raw_error, crop = jax.jit(mean_error), np.s_[:201, :333]
    assert raw_error(weights, test, reference) == pytest.approx(0.0082061952, rel=1e-5)
    assert raw_error(weights, test[crop], reference[crop]) == pytest.approx(0.0130414637, rel=1e-5)
    assert jax.jit(milo.score)(weights, test, reference) == pytest.approx(0.13145782, rel=1e-5)
