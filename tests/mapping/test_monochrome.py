"""Frames for a green panel with few levels."""

import colorsys
import dataclasses
import itertools

import jax
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import lowpowar_jax as lp
from lowpowar_jax._src.light.panels import dither
from lowpowar_jax._src.render import renderer
from lowpowar_jax._src.render.plans import Plan
from tests import truth

GREEN = lp.display.PRESETS["green_microled"]
LUMINANCE = np.array([0.2126729, 0.7151522, 0.0721750])
PHOTO = lp.sample_image()[:288]
FONT = ImageFont.load_default(20)


def mapped(image, power=0.3, method="uniform", display=GREEN):
    return lp.tone_map(np.asarray(image), power, method=method, display=display)


def frame(image, **options):
    return mapped(image, **options).frame.astype(int)


def page(background="black", text="white"):
    image = Image.new("RGB", (576, 288), background)
    ImageDraw.Draw(image).text((20, 10), "Turn left in 200 m, then keep right", text, FONT)
    return np.array(image)


def noisy(image):
    noise = np.random.default_rng(0).integers(-1, 2, (*image.shape[:2], 1))
    return (image + noise).clip(0, 255).astype(np.uint8)


def with_luminance(hue, luminance=0.25):
    light = truth.light(np.array(colorsys.hsv_to_rgb(hue, 0.6, 1)))
    own = light @ LUMINANCE
    whitened = light + (1 - light) * (luminance - own) / (1 - own)
    return np.round(255 * truth.srgb(light * luminance / own if own > luminance else whitened))


def ramp(low, high, height=288, width=576):
    codes = np.linspace(low, high, width).round().astype(np.uint8)
    return np.broadcast_to(codes[:, None], (height, width, 3))


@pytest.mark.parametrize(("levels", "gamma"), [(16, 1.0), (2, 1.0), (256, 2.2)])
def test_the_levels_at_their_brightness_use_the_budget(levels, gamma):
    display = dataclasses.replace(GREEN, levels=levels, level_gamma=gamma)
    images = PHOTO, page(), page("white", "black"), page((8, 8, 8), (170, 170, 170))
    for image, power in itertools.product(images, (0.01, 0.3, 1.0)):
        result = mapped(image, power, display=display)
        assert result.frame.shape == image.shape[:2] and result.frame.dtype == np.uint8
        assert result.frame.max() == levels - 1 and 0 < result.brightness <= 1
        sent = result.brightness * (result.frame / (levels - 1)) ** gamma
        assert result.dynamic_mw == pytest.approx(95 * sent.mean(), rel=1e-3)
        assert 0.98 * power <= result.power <= power * (1 + 1e-6)
        assert not result.image[..., ::2].any()
        if power > 0.01:  # There the picture, unlike the frame, has too few codes.
            assert np.abs(255 * truth.srgb(sent) - result.image[..., 1]).max() < 1.6


def test_text_is_not_dimmed_only_to_spend_the_budget_on_its_background():
    result = mapped(page((24, 24, 24)), 1.0)
    assert result.brightness == 1 and result.frame.max() == 15 and not result.frame[50:].any()


def test_the_baseline_rounds_luminance():
    luminance = truth.light(PHOTO) @ LUMINANCE
    exact = 15 * luminance / luminance.max()
    assert np.abs(frame(PHOTO, method="rounding") - exact).max() < 0.501


@pytest.mark.parametrize("method", ["uniform", "network"])
def test_a_mark_stays_apart_from_a_panel_of_its_luminance(method):
    for panel, mark in itertools.permutations((0, 0.25, 0.5, 0.75), 2):
        image = page()
        image[100:250, 50:500], image[150:165, 100:140] = map(with_luminance, (panel, mark))
        plain, ours = (frame(image, method=m) for m in ("rounding", method))
        assert abs(plain[155, 120] - plain[200, 300]) == 0
        assert abs(ours[155, 120] - ours[200, 300]) >= (2 if abs(panel - mark) == 0.5 else 1)


@pytest.mark.parametrize("colours", [("black", "white"), ("white", "black")])
def test_four_bars_of_one_luminance_get_four_levels(colours):
    image = page(*colours)
    for index in range(4):
        image[100:270, 20 + 100 * index :][:, :70] = with_luminance(0.05 + index / 4)
    levels = frame(image)
    bars = [np.unique(levels[100:270, 20 + 100 * index :][:, :70]) for index in range(4)]
    assert all(len(bar) == 1 for bar in bars) and len(np.unique(bars)) == 4


def test_blue_on_black_is_lifted_and_what_luminance_separates_is_left():
    image = page()
    image[100:130, 100:130] = (0, 0, 180)
    assert frame(image, method="rounding")[110, 110] == 0 and frame(image)[110, 110] >= 2
    image[100:130, 100:130], image[100:200, 200:400] = (255, 200, 0), (200, 30, 30)
    np.testing.assert_array_equal(frame(image)[100:], frame(image, method="rounding")[100:])


@pytest.mark.parametrize("method", ["uniform", "network"])
def test_a_deep_colour_on_black_is_lit(method):
    for colour in (70, 20, 110), (0, 0, 130), (110, 0, 10), (20, 40, 110):
        image = page()
        image[100:250, 50:250] = colour
        assert frame(image, method=method)[100:250, 50:250].all()


@pytest.mark.parametrize("colour", [(0, 122, 255), (120, 70, 220), (220, 50, 60)])
def test_a_bubble_is_not_lightened_towards_its_white_text(colour):
    image = page((30, 30, 30))
    image[60:140, 20:300] = 110
    image[160:240, 200:540] = page(colour)[:80, :340]
    ours, plain = frame(image), frame(image, method="rounding")
    assert ours[160:240].max() == 15 and 0 < ours[230, 400] <= plain[230, 400]


@pytest.mark.parametrize("method", ["uniform", "network"])
def test_a_blue_lamp_keeps_its_white_core(method):
    radius = np.hypot(*(np.indices((288, 576)) - np.array([144, 288])[:, None, None]))
    glow = 1 - radius / 240
    image = np.uint8(255 * np.dstack([2 * glow - 1, 2 * glow - 1, 1.8 * glow]).clip(0, 1))
    levels = frame(image, method=method)
    assert levels[abs(radius - 40) < 20].mean() > 2 * levels[abs(radius - 100) < 10].mean() > 0


def test_a_dark_card_that_is_nearer_to_the_first_level_than_to_off_is_lit():
    image = page()
    image[100:250, 50:250] = 54
    assert 0.5 < 15 * truth.light(image)[200, 100, 0] < 0.6
    assert (frame(image)[100:250, 50:250] == 1).all()


def test_black_and_its_noise_stay_off():
    noise = np.random.default_rng(0).integers(0, 6, PHOTO.shape, np.uint8)
    assert not frame(noise).any() and not frame(0 * noise).any()
    noise[100:200] = PHOTO[100:200] // 4
    levels = frame(noise, method="network")
    assert not levels[:100].any() and levels.max() == 15


def test_a_flat_panel_of_any_grey_takes_one_level_in_spite_of_noise():
    split = []
    for code in range(40, 250, 5):
        image = page()
        image[100:] = code
        split.append([np.ptp(frame(noisy(image), method=m)[100:]) for m in ("rounding", "uniform")])
    plain, ours = np.count_nonzero(split, axis=0)
    assert plain >= 3 and ours == 0


def test_text_beside_a_photo_has_no_dither():
    image = page((200, 200, 200), (90, 90, 90))
    image[100:, :512] = PHOTO[100:]
    levels = frame(image)
    for code in np.unique(image[:90]):
        assert np.ptp(levels[:90][image[:90, :, 0] == code]) == 0
    assert np.ptp(levels[50:100]) == 0


@pytest.mark.parametrize(("low", "high"), [(90, 255), (120, 170)])
def test_a_gradient_keeps_its_mean_light_across_tiles(low, high):
    image = ramp(low, high, 120, 1300)
    wanted = truth.light(image)[0, :, 0]

    def error(method):
        levels = ndimage.uniform_filter1d(frame(image, method=method).mean(0), 5)
        return np.abs(levels - wanted * levels.sum() / wanted.sum())[20:-60].max()

    assert error("uniform") < 0.15 and error("rounding") > 0.4


def test_the_noise_is_uniform_and_has_no_low_frequencies():
    noise = np.asarray(dither.noise((60, 60)))
    np.testing.assert_allclose(np.sort(noise, None), (np.arange(3600) + 0.5) / 3600, atol=1e-6)
    for share in (0.1, 0.5, 0.9):
        blurred = ndimage.gaussian_filter(1.0 * (noise < share), 2, mode="wrap")
        white = np.sqrt(share * (1 - share) / (4 * np.pi * 2**2))
        assert blurred.std() < 0.35 * white


def test_the_dither_stays_still_when_something_else_moves():
    first, second = PHOTO.copy(), PHOTO.copy()
    first[20:40, 20:40] = second[20:40, 30:50] = 200
    assert np.mean(frame(first)[80:] != frame(second)[80:]) < 0.01


def test_noise_of_one_code_changes_little():
    for image in (PHOTO, page("white", "blue"), lp.sample_image("screen")):
        first, second = (mapped(x).image[..., 1].astype(float) for x in (image, noisy(image)))
        assert np.percentile(abs(ndimage.uniform_filter(first - second, 7)), 99) <= 4


def test_a_lone_bright_pixel_does_not_take_the_levels():
    image = PHOTO // 3
    image[7, 7] = 255
    assert (
        len(np.unique(frame(image, method="rounding"))) <= 4 and len(np.unique(frame(image))) >= 10
    )


def test_one_traced_program_gives_the_frame_that_tiles_do():
    image = np.concatenate([PHOTO[:40], PHOTO[40:80]], 1)
    gains = np.ones(image.shape[:2], np.float32)
    traced = jax.jit(lambda image: renderer.render(image, Plan(gains), 0.3, GREEN))(image)
    result = mapped(image)
    assert np.mean(traced.frame != result.frame) < 1e-3
    assert traced.brightness == pytest.approx(result.brightness, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (3, 700), (20, 9)])
def test_tiny_images(shape):
    result = mapped(np.full((*shape, 3), 120, np.uint8))
    assert (result.frame == 15).all() and result.power == pytest.approx(0.3, rel=2e-3)


def test_the_preview_is_green_at_the_luminance_of_the_panel():
    result = mapped(page("white", "black"))
    seen = 2000 * truth.light(lp.as_seen(result.image, 100.0, GREEN, white_nits=2000))[-1, -1]
    assert seen @ LUMINANCE == pytest.approx(0.3 * 1200 + 100, rel=0.02)
    assert seen[::2] == pytest.approx(100, rel=0.02)
    assert lp.as_seen(page("white"), 0.0, GREEN)[-1, -1].tolist() == [0, 255, 0]
