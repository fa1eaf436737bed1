import numpy as np
import pytest
from scipy import ndimage

from lowpowar_jax import color
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.metrics.artefacts import measure


def scaled(image, gain):
    light = color.srgb_to_linear(image / 255) * np.asarray(gain)[..., None]
    return np.rint(255 * np.asarray(color.linear_to_srgb(light))).astype(np.uint8)


@pytest.fixture
def screen():
    """A grey panel above, and bright random colours below."""
    image = np.random.default_rng(0).integers(100, 256, (60, 80, 3), np.uint8)
    image[:30] = 200
    return image


def test_uniform_dimming_has_no_artefacts(screen):
    result = measure(screen, scaled(screen, 0.3), 0.3)
    assert (result["flat"], result["crush"]) == (0, 0)
    assert result["detail"] == pytest.approx(1, abs=0.01)
    assert result["hue"] < 1.2


def test_detail_is_relative_to_the_stated_power(screen):
    assert measure(screen, screen, 0.25)["detail"] == pytest.approx(4)


def test_flat_is_the_spread_inside_the_eroded_area(screen):
    rng = np.random.default_rng(1)
    screen[rng.integers(30, size=8), rng.integers(80, size=8)] = 10
    grey = rng.normal(120, 20, screen.shape[:2]).clip(0, 255).astype(np.uint8)
    inside = ndimage.binary_erosion((screen == 200).all(-1), iterations=4)
    expected = np.ptp(np.percentile(grey[inside], (1, 99)))
    assert measure(screen, np.dstack([grey] * 3), 0.3)["flat"] == pytest.approx(expected, abs=1e-3)


def test_black_padding_and_small_areas_are_not_flat_areas(screen):
    screen[:30] = 0
    screen[40:52, 10:22] = 77
    noise = np.random.default_rng(2).integers(0, 256, screen.shape, np.uint8)
    assert measure(screen, noise, 0.3)["flat"] == 0


def test_crush_counts_only_visible_pixels(screen):
    screen[:, :40] = 20
    gain = np.full(screen.shape[:2], 0.4)
    gain[:15] = 0.08
    gain[15:30] = 0.12
    assert measure(screen, scaled(screen, gain), 0.4)["crush"] == 0.25


def test_hue_is_the_shift_in_code_values(screen):
    mapped = screen.copy()
    mapped[:30, :, 2] -= 9
    assert measure(screen, mapped, 1)["hue"] == pytest.approx(9)


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 7, 3), (7, 1, 3), (40, 40, 3)])
@pytest.mark.parametrize("value", [0, 255])
def test_plain_and_tiny_images_are_defined(shape, value):
    image = np.full(shape, value, np.uint8)
    expected = {"flat": 0, "crush": 0, "detail": 1, "hue": 0}
    assert measure(image, image, 1) == pytest.approx(expected, abs=1e-9)


def test_other_shapes_and_types_are_refused(screen):
    with pytest.raises(InputError, match="shape"):
        measure(screen, screen[1:], 1)
    with pytest.raises(InputError, match="uint8"):
        measure(screen, screen / 255, 1)
