"""Streams on panels with a brightness control, and at an automatic power."""

import dataclasses

import clips
import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import video
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.video import stream, temporal_filter
from lowpowar_jax.display import auto_power
from tests import truth
from tests.video.playing import (
    DARK,
    DIM,
    DIMMABLE,
    FIXED,
    GREEN,
    LCOS,
    PHOTO,
    SIDE,
    CurvedBacklight,
    curved_oled,
    milliwatts,
    play,
    with_box,
)

PANELS = pytest.mark.parametrize("display", [LCOS, DIMMABLE, GREEN], ids=["lcos", "oled", "green"])


def still_steps(played):
    """Returns each frame's largest step of emitted light below the boxes, in codes."""
    return np.abs(np.diff(255 * truth.srgb(played.light[:, 66:]), axis=0)).max((1, 2, 3))


@PANELS
@pytest.mark.parametrize("power", [0.002, 0.3, 0.9, 1.0])
def test_a_held_frame_is_the_still_image_and_uses_its_budget(display, power):
    for image in (PHOTO, DARK):
        played = play([image] * 70, display, power)
        still = lp.tone_map(image, power, background_nits=100.0, display=display)
        assert np.ptp(played.frames, axis=0).max() == np.ptp(played.brightness) == 0
        assert played.brightness[0] == pytest.approx(still.brightness, rel=0.03)
        assert np.abs(played.frames[0] - still.frame).mean() < (0.2 if display.levels else 1)
        assert played.used.min() > 0.98


@PANELS
@pytest.mark.parametrize(
    ("power", "spare_mw"), [(0.003, 50), (0.3, np.inf), (1.0, 3), (1.0, np.inf)]
)
def test_any_sequence_is_within_budget(display, power, spare_mw):
    random, frames = np.random.default_rng(0), [0 * DARK, DARK]
    for _ in range(40):
        (top, left), sides = random.integers(-40, SIDE, 2).clip(0), random.integers(1, 192, 2)
        fill = [PHOTO, DIM, 0 * DARK, 0 * DARK + 255, 0 * DARK + 3][random.integers(5)]
        place = np.s_[top : top + sides[0], left : left + sides[1]]
        frames.append(with_box(frames[-1], fill[place], top, left, *sides))
    frames += [0 * DARK] + [PHOTO] * 3
    assert play(frames, display, power, power_mw=display.static_mw + spare_mw).used[-1] > 0.98


@PANELS
@pytest.mark.parametrize(("power", "spare_mw"), [(0.3, np.inf), (1.0, 2)])
@pytest.mark.parametrize("kind", ["pixel", "caret", "cursor"])
def test_a_lone_pixel_or_a_cursor_moves_nothing_else(display, power, spare_mw, kind):
    def frame(index):
        if kind == "cursor":
            return with_box(DIM, 255, 30, index, 4, 3) if 5 < index < 80 else DIM
        is_on = index % 2 if kind == "pixel" else index // 15 % 2
        return with_box(DIM, 255, 31, 31, 1 if kind == "pixel" else 6, 1) if is_on else DIM

    played = play(map(frame, range(90)), display, power, power_mw=display.static_mw + spare_mw)
    assert np.ptp(played.brightness) < 0.015 * played.brightness[0]
    assert np.abs(np.diff(played.frames[:, 66:], axis=0)).max() <= (0 if display.levels else 1)
    assert display is LCOS or played.used.min() > 0.97


def test_a_small_highlight_that_stays_is_shown_in_the_end_and_one_on_black_at_once():
    grey = 0 * DIM + 100
    played = play([grey] + [with_box(grey, 255, 30, 30, 4, 4)] * 330, LCOS)
    assert np.abs(np.diff(np.log(played.brightness))).max() < 0.01
    assert played.frames[-1, 31, 31, 0] - played.frames[-1, 80, 80, 0] > 15
    assert still_steps(played).max() <= 1
    assert play([with_box(0 * DIM, 255, 30, 30, 4, 4)], LCOS).brightness == pytest.approx(0.3, 1e-3)


@pytest.fixture
def brightening(monkeypatch):
    """An `update` whose network doubles the shadows, as one made for backlit panels would."""
    curve = np.interp(np.linspace(0, 1, temporal_filter.GRID[1]), [0.1, 0.6], [2.0, 1.0]).astype(
        np.float32
    )
    grid = np.broadcast_to(curve[:, None], (1, *temporal_filter.GRID))
    monkeypatch.setattr(pipeline, "gain_grid", lambda _, __, power, *___: power * grid)
    monkeypatch.setattr(stream, "_update", stream._update.__wrapped__)
    return lambda *arguments, **named: video.update(*arguments, **named)


def test_a_backlight_rises_gradually_and_falls_at_once_unseen(brightening):
    frames = [DIM] * 2 + [with_box(DIM, 255)] * 40 + [DIM] * 40
    for update in (video.update, brightening):
        played = play(frames, LCOS, update=update)
        rise = np.diff(np.log(played.brightness[:42]))
        assert rise.min() >= 0 and rise.max() < 0.3 * rise.sum() and played.used[25:].min() > 0.98
        assert played.brightness[42] == pytest.approx(played.brightness[0], rel=1e-3)
        # Highlights that were brightened past the new peak cannot stay.
        can_stay = (played.light[41, 66:] < played.brightness[42]).all(-1)
        codes = 255 * truth.srgb(played.light[:, 66:][:, can_stay])
        assert np.abs(np.diff(codes, axis=0)).max() <= 1.3 and can_stay.mean() > 0.5
        assert np.abs(played.frames[-1] - played.frames[0]).max() <= 2


def test_a_backlit_panel_is_brightened_at_full_power_without_burning_out(brightening):
    ramp = np.linspace(0, 200, SIDE).round().astype(np.uint8)[:, None] + 0 * PHOTO
    played = play([ramp] * 2, LCOS, 1.0, update=brightening)
    gains = played.light[-1, 0, 1:, 0] / truth.light(ramp[0, 1:, 0])
    assert gains[10] == pytest.approx(2, rel=0.05) and gains[-1] == pytest.approx(1, rel=1e-3)
    assert np.diff(played.frames[-1, 0, :, 0]).min() > 0


@PANELS
@pytest.mark.parametrize("make", [clips.scrolling, clips.pop_up])
@pytest.mark.parametrize("theme", ["screen", "page"])
def test_the_brightness_does_not_pump_and_the_budget_is_taken_up_again(display, make, theme):
    frames = list(make(theme, 60, SIDE))
    played = play(frames + frames[-1:] * 150, display)
    header = played.light[:, :40]
    if display.levels:  # A hue's level follows the whole picture's colours, but one step at a time.
        is_grey = np.ptp(frames[0][:40], axis=-1) < 20
        assert np.abs(np.diff(played.frames[:, :40][:, ~is_grey], axis=0)).max(initial=0) <= 1
        header = header[:, None, is_grey]
    light = header.mean((1, 2, 3))
    # When a window needs a higher top level, a flat dark panel is rounded anew.
    assert np.abs(np.diff(np.log(light))).max() < (0.05 if display.levels else 0.02)
    assert played.used.mean() > 0.95 and played.used[-1] > 0.98


def test_levels_and_dither_stay_still_under_noise():
    noise = np.random.default_rng(0).integers(-1, 2, (20, *PHOTO.shape))
    played = play((PHOTO + noise).clip(0, 255).astype(np.uint8), GREEN)
    assert np.ptp(played.frames, axis=0).max() == 0 and played.used.min() > 0.98


def test_a_photo_that_opens_on_a_monochrome_screen_is_dithered():
    gradient = np.linspace(90, 130, 50).astype(np.uint8)[:, None]
    frames = play([DARK] + [with_box(DARK, gradient, 20, 20, 40)] * 30, GREEN).frames
    assert np.mean(np.diff(frames[-1, 30:50, 30:60], axis=0) != 0) > 0.1


@pytest.mark.parametrize("model", [CurvedBacklight(), curved_oled])
def test_a_power_model_of_ones_own(model):
    frames = [DIM] * 2 + [with_box(DIM, 200)] * 150
    played = play(frames, dataclasses.replace(DIMMABLE, power_model=model), network=False)
    assert (
        np.abs(
            played.frames[0] - np.round(255 * truth.srgb(truth.light(DIM) / truth.light(DIM).max()))
        ).max()
        <= 1
    )
    assert played.used[0] > 0.98 and played.used[-1] > 0.98 and still_steps(played).max() < 1.5


def test_restored_colour_starts_as_the_still_image_and_stays_steady():
    frames = [PHOTO] * 2 + [with_box(PHOTO, (0, 0, 255))] * 30
    played = play(frames, LCOS, restore_color=1.0)
    still = lp.tone_map(PHOTO, 0.3, background_nits=100.0, display=LCOS, restore_color=1)
    assert np.abs(played.frames[0] - still.frame).max() <= 1 and still_steps(played).max() < 1.5


@pytest.mark.parametrize("display", [LCOS, GREEN], ids=["lcos", "green"])
def test_a_state_made_without_the_display_serves_and_scan_keeps_its_shapes(display):
    def step(state, frame):
        _, state = video.update(None, state, frame, "auto", 9.0, display=display)
        return state, state.frame

    shape = PHOTO.shape[:2] if display.levels else PHOTO.shape
    assert jax.eval_shape(step, video.init(PHOTO.shape), PHOTO)[1].shape == shape
    first = video.init(PHOTO.shape, display) if display.levels else video.init(PHOTO.shape)
    state, frames = jax.eval_shape(lambda: jax.lax.scan(step, first, np.stack([PHOTO] * 2)))
    assert frames.shape == (2, *shape) and frames.dtype == np.uint8 and len(state) == 4


ALL_PANELS = pytest.mark.parametrize(
    "display", [LCOS, GREEN, FIXED], ids=["lcos", "green", "fixed"]
)


@ALL_PANELS
def test_auto_brightens_every_pixel_in_one_movement(display):
    nits = np.r_[[4.0] * 5, np.geomspace(4, 100, 30), [100] * 115]
    nits *= 1 + 0.2 * np.random.default_rng(0).standard_normal(150)
    nits[[2, 60, 61, 90]] = 0, np.nan, 0, np.inf
    frames = [with_box(PHOTO, 255, 30, index // 2, 4, 3) for index in range(150)]
    played = play(frames, display, "auto", nits)
    shares = played.budget_mw / [milliwatts(display, truth.light(frame)) for frame in frames]
    assert shares[0] == pytest.approx(float(auto_power(nits[0], display)), rel=1e-3)
    assert shares[-1] > 0.8 * auto_power(100, display) and np.diff(shares).min() > -1e-6
    codes = 255 * truth.srgb(played.light[:, 66:])
    if display.levels:  # A dithered pixel may fall by a level, but no patch may.
        codes = 255 * truth.srgb(played.light[:, 66:].reshape(150, 2, 15, 6, 16, 3).mean((2, 4)))
    # The tone curve follows the light too, so a few shadows may sink, too slowly to be seen.
    sunk = (np.maximum.accumulate(codes) - codes).max(0)
    assert np.mean(sunk > 2) < 0.03 and sunk.max() < 8 and np.diff(codes, axis=0).min() >= -2
    assert np.diff(np.log(played.light[:, 66:].mean((1, 2, 3)))).min() > -0.015
    assert played.used.mean() > 0.97


@ALL_PANELS
def test_auto_dims_slowly_and_stays_under_a_cap(display):
    cap_mw = 0.05 * milliwatts(display, truth.light(PHOTO))
    nits = np.r_[[5000.0] * 5, [0.5] * 295]
    played = play([PHOTO] * 300, display, "auto", nits, display.static_mw + cap_mw, seconds=1.0)
    np.testing.assert_allclose(played.budget_mw[:90], cap_mw, rtol=1e-3)
    assert (played.budget_mw[1:] / played.budget_mw[:-1]).min() == pytest.approx(0.97, abs=1e-4)
    assert played.budget_mw[-1] == pytest.approx(
        20 * cap_mw * float(auto_power(0.5, display)), rel=0.03
    )
    if display.brightness_control:
        assert played.used.min() > 0.98 and played.frames[-1].max() > 0.9 * played.frames[0].max()


@ALL_PANELS
def test_a_step_a_ramp_and_noise_give_one_rise_and_one_fall(display):
    nits = np.exp(np.interp(np.arange(300), [20, 21, 80, 180], np.log([5, 90, 90, 8])))
    nits[1:] *= 1 + 0.2 * np.random.default_rng(1).standard_normal(299)
    played = play([PHOTO] * 300, display, "auto", nits, seconds=1.0)
    light = played.brightness if display is LCOS else played.light.mean((1, 2, 3))
    top = light.argmax()
    # A held frame goes on to its still result, which may have a little more or less light.
    change = np.diff(np.log(light))
    assert change[:top].min() > -1e-3 and change[top:].max() < 1e-3
    assert light[top] > 5 * light[0] and light[top] > 4 * light[-1]


def test_wrong_arguments_for_auto_are_refused():
    state = video.init(PHOTO.shape)
    for power, ratio, cause in (
        ("fast", None, "or .auto"),
        (0.2, 5, "only for"),
        ("auto", 0, "above"),
    ):
        with pytest.raises(lp.InputError, match=cause):
            video.update(None, state, PHOTO, power, 9.0, reference_ratio=ratio)


def test_what_the_display_cannot_do_is_said_once(caplog):
    def step(state, power, nits, display):
        return video.update(None, state, PHOTO[:8, :8], power, nits, display=display)

    def notes(power, nits, display):
        caplog.clear()
        for _ in range(2):
            jax.eval_shape(lambda x: step(x, power, nits, display), video.init((8, 8, 3)))
        return caplog.messages

    fixed = FIXED
    assert notes("auto", 0.5, LCOS) == notes("auto", 40.0, fixed) == notes(0.03, 1.0, fixed) == []
    (short,), (banding,) = notes("auto", 900.0, LCOS), notes("auto", 0.5, fixed)
    assert "even full power" in short and "may band" in banding


@ALL_PANELS
def test_the_state_keeps_its_types_in_double_precision(display):
    def step(state, frame):
        options = {"display": display, "restore_color": 1.0}
        return video.update(weights, state, frame, "auto", 9.0, **options)[::-1]

    weights = lp.load_weights()
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        first = video.init(PHOTO.shape, display)
        last, _ = jax.eval_shape(lambda: jax.lax.scan(step, first, PHOTO[None]))
    assert last.dynamic_mw.dtype == np.float32


def test_update_can_still_be_lowered_ahead_of_time():
    arguments = None, video.init((8, 8, 3)), PHOTO[:8, :8], 0.2, 9.0
    assert jax.export.export(video.update)(*arguments).out_avals[0].shape == (8, 8, 3)
