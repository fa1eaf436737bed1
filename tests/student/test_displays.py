"""One student serves every kind of panel, from night to sunlight."""

import functools

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax.display import PRESETS, BacklitPower, OledPower
from tests import truth

PHOTO = lp.sample_image()
LCOS = PRESETS["lcos_600"]
# None of these was trained on.
OWN = {
    "emissive": lp.Display(peak_nits=1500, pixels_per_degree=42, power_model=OledPower(90, 25, 40)),
    "backlit": lp.Display(peak_nits=2500, pixels_per_degree=42, power_model=BacklitPower(80)),
}


@jax.jit
def jod(test_nits, reference_nits):
    return 10 - lp.cvvdp.against(reference_nits, 42.0)(test_nits)


def gain(display, power, ratio):
    """JOD above uniform dimming."""
    map_by = functools.partial(lp.tone_map, PHOTO, power, ratio=ratio, display=display)
    peak, results = display.peak_nits, [map_by(method=name) for name in ("network", "uniform")]
    ours, dimmed = (
        jod(peak * (r.brightness * truth.light(r.frame) + 1 / ratio), peak * truth.light(PHOTO))
        for r in results
    )
    return ours - dimmed


@pytest.mark.parametrize("display", [LCOS, *OWN.values()], ids=["lcos", *OWN])
def test_it_beats_dimming_on_presets_and_on_displays_of_the_users(display):
    assert gain(display, 0.3, 12) > 0.4


def test_a_backlit_panel_gains_at_full_power_and_keeps_its_highlights():
    assert gain(LCOS, 1.0, 4) > 0.2
    frame = lp.tone_map(PHOTO, 1.0, ratio=4, display=LCOS).frame
    assert frame.std() > PHOTO.std() + 1
    assert np.mean((frame.max(-1) == 255) & (PHOTO.max(-1) < 240)) < 0.001


def at_dusk_and_night(method):
    """Frames for one ratio of the display's light to the background, at 10% and 0.2% power."""
    return [
        lp.tone_map(PHOTO, power, background_nits=1000 * power, display=LCOS, method=method).frame
        for power in (0.1, 0.002)
    ]


def test_night_gets_the_frame_of_a_brighter_scene_with_the_same_ratio():
    dusk, night = at_dusk_and_night("network")
    assert np.abs(dusk.astype(int) - PHOTO).mean() > 3
    assert np.abs(dusk.astype(int) - night).max() <= 1


def test_the_teacher_does_nearly_as_well_at_night():
    dimmed, dusk, night = (
        jod(500 * truth.light(frame) + 100, 5000 * truth.light(PHOTO))
        for frame in (PHOTO, *at_dusk_and_night("optimize"))
    )
    assert night - dimmed > 0.75 * (dusk - dimmed) > 0.2


@pytest.mark.parametrize("display", [LCOS, OWN["emissive"]], ids=["backlit", "emissive"])
def test_far_outside_its_training_it_is_no_worse_than_dimming(display):
    for power, ratio in ((1.0, 0.1), (0.97, 1e4), (0.5, 1e5), (0.05, 0.5), (0.12, 2000)):
        assert gain(display, power, ratio) > -0.05, (power, ratio)


def test_the_pure_function_matches_tone_map_on_a_backlit_panel():
    frame = PHOTO[::4, ::4]
    pure = lp.student.apply(lp.load_weights(), frame, 0.3, 400.0, display=LCOS, restore_color=1.0)
    host = lp.tone_map(frame, 0.3, background_nits=400, display=LCOS, restore_color=1).image
    assert np.abs(host - np.asarray(pure, int)).max() <= 1
