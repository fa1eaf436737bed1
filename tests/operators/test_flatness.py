"""Telling flat regions from photos, on drawn images whose right answer is known."""

import dataclasses
import io

import jax
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.operators import base_detail, flatness
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax.teacher import Optimize
from tests import truth

SIDE = 400
OPERATOR = Optimize().operator
PHOTO, PAGE, SCREEN = (lp.sample_image(name)[:SIDE, :SIDE] for name in ("photo", "page", "screen"))
INSIDE = np.s_[5:-5, 5:-5]  # Of the samples. Beyond the border is black.


@jax.jit
def _analysed(luminance):
    phases = flatness.phases_of(base_detail.sample(luminance))
    flat, smooth = flatness.surfaces(phases)
    analysis, where = tone_mapping.analyse(OPERATOR, luminance), tone_mapping.centres((SIDE, SIDE))
    pixels = tone_mapping.pixels_at(analysis, luminance, *where)
    unprotected = dataclasses.replace(analysis, context=analysis.context[np.array([2, 1])])
    return {
        "flat": flat[0],
        "smooth": smooth[0],
        "screen_share": flatness.screen_share(flatness.lit(phases[0]), flat),
        "photo_share": tone_mapping.photo_share(unprotected, luminance, *where),
        "textured_share": tone_mapping.photo_share(analysis, luminance, *where),
        "detail": pixels.layers[OPERATOR.segments :].sum(0),
        "anchor_weights": pixels.anchor_weights,
    }


def analysed(image):
    return jax.device_get(_analysed(np.float32(truth.light(np.uint8(image)) @ truth.REC709)))


def grey(codes):
    return np.broadcast_to(np.rint(codes)[..., None], (SIDE, SIDE, 3))


def noisy(image):
    return (image + np.random.default_rng(0).integers(-1, 2, image.shape)).clip(0, 255)


def jpeg(image):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=92)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize("code", [25, 128, 250])
def test_a_panel_is_flat_in_spite_of_noise_and_a_slope_is_not(code):
    assert analysed(noisy(grey(code)))["flat"][INSIDE].min() > 0.9
    y, x = np.indices((SIDE, SIDE))
    assert analysed(grey(20 + (x + y) / 4))["flat"][INSIDE].mean() < 0.05


def test_thin_marks_on_black_are_flat_whatever_their_values():
    marks = np.zeros((SIDE, SIDE))
    marks[2::16, 2::16] = np.random.default_rng(0).integers(60, 256, (25, 25))
    assert analysed(grey(marks))["flat"][::2, ::2].min() == 1


def test_black_ends_at_code_3_and_lit_begins_at_code_13():
    codes = np.uint8([0, 3, 8, 14, 255])
    np.testing.assert_allclose(flatness.lit(truth.light(codes)), [0, 0, 0.46, 1, 1], atol=0.01)


@pytest.mark.parametrize("change", [np.asarray, noisy, jpeg])
def test_photos_and_screens_are_told_apart_through_noise_and_jpeg(change):
    found = analysed(change(PHOTO))
    assert found["screen_share"] < 0.02 and found["photo_share"].mean() > 0.9
    for screen in (PAGE, SCREEN):
        found = analysed(change(screen))
        assert found["screen_share"] > 0.98 and found["photo_share"].mean() < 0.02


@pytest.mark.parametrize("code", [0, 1, 2])
def test_black_bars_count_for_nothing(code):
    image = PHOTO.copy()
    image[:100] = image[-100:] = code
    found = analysed(image)
    assert found["screen_share"] < 0.02 and found["photo_share"][100:-100].mean() > 0.9


def test_a_photo_in_an_app_keeps_detail_and_local_curves_and_the_page_has_neither():
    found = analysed(np.concatenate([PHOTO[:240], PAGE[:160]]))
    photo, page = np.s_[..., :150, :], np.s_[..., 300:, :]
    assert found["photo_share"][photo].mean() > 0.8 and found["photo_share"][page].max() < 0.02
    assert found["detail"][photo].std() > 0.03 and np.abs(found["detail"][page]).max() < 0.005
    assert found["anchor_weights"][photo].max() > 0.5
    np.testing.assert_allclose(found["anchor_weights"][page], 1 / 20, atol=0.01)


def test_a_texture_of_little_range_gets_one_curve():
    texture = np.random.default_rng(0).uniform(-1, 1, (SIDE, SIDE))
    assert analysed(grey(200 + 20 * texture))["photo_share"].max() == 0
    assert analysed(grey(128 + 100 * texture))["photo_share"].mean() > 0.8


def test_the_regional_base_is_a_bilateral_filter_of_the_root():
    luminance, found = truth.light(PHOTO) @ truth.REC709, analysed(PHOTO)
    root, base = (np.sqrt(x[2::8, 2::8].clip(0)) for x in (luminance, luminance - found["detail"]))
    exact, in_photo = (
        truth.bilateral(root, 40 / 8, 0.35),
        found["textured_share"][2::8, 2::8] > 0.99,
    )
    assert np.std((base - exact)[in_photo]) < 0.15 * np.std((root - exact)[in_photo])


def test_a_sky_with_a_gradient_and_noise_is_smooth_but_not_flat():
    random = np.random.default_rng(0)
    sky = analysed(grey(140 + np.arange(SIDE) / 12 + random.normal(0, 1.5, (SIDE, SIDE))))
    assert sky["smooth"][INSIDE].mean() > 0.9 and sky["flat"][INSIDE].mean() < 0.5
    assert analysed(grey(random.uniform(120, 160, (SIDE, SIDE))))["smooth"].mean() < 0.2


def test_a_sky_keeps_its_clouds_as_detail_and_takes_none_from_a_tower():
    y, x = np.indices((SIDE, SIDE))
    clouds = 4 * np.sin((x + y) / 25) + np.random.default_rng(0).normal(0, 1.5, y.shape)
    found = analysed(grey(np.where(x < 150, 40 + (x * y) % 37, 170 + clouds)))
    sky, beside = np.s_[50:-50, 250:350], np.s_[50:-50, 152:170]
    light = truth.light(np.uint8(np.rint(170 + clouds)))
    assert found["textured_share"][sky].max() < 0.1
    assert 0.7 * light[sky].std() < found["detail"][sky].std() < 1.1 * light[sky].std()
    assert abs(found["detail"][beside].mean()) < 0.02 * light.mean()


@pytest.mark.parametrize("period", range(2, 9))
def test_staggered_samples_hit_fine_lines_about_as_often_as_they_occur(period):
    rows = lattice.staggered(960)[::2]
    weights = lattice.gaussian_mean(len(rows), 38 / lattice.STEP)[20:-20]
    shares = weights @ (rows[:, None] % period == np.arange(period))
    assert np.abs(shares - 1 / period).max() < (0.14 if period in (5, 7, 8) else 0.04)


def test_narrow_stripes_are_flat_although_half_their_neighbours_differ():
    stripes = np.resize(np.repeat([60, 150, 240], 8), SIDE)
    assert analysed(grey(stripes))["flat"][INSIDE].min() > 0.9


def test_ripples_are_forgiven_only_beside_strong_edges():
    ripples = 200 + np.random.default_rng(0).uniform(-7, 7, (SIDE, SIDE))
    assert analysed(grey(ripples))["flat"][INSIDE].mean() < 0.5
    ripples[:, 6::8] = ripples[6::8] = 0
    assert analysed(grey(ripples))["flat"][INSIDE].mean() > 0.9


def detail_below_a_bar(mean, code):
    texture = grey(mean * np.random.default_rng(0).uniform(0.3, 1.7, (SIDE, SIDE)))
    barred = np.pad(texture[100:], [(100, 0), (0, 0), (0, 0)], constant_values=code)
    return analysed(barred)["detail"]


def test_shadows_have_the_same_detail_beside_a_black_bar_and_a_nearly_black_one():
    black, nearly = (detail_below_a_bar(30, code)[100:120] for code in (0, 1))
    assert black.std() > 0.005
    np.testing.assert_allclose(black, nearly, atol=1e-4)


def test_a_nearly_black_bar_is_its_own_base_so_that_no_detail_weight_can_light_it():
    assert np.abs(detail_below_a_bar(140, 1)[:100]).max() < 0.002
