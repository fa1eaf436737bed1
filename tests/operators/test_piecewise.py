import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax.operators import Anchors, Decomposition, Piecewise
from tests import truth

LUMINANCE = np.float32(truth.light(lp.sample_image()) @ truth.REC709)


def mapped(operator, parameters, luminance):
    @jax.jit
    def run(parameters, luminance):
        analysis = tone_mapping.analyse(operator, luminance)
        pixels = tone_mapping.pixels_at(analysis, luminance, *tone_mapping.centres(luminance.shape))
        everywhere = parameters[:, None, None] + 0 * analysis.sites.luminance
        return luminance * tone_mapping.raw_gain(operator, everywhere, pixels)

    return np.asarray(run(parameters, luminance))


@pytest.mark.parametrize("operator", [Piecewise(), Piecewise.as_printed()])
def test_the_identity_changes_nothing(operator):
    image = LUMINANCE[:150, 100:231]
    np.testing.assert_allclose(mapped(operator, operator.identity(), image), image, atol=1e-5)


def test_a_curve_interpolates_its_rises():
    operator, rises = Piecewise(decomposition=None), np.random.default_rng(0).random(10) / 5
    image = LUMINANCE[::16, ::16]
    expected = np.interp(image, np.linspace(0, 1, 11) ** 2, np.cumsum([0, *rises]))
    np.testing.assert_allclose(mapped(operator, np.append(rises, 9), image), expected, atol=1e-5)


def test_the_base_is_a_bilateral_filter():
    image = LUMINANCE[60:156, 160:256]
    operator = Piecewise(decomposition=Decomposition(protect_flat=False))
    base = mapped(operator, operator.identity().at[-1].set(0), image)
    exact = truth.bilateral(np.sqrt(image), 40, 0.2)
    assert np.std(np.sqrt(base) - exact) < 0.2 * np.std(np.sqrt(image) - exact)


def test_a_detail_weight_rings_on_dark_panels_only_without_the_guard():
    panels = np.float32(np.where(np.arange(200) < 100, 0.01, 0.03) * np.ones((64, 1)))
    for protect, rings in ((True, False), (False, True)):
        operator = Piecewise(decomposition=Decomposition(protect_flat=protect))
        sharpened = mapped(operator, operator.identity().at[-1].set(2), panels)
        assert (np.abs(sharpened - panels).max() > 1e-4) == rings


def test_upsampling_matches_equation_6():
    anchors, image = Anchors(stride=8), LUMINANCE[100:200:2, 200:260:2]
    sites = anchors.sites(image)
    assert sites.luminance.shape == (7, 4)
    values = np.random.default_rng(1).random((1, 7, 4))
    rows, columns = tone_mapping.centres(image.shape)
    spread = anchors.spread(values, anchors.weights(sites, image, rows[:, None], columns[None]))
    i, j = np.indices((7, 4))
    guide = image[((i + 0.5) * 50 / 7).astype(int), ((j + 0.5) * 30 / 4).astype(int)].astype(float)
    expected = np.empty(image.shape)
    for y, x in np.ndindex(image.shape):
        u, v = (y + 0.5) * 7 / 50, (x + 0.5) * 4 / 30
        near = (abs(int(u) - i) <= 2) & (abs(int(v) - j) <= 2)
        distance = ((u - i - 0.5) ** 2 + (v - j - 0.5) ** 2) / 0.5**2
        weights = near * np.exp(-0.5 * (distance + ((image[y, x] - guide) / 0.1) ** 2))
        expected[y, x] = (weights * values[0]).sum() / weights.sum()
    np.testing.assert_allclose(spread[0], expected, atol=1e-4)


def test_a_pixel_unlike_all_its_anchors_still_has_weights():
    anchors = Anchors(stride=4, sigma_range=0.01)
    position = np.full((1, 1), 0.5)
    weights = anchors.weights(anchors.sites(np.zeros((8, 8))), np.ones((1, 1)), position, position)
    assert weights.sum() == pytest.approx(1)


def test_detail_weights_are_spread_evenly_over_the_root_of_the_base():
    operator, base = Piecewise(detail_weights=3), np.linspace(0, 1, 21)
    weights = [3.0, 0.5, 2.0]
    mapped = operator.apply(np.append(np.zeros(10), weights), operator.split(base + 0.1, base))
    np.testing.assert_allclose(mapped, 0.1 * np.interp(base**0.5, [0, 0.5, 1], weights), 1e-5)
