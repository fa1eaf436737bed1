"""The floor on coloured objects' gains, on drawn planes. Gains are relative to dimming's."""

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.render import color_floor

SHAPE = (1, 32, 32)  # Samples, which make 8 by 8 cells.
OBJECT = np.zeros(SHAPE, np.float32)
OBJECT[:, :16, :16] = 1
MIDDLE = np.s_[0, 4:8, 4:8]  # A cell well inside the object.
SHADING = np.float32(np.resize([0.9, 1.1], SHAPE))


def floored(gain, photo_share, display="paper", rest=1.1, cost=0.25):
    """Returns the floor and the floored gains, if the object has that gain."""
    gains = np.float32(np.where(OBJECT, gain, rest))
    cost, photo_share = (np.full(SHAPE, value, np.float32) for value in (cost, photo_share))
    panel = lp.display.PRESETS[display]
    floor = jax.jit(color_floor.find, static_argnums=4)(OBJECT, cost, gains, photo_share, panel)
    lift = np.repeat(np.repeat(floor.lift, 4, 1), 4, 2)
    return floor, np.asarray(color_floor.apply(gains, floor._replace(lift=lift), photo_share))


def test_vivid_colours_have_a_floor_and_greys_skin_and_black_have_none():
    vivid = [(13, 110, 253), (111, 66, 193), (220, 53, 69), (0, 80, 0)]
    pale = [(0, 0, 0), (6, 0, 0), (128, 128, 128), (255, 255, 255), (240, 200, 180)]
    srgb = np.array(vivid + pale) / 255
    assert color_floor.coloredness(srgb.max(1), srgb.min(1)).tolist() == [1] * 4 + [0] * 5


def test_the_floor_sets_in_gently_on_bright_colours_and_fully_on_dark_ones():
    assert color_floor.coloredness(np.float32(32 / 255), np.float32(0)) == 1
    bright = color_floor.coloredness(np.float32(0.95), np.arange(240) / 255)
    assert np.abs(np.diff(bright)).max() < 0.02


@pytest.mark.parametrize("photo_share", [0, 1])
def test_an_object_that_is_bright_enough_is_left_alone_however_dark_the_rest(photo_share):
    floor, gains = floored(1.05, photo_share, rest=0.4)
    assert floor.excess == 1
    np.testing.assert_allclose(gains[OBJECT > 0], 1.05, rtol=1e-6)


def test_in_a_photo_an_object_rises_as_a_whole_and_keeps_its_shading():
    floor, gains = floored(0.6 * SHADING, 1)
    assert floor.excess == pytest.approx(1 + (0.96 - 0.6) / 4, rel=1e-3)
    assert gains[MIDDLE].mean() / floor.excess == pytest.approx(0.96, abs=0.02)
    assert np.ptp(gains[MIDDLE]) == pytest.approx(0.6 * np.ptp(SHADING), rel=1e-4)
    assert floor.lift[0, -1, -1] < 0.05


def test_a_dark_object_rises_nearly_as_far_as_a_light_one():
    light, dark = (floored(0.6, 1, cost=cost)[1][MIDDLE].mean() for cost in (0.25, 0.005))
    assert dark == pytest.approx(light, abs=0.04)


def test_in_a_photo_a_lone_dark_pixel_has_a_lower_floor():
    gain = np.full(SHAPE, 1.2)
    gain[0, 5, 5] = 0.35
    assert floored(gain, 1)[1][0, 5, 5] == pytest.approx(0.65)


def test_on_a_screen_every_pixel_of_an_object_gets_one_gain():
    floor, gains = floored(0.6 * SHADING, 0)
    np.testing.assert_allclose(gains[OBJECT > 0] / floor.excess, 0.97, rtol=1e-5)


def test_on_a_backlit_panel_the_floor_costs_no_power():
    assert floored(0.6, 1, "lcos_600")[0].excess == 1
