import numpy as np
import pytest
from scipy import ndimage

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import color
from lowpowar_jax._src.metrics.artefacts import Reference


def measure(original, *arguments, **options):
    return Reference(original).measure(*arguments, **options)


def scaled(image, gain):
    return encoded(color.exact_linear(image / 255) * np.asarray(gain)[..., None])


def encoded(light):
    return np.rint(255 * color.exact_srgb(light)).astype(np.uint8)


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
    assert measure(screen, mapped, 1)["hue"] == pytest.approx(9, abs=1e-3)


def test_restored_colour_may_lose_white_but_not_turn_or_tint_a_grey(screen):
    light = color.exact_linear(screen / 255)
    purer = encoded(0.4 * (light - 0.3 * light.min(-1, keepdims=True)))
    assert measure(screen, purer, 0.3, restored=True)["hue"] < 1.2
    assert measure(screen, purer, 0.3)["hue"] > 5
    assert measure(screen, purer[..., ::-1], 0.3, restored=True)["hue"] > 20
    tinted = screen - np.uint8([0, 0, 9]) * (screen == 200).all(-1, keepdims=True)
    assert measure(screen, tinted, 1, restored=True)["hue"] == pytest.approx(9, abs=1e-3)


@pytest.mark.parametrize("rows", [slice(None), slice(25, 36)])
def test_harsh_agrees_with_direct_convolution(screen, rows):
    def blur(plane, sigma):
        taps = np.exp(-0.5 * (np.arange(-4 * sigma, 4 * sigma + 1) / sigma) ** 2)
        plane = np.pad(plane, 4 * sigma, "symmetric")
        for axis in (0, 1):
            plane = np.apply_along_axis(np.convolve, axis, plane, taps / taps.sum(), "valid")
        return plane

    def contrast(image, background):
        log = np.log(color.exact_linear(image / 255) @ color.REC709 + background + 5e-4)
        band = blur(log, 1) - blur(log, 8)
        return blur(band**2, 8) ** 0.5 + 0.01

    screen = screen[rows]
    screen[:, :20] = 12
    mapped = scaled(screen, np.random.default_rng(3).uniform(0.1, 0.9, screen.shape[:2]))
    expected = np.percentile((contrast(mapped, 0.1) / contrast(screen, 0))[:, 20:], 99)
    assert measure(screen, mapped, 0.3, ratio=10)["harsh"] == pytest.approx(expected, rel=1e-4)


def test_garish_and_faded_are_distances_in_cielab():
    # Published a* and b*: sRGB's red is (80.09, 67.20), and its blue (79.19, -107.86).
    red, blue, grey = (np.full((4, 4, 3), c, np.uint8) for c in ((255, 0, 0), (0, 0, 255), 128))
    assert measure(grey, red, 1, ratio=np.inf)["garish"] == pytest.approx(104.55, abs=0.05)
    assert measure(red, blue, 1, ratio=np.inf)["faded"] == pytest.approx(1751.6, rel=1e-3)
    # Over an equal background, dimmed red is seen as (1, 0.5, 0.5), or (24.32, 9.60).
    seen = measure(red, scaled(red, 0.25), 0.25, ratio=4)
    assert (seen["garish"], seen["faded"]) == pytest.approx((26.15 - 104.55, 1), abs=0.05)


def test_dulled_is_the_chroma_of_objects_over_dimmings():
    # With no background, CIELAB's chroma goes with the cube root of the light.
    image = np.full((60, 160, 3), 128, np.uint8)
    image[10:50, 5:45], image[10:50, 115:155] = (255, 120, 120), (120, 120, 255)
    gain = np.full(image.shape[:2], 0.8)
    assert measure(image, scaled(image, gain), 0.8, ratio=np.inf)["dulled"] == pytest.approx(
        1, abs=0.01
    )
    gain[:, 80:] = 0.8 * 0.75**3
    dulled = measure(image, scaled(image, gain), 0.8, ratio=np.inf)["dulled"]
    assert dulled == pytest.approx(0.75, abs=0.01)


def test_strokes_and_pale_colours_are_no_objects():
    image = np.full((60, 80, 3), (200, 190, 180), np.uint8)
    image[10:18] = (255, 0, 0)
    grey = np.full_like(image, 100)
    assert measure(image, grey, 0.3, ratio=10)["dulled"] == 1
    image[10:40] = (255, 0, 0)
    assert measure(image, grey, 0.3, ratio=10)["dulled"] < 0.01


def test_blown_is_the_share_of_shading_that_reaches_the_peak():
    ramp = np.arange(56, 256, dtype=np.uint8)[:, None, None].repeat(40, 1).repeat(3, 2)
    light = color.exact_linear(ramp / 255)
    assert measure(ramp, scaled(ramp, 0.3), 0.3)["blown"] == 0
    # Doubling clips from code 188, and 0.9 of the peak is between codes 243 and 244.
    doubled = encoded(0.3 * np.minimum(2 * light, 1))
    assert measure(ramp, doubled, 0.3)["blown"] == pytest.approx(56 / 200, abs=0.011)


def test_a_flat_panel_and_single_pixels_may_reach_the_peak():
    image = np.full((100, 100, 3), 150, np.uint8)
    image[0, 0] = 255
    assert measure(image, np.full_like(image, 140), 0.3)["blown"] < 0.001
    image = np.random.default_rng(0).integers(0, 200, image.shape, np.uint8)
    sparkling = image // 2
    sparkling[::3, ::3] = 140
    assert measure(image, sparkling, 0.3)["blown"] == 0


@pytest.mark.parametrize("turns", [0, 1])
def test_halo_is_the_glow_of_a_smooth_area_beside_an_edge(turns):
    random = np.random.default_rng(0)
    sky = 150 + np.arange(120)[:, None, None] / 12 + random.normal(0, 1, (120, 240, 1))
    image = np.rint(sky).astype(np.uint8).repeat(3, 2)
    image[:, :40] = random.integers(20, 100, (120, 40, 1))
    distance = np.broadcast_to(np.arange(240) - 40, (120, 240))

    def halo(gain):
        return measure(*(np.rot90(x, turns) for x in (image, scaled(image, gain))), 0.3)["halo"]

    assert halo(np.where((distance >= 0) & (distance < 24), 0.45, 0.3)) == pytest.approx(
        0.5, abs=0.03
    )
    # One curve for all places is no halo, and neither is a local gain on a texture.
    assert halo(0.3 * (image[..., 0] / 150) ** -0.5) < 0.03
    assert halo(np.where(distance < -20, 0.6, 0.3)) < 0.03


@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 7, 3), (7, 1, 3), (40, 40, 3)])
@pytest.mark.parametrize("value", [0, 255])
def test_plain_and_tiny_images_are_defined(shape, value):
    image = np.full(shape, value, np.uint8)
    expected = {"flat": 0, "crush": 0, "detail": 1, "hue": 0, "blown": 0, "halo": 0}
    assert measure(image, image, 1) == pytest.approx(expected, abs=1e-9)
    expected |= {"harsh": 1, "garish": 0, "faded": 1, "dulled": 1}
    assert measure(image, image, 1, ratio=3, restored=True) == pytest.approx(expected, abs=1e-3)


def test_other_shapes_and_types_are_refused(screen):
    with pytest.raises(InputError, match="shape"):
        measure(screen, screen[1:], 1)
    with pytest.raises(InputError, match="uint8"):
        measure(screen, screen / 255, 1)
