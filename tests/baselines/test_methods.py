from pathlib import Path

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.baselines import eai, mlpea
from lowpowar_jax._src.baselines.methods import BASELINES
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import baseline_weights
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.mapping.methods import checked_weights
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.plans import Patch, Request
from lowpowar_jax.display import Display
from tests import truth

PHOTO = lp.sample_image()[:300, 100:400]
STORED_UNET = Path(__file__).parents[1] / "data" / "formats_v1" / "mlpea.npz"
SEARCHING = ["base_scaling", "pcsr", "eai"]
pytestmark = pytest.mark.usefixtures("optimised_pcsr")


@jax.jit
def _gains_of(gain, tile):
    return gain(Patch(tile.pixels, coding.luminance(tile.pixels), tile.rows, tile.columns))


def own_gains(method, image, powers, weights=None):
    """Returns the method's gains, before the last step corrects them."""
    weights = checked_weights(method, weights)
    request, planes = Request(image, powers, np.float32(12), Display(), weights), []
    for plan in BASELINES[method](request):
        gain, scale = plan.gain, plan.zoom
        if not isinstance(gain, np.ndarray):
            tiles = tiling.split(image, scale)
            pieces = [_gains_of(gain, tile) for tile in tiles]
            gain = tiling.join(pieces, image)
        assert gain.shape == image.shape[:2] and np.isfinite(gain).all() and gain.min() >= 0
        planes.append(gain)
    return planes


def share(image, gain):
    milliwatts = truth.light(image) @ truth.MILLIWATTS
    return (gain * milliwatts).sum() / milliwatts.sum()


@pytest.mark.parametrize(
    ("method", "slack"), [("base_scaling", 0.01), ("pcsr", 0.01), ("eai", 0.1)]
)
def test_a_baseline_reaches_its_targets_by_itself(method, slack):
    powers = [0.9, 0.5, 0.2]
    gains = own_gains(method, PHOTO, powers)
    np.testing.assert_allclose([share(PHOTO, gain) for gain in gains], powers, rtol=slack)
    assert np.std(gains[-1][PHOTO.min(-1) > 30]) > 0.01, "this is only uniform dimming"


@pytest.mark.parametrize("method", SEARCHING)
def test_other_sizes_and_black_compile_nothing(method, compilations):
    own_gains(method, PHOTO, [0.5])
    compilations.clear()
    for image in (PHOTO[:1, :1], np.tile(PHOTO[:3], (1, 3, 1))):
        assert share(image, own_gains(method, image, [0.3])[0]) == pytest.approx(0.3, rel=0.2)
    own_gains(method, np.zeros((5, 7, 3), np.uint8), [0.3])
    assert not compilations


def test_deep_images_get_the_gains_of_bytes():
    (expected,), (deep,) = (own_gains("eai", x, [0.4]) for x in (PHOTO, PHOTO * np.uint16(257)))
    np.testing.assert_allclose(deep, expected, atol=1e-3)


def test_the_eai_network_looks_no_further_than_its_reach():
    parameters = baseline_weights.load("eai", None).parameters
    luma = np.full((2, 31, 31), 0.7, np.float32)
    luma[1, 15, 15] = 0
    maps = jax.jit(eai.dimming_map)(parameters, luma, np.full(2, 0.3), np.full((2, 5), 0.6))
    assert np.abs(np.argwhere(np.abs(maps[0] - maps[1]) > 1e-7) - 15).max() == eai.REACH


def test_mlpea_multiplies_encoded_values():
    grey = PHOTO[..., [1, 1, 1]]
    parameters = baseline_weights.load("mlpea", STORED_UNET).parameters
    factor = np.asarray(jax.jit(mlpea.factor)(parameters, grey[None] / 255))[0]
    (gain,) = own_gains("mlpea", grey, [0.2], STORED_UNET)
    inside = np.s_[: -mlpea.REACH, : -mlpea.REACH]
    mapped = truth.srgb(gain * truth.light(grey[..., 0]))
    np.testing.assert_allclose(mapped[inside], (factor * grey[..., 0] / 255)[inside], atol=1e-4)


@pytest.mark.parametrize(
    ("method", "weights", "message"),
    [
        ("mlpea", None, "no shipped weights: train it"),
        ("mlpea", "absent.npz", "absent.npz: no such file"),
        ("eai", STORED_UNET, "weights for mlpea, not for eai"),
        ("eai", 3, "must be a file, not int"),
    ],
)
def test_unusable_weights_are_explained(method, weights, message):
    with pytest.raises(InputError, match=message):
        own_gains(method, PHOTO, [0.2], weights)
