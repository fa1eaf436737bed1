"""Whatever came before, a stream keeps near the still result and ends on it."""

import dataclasses
import mmap

import jax
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import lowpowar_jax as lp
from lowpowar_jax import video
from tests import truth
from tests.video.playing import DIM, FIXED, GREEN, LCOS, PHOTO, SIDE, compiled, play, with_box

PANELS = pytest.mark.parametrize("display", [FIXED, LCOS, GREEN], ids=["oled", "lcos", "green"])
HELD = 150  # Frames: five seconds.


def still(frame, display, power=0.3, nits=100.0):
    return lp.tone_map(frame, float(power), background_nits=float(nits), display=display)


def assert_ends_on(played, wanted):
    assert np.mean(np.abs(played.frames[-1] - wanted.frame) > (wanted.frame.ndim == 3)) < 0.002
    assert played.brightness[-1] == pytest.approx(wanted.brightness, rel=2e-3)
    assert np.ptp(played.frames[-5:], axis=0).max() == 0


def fade(start, end, count):
    return [np.uint8(np.round((1 - t) * start + t * end)) for t in np.linspace(0, 1, count)]


def text(frame, words, place, size=12, colour="white"):
    image = Image.fromarray(frame)
    ImageDraw.Draw(image).text(place, words, colour, ImageFont.load_default(size))
    return np.array(image)


@PANELS
@pytest.mark.parametrize(("start", "count"), [(0, 9), (0, 50), (255, 25), (DIM[::-1], 25)])
def test_a_fade_keeps_up_and_ends_on_the_still_result(display, start, count):
    frames = fade(start, PHOTO, count)
    played = play(frames + [PHOTO] * 90, display)
    for index in range(count // 3, count, 4):
        wanted = truth.light(still(frames[index], display).image).mean()
        assert 0.8 < truth.light(np.uint8(played.pictures[index])).mean() / wanted < 1.25
    assert_ends_on(played, still(PHOTO, display))


@PANELS
@pytest.mark.parametrize("stays", [True, False])
def test_a_pop_up_ends_on_the_still_result_whether_it_stays_or_goes(display, stays):
    popped = with_box(DIM, 255)
    last = popped if stays else DIM
    played = play([DIM] * 2 + [popped] * (1 if stays else 100) + [last] * HELD, display)
    assert_ends_on(played, still(last, display))


@PANELS
def test_rising_power_and_falling_light_are_used_at_once_and_end_on_the_still_result(display):
    powers = np.r_[np.geomspace(0.1, 0.6, 48), [0.6] * 90]
    nits = np.r_[np.geomspace(display.peak_nits / 3, 40, 48), [40] * 90]
    played = play([PHOTO] * len(powers), display, powers, nits)
    assert played.used.min() > 0.95
    assert_ends_on(played, still(PHOTO, display, 0.6, 40))


@PANELS
def test_a_few_words_on_black_use_their_budget_wherever_they_stand(display):
    random, black = np.random.default_rng(0), 0 * PHOTO
    for power in (0.2, 0.7):
        places = random.integers(0, SIDE - 30, (8, 2)).tolist()
        frames = [each for at in places for each in (black, text(black, "200 m", tuple(at)))]
        assert play(frames, display, power).used.min() > 0.97


@PANELS
@pytest.mark.parametrize(("noise", "period"), [(0, 30), (1.5, 30), (1.5, 80)])
def test_a_subtitle_is_bright_and_does_not_pump_the_picture(display, noise, period):
    random, frames = np.random.default_rng(0), []
    for number in range(20 + 2 * period):
        scene = 0.38 * PHOTO + random.normal(0, noise, (SIDE, SIDE, 1))
        frames.append(np.uint8(scene.round().clip(0)))
        if (number + period - 10) // period % 2:
            frames[-1] = text(frames[-1], "Go back", (20, 76))
    played = play(frames, display, nits=display.peak_nits / 12)
    light = played.light[:, :70].mean((1, 2, 3))
    assert light.max() / light.min() < 1.08
    assert played.light[9 + period, 76:].max() > 1.3 * played.light[9, :70].max()


def test_a_subtitle_does_not_push_a_night_scene_below_the_first_level():
    scene = np.full_like(PHOTO, (10, 16, 40))
    scene[10:50, 20] = scene[30, :90] = 97
    titled = text(scene, "Go back", (20, 76))
    played = play([scene] * 10 + [titled] * 20, GREEN, nits=GREEN.peak_nits / 12)
    light = played.light[:, :70].mean((1, 2, 3))
    assert light.max() / light.min() < 1.08
    assert played.light[29, 76:].max() > 0.95 * played.light[9].max()


@PANELS
@pytest.mark.parametrize("pan", [0, 1])
def test_nor_does_an_outlined_subtitle_that_adds_no_light_to_an_orange_scene(display, pan):
    wide = np.uint8(np.tile(PHOTO, (1, 2, 1)) ** 0.3 / 255**0.3 * [115, 80, 10])
    plain = [np.roll(wide, pan * number, 1)[:, :SIDE] for number in range(50)]
    titled = [frame.copy() for frame in plain]
    for frame in titled[10:40]:
        frame[78:88, 4:92], frame[82, 4:92] = 0, 255
    assert truth.light(titled[10]).max(-1).mean() < 1.02 * truth.light(plain[10]).max(-1).mean()
    with_it, without = (play(frames, display) for frames in (titled, plain))
    swing = with_it.light[:, :70].mean((1, 2, 3)) / without.light[:, :70].mean((1, 2, 3))
    assert swing.min() > 0.92 and swing.max() < 1.08
    assert with_it.light[39, 82].max() > 1.3 * with_it.light[9].max()


def test_a_frame_that_is_all_off_has_no_brightness():
    assert play([0 * PHOTO, 0 * PHOTO + 1], GREEN).brightness.max() == 0


def test_other_weights_and_another_display_are_noticed_on_a_repeated_frame():
    def step(weights, state, display):
        run = compiled(display, False, video.update, ())
        picture, _, state = run(weights, state, PHOTO, 1 / 30, 0.3, 100.0, np.inf)
        return np.asarray(picture, int), state

    shipped = lp.load_weights()
    blank = dataclasses.replace(shipped, parameters=jax.tree.map(np.zeros_like, shipped.parameters))
    first, state = step(shipped, video.init(PHOTO.shape), FIXED)
    for weights, display in (blank, FIXED), (shipped, LCOS):
        picture, after = step(weights, state, display)
        fresh, expected = step(weights, video.init(PHOTO.shape), display)
        assert np.abs(picture - first).max() > 5
        np.testing.assert_equal((picture, after.dynamic_mw), (fresh, expected.dynamic_mw))


def test_a_missing_reading_holds_the_brightness():
    nits = np.r_[[400.0] * 2, [1.0] * 15, [np.nan] * 30]
    budget_mw = play([PHOTO] * len(nits), LCOS, "auto", nits, seconds=1.0).budget_mw
    assert budget_mw[16] < 0.9 * budget_mw[0] and np.ptp(budget_mw[16:]) == 0


def test_none_is_a_missing_reading_too():
    _, state = video.update(None, video.init(PHOTO.shape), PHOTO, "auto", 5.0)
    _, after = video.update(None, state, PHOTO, "auto", None, seconds=60.0)
    assert after.budget_mw == state.budget_mw < 0.5 * state.original_mw


def test_a_buffer_may_be_filled_again_as_soon_as_the_call_returns():
    frames = [np.full((SIDE, SIDE, 3), code, np.uint8) for code in range(40, 250, 30)]
    buffer = np.frombuffer(mmap.mmap(-1, frames[0].size), np.uint8).reshape(frames[0].shape)
    state, states = video.init(buffer.shape, "paper"), []
    for frame in frames * 3:
        buffer[:] = frame
        _, state = video.update(None, state, buffer, 0.3, 12.0, display="paper")
        states.append(state)
    found = [float(state.original_mw) for state in states]
    np.testing.assert_allclose(found, [truth.milliwatts(frame) for frame in frames * 3], 1e-4)


@pytest.mark.parametrize(
    ("power", "power_mw", "message", "share"),
    [(20.0, 5000.0, "fraction", 1), (0.3, 500.0, "977.3 mW", 0), (-1.0, 5000.0, "black", 0)],
)
def test_a_limit_that_is_probably_a_mistake_warns(power, power_mw, message, share):
    with pytest.warns(UserWarning, match=message) as caught:
        mapped, _ = video.update(
            None, video.init(PHOTO.shape), PHOTO, power, 12.0, power_mw=power_mw
        )
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(mapped, share * PHOTO)
