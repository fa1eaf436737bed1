import itertools
from pathlib import Path

import clips
import jax
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax import video
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.video import stream
from tests import truth
from tests.compiling import optimised

SIDE = 96
SHAPE = (SIDE, SIDE, 3)
STATIC_MW = 977.2813229
DARK, LIGHT = (next(clips.pop_up(theme, 8, SIDE, cursor=False)) for theme in ("screen", "page"))
PHOTO = lp.sample_image()[::5, ::5][:SIDE, :SIDE]


def play(frames, power=0.2, nits=12.0, power_mw=np.inf, network=True, weights=None, **options):
    """Maps the frames, and checks every one against its budget."""
    frames = list(frames)
    weights, state, outputs = (
        lp.load_weights(weights) if network else None,
        video.init(frames[0].shape),
        [],
    )
    for frame, light in zip(frames, np.broadcast_to(nits, len(frames)).tolist(), strict=True):
        mapped, state = optimised(video.update)(
            weights, state, frame, power, light, power_mw=float(power_mw), **options
        )
        used = truth.milliwatts(mapped)
        assert used <= min(power * truth.milliwatts(frame), power_mw - STATIC_MW)
        assert float(state.dynamic_mw) == pytest.approx(used, rel=1e-4)
        outputs.append(np.asarray(mapped).astype(int))
    return np.array(outputs)


def steps(outputs):
    return np.abs(np.diff(outputs, axis=0)).max(-1)


def outside_changes(frames, outputs=None):
    """Marks, for each step, the pixels outside the box around everything that changed.

    Given outputs, it leaves out the steps at which the budget of 20% may have to win.
    """
    masks = np.ones((len(frames) - 1, SIDE, SIDE), bool)
    for index, (before, after) in enumerate(itertools.pairwise(frames)):
        mask = masks[index]
        rows, columns = np.nonzero((before != after).any(-1))
        if len(rows):
            mask[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] = False
        if outputs is not None:
            held = truth.light((outputs[index] - 0.5).clip(0) / 255)
            least = np.where((before == after).all(-1)[..., None], held, 0.1 * truth.light(after))
            mask &= least.mean((0, 1)) @ truth.MILLIWATTS < 0.2 * truth.milliwatts(after)
    return masks


def shares(outputs, frames):
    return np.array(
        [truth.share(o.astype(np.uint8), f) for o, f in zip(outputs, frames, strict=True)]
    )


def with_window(frame, value):
    frame = frame.copy()
    frame[30:60, 20:70] = value
    return frame


def test_the_first_frame_is_the_still_image():
    still = lp.tone_map(PHOTO, 0.2, ratio=30).image
    assert np.abs(play([PHOTO])[0] - still).max() <= 1


def test_a_held_frame_moves_to_the_still_result_and_stays_there():
    frame = with_window(DARK, 255)
    outputs = play([DARK] * 3 + [frame] * 150)
    assert not steps(outputs[:3]).any() and steps(outputs[3:]).max() == 1
    assert not steps(outputs[-20:]).any()
    assert np.abs(outputs[-1] - lp.tone_map(frame, 0.2, ratio=30).image).max() <= 1


@pytest.mark.parametrize("network", [True, False])
@pytest.mark.parametrize("theme", ["screen", "page"])
@pytest.mark.parametrize("make", [clips.scrolling, clips.pop_up])
def test_still_pixels_move_by_one_code_and_the_budget_is_used(make, theme, network):
    frames = list(make(theme, 60, SIDE))
    outputs = play(frames, network=network)
    measured = outside_changes(frames, outputs)
    assert steps(outputs)[measured].max() <= 1 and measured.any((1, 2)).mean() > 0.9
    assert shares(outputs, frames).mean() > 0.18


@pytest.mark.parametrize(("frame", "value"), [(DARK, 255), (DARK, 128), (LIGHT, 0), (PHOTO, 255)])
def test_a_window_comes_and_goes_without_a_ghost(frame, value):
    frames = [frame, with_window(frame, value), frame]
    outputs = play(frames)
    assert steps(outputs)[outside_changes(frames, outputs)].max() <= 1
    drift = (outputs[2] - outputs[0]).mean(-1)
    assert abs(drift[30:60, 20:70].mean() - drift.mean()) < 1.5
    assert shares(outputs, frames).min() > 0.17


@pytest.fixture
def play_with_bright_shadows(monkeypatch):
    """Plays with a network that gives whatever is dim three times the gain of white."""
    curve = np.interp(np.linspace(0, 1, 33), [0.5, 1], [3.0, 1.0]).astype(np.float32)
    grid = np.broadcast_to(curve[:, None], (1, 25, 33, 25))
    monkeypatch.setattr(pipeline, "gain_grid", lambda _, __, power, *___: power * grid)

    monkeypatch.setattr(stream, "_update", stream._update.__wrapped__)

    def run(frames):
        def step(state, frame):
            return video.update(lp.load_weights(), state, frame, 0.2, 12.0)[::-1]

        return np.asarray(jax.lax.scan(step, video.init(SHAPE), np.array(frames))[1]).astype(int)

    return run


def test_what_a_pop_up_saves_is_not_spent_and_the_budget_wins_if_it_was(play_with_bright_shadows):
    grey = np.full(SHAPE, 100, np.uint8)
    lasting = [with_window(grey, 255) for _ in range(40)]
    for index, frame in enumerate(lasting):
        frame[45, 25 + index] = 0
    frames = [lasting[0], grey, PHOTO, grey, *lasting, grey]
    outputs = play_with_bright_shadows(frames)
    assert shares(outputs, frames).max() <= 0.2
    # Up from the first frame, the pop-up takes its saving with it, and leaves no dark patch.
    assert outputs[0, 0, 0, 0] - outputs[1, 0, 0, 0] > 5 and np.ptp(outputs[1]) <= 1
    assert steps(outputs[3:])[outside_changes(frames[3:])].max() <= 1
    assert np.ptp(outputs[-1]) <= 1


def test_drifting_light_is_followed_one_code_at_a_time():
    nits = np.geomspace(1, 120, 80)
    outputs, fresh = play([PHOTO] * 80, nits=nits), play([PHOTO], nits=120.0)[0]
    assert steps(outputs).max() <= 1
    assert np.abs(outputs[-1] - fresh).mean() < max(np.abs(outputs[0] - fresh).mean() / 2, 1)


def test_cuts_and_jumps_adapt_at_once():
    outputs = play([DARK, PHOTO, LIGHT, LIGHT], nits=[12.0, 12.0, 12.0, 200.0])
    for output, frame, nits in [(1, PHOTO, 12.0), (2, LIGHT, 12.0), (3, LIGHT, 200.0)]:
        np.testing.assert_array_equal(outputs[output], play([frame], nits=nits)[0])


@pytest.mark.parametrize("power", [0.003, 0.2, 0.97, 1.0])
@pytest.mark.parametrize("spare_mw", [0.05, 40.0, np.inf])
def test_any_sequence_is_within_budget(power, spare_mw):
    random, frames = np.random.default_rng(0), [DARK]
    for _ in range(40):
        frame, (top, left) = frames[-1].copy(), random.integers(-40, SIDE, 2).clip(0)
        height, width = random.integers(1, 2 * SIDE, 2)
        fill = [PHOTO, DARK, 0 * DARK, 0 * DARK + 255, 0 * DARK + 3][random.integers(5)]
        place = np.s_[top : top + height, left : left + width]
        frame[place] = fill[place]
        frames.append(frame)
    outputs = play([*frames, 0 * DARK, LIGHT], power, power_mw=STATIC_MW + spare_mw)
    if power == 1 and spare_mw == np.inf:
        np.testing.assert_array_equal(outputs[:-2], frames)


def test_a_cap_leaves_cheap_frames_alone_and_is_used_by_costly_ones():
    outputs = play([DARK // 4, LIGHT], 1.0, power_mw=1100.0)
    np.testing.assert_array_equal(outputs[0], DARK // 4)
    assert truth.milliwatts(outputs[1].astype(np.uint8)) > 0.96 * (1100 - STATIC_MW)


def test_hue_is_kept_while_pixels_are_held_back():
    frames = [PHOTO, with_window(PHOTO, 255)]
    mapped, original = truth.light(play(frames)[1].astype(np.uint8)), truth.light(frames[1])
    gains = mapped.sum(-1, keepdims=True) / (original.sum(-1, keepdims=True) + 1e-12)
    assert np.abs(truth.srgb(mapped) - truth.srgb(gains * original)).max() < 1.5 / 255


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("nits", value) for value in (np.nan, np.inf, -np.inf, -1.0, -50.0)),
        *((name, np.nan) for name in ("power", "power_mw", "restore_color")),
    ],
)
def test_an_unusable_number_gives_way_to_the_last_one(name, value):
    def run(glitch):
        state, outputs = video.init(SHAPE), []
        for index, frame in enumerate(clips.pop_up("screen", 6, SIDE)):
            given = {"power": 0.2, "nits": 12.0, "power_mw": 1000.0, "restore_color": 1.0}
            given |= glitch if index == 2 else {}
            numbers = given.pop("power"), given.pop("nits")
            mapped, state = optimised(video.update)(
                lp.load_weights(), state, frame, *numbers, **given
            )
            outputs.append((mapped, state.dynamic_mw, state.budget_mw))
        return jax.device_get(outputs)

    np.testing.assert_equal(run({name: value}), run({}))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1.0])
@pytest.mark.parametrize("place", range(3))
def test_a_stream_recovers_from_any_number_in_its_first_frame(place, value):
    def step(state, numbers):
        power, nits, cap_mw = numbers
        update = optimised(video.update)
        return update(lp.load_weights(), state, PHOTO, power, nits, power_mw=cap_mw)

    good = [0.2, 120.0, 1100.0]
    _, state = step(video.init(SHAPE), [*good[:place], value, *good[place + 1 :]])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state))
    np.testing.assert_array_equal(step(state, good)[0], step(video.init(SHAPE), good)[0])


@pytest.mark.parametrize("size", [(150, 61), (45, 1000)])
def test_frames_that_are_not_square_or_exceed_the_canvas(size):
    first = np.asarray(Image.fromarray(lp.sample_image()).resize(size))
    second = first.copy()
    second[-30:-10, -30:-10] = 255
    outputs = play([first, second, first])
    assert np.abs(outputs[0] - lp.tone_map(first, 0.2, ratio=30).image).max() <= 1
    moved = steps(outputs)
    moved[:, -34:-6, -34:-6] = 0
    assert moved.max() <= 1 and shares(outputs, [first, second, first]).min() > 0.19


def test_bad_frames_are_refused():
    with pytest.raises(lp.InputError, match="height, width, 3"):
        video.init((4, 4))
    for frame in (DARK[1:], DARK / 255):
        with pytest.raises(lp.InputError, match=r"uint8 \(96, 96, 3\)"):
            video.update(None, video.init(SHAPE), frame, 0.2, 12.0)


def test_the_flicker_measure_sees_only_still_pixels():
    measure = clips.flicker(0 * DARK, with_window(0 * DARK, 9))
    after = with_window(0 * DARK, 200)
    after[29, 40, 1] = 3
    assert measure(0 * DARK, after) == measure(after, 0 * DARK) == 3
    assert clips.flicker(DARK, LIGHT) is None


@pytest.mark.parametrize("make", [clips.scrolling, clips.pop_up])
def test_restored_colour_does_not_flicker(make):
    frames = list(make("screen", 60, SIDE))
    outputs = play(frames, restore_color=1.0)
    measured = outside_changes(frames, outputs)
    assert steps(outputs)[measured].max() <= 1 and measured.any((1, 2)).mean() > 0.9
    assert shares(outputs, frames).mean() > 0.18


@pytest.mark.parametrize("ends", [(1, 120), (120, 1)])
def test_restored_colour_starts_as_the_still_image_and_follows_the_light(ends):
    outputs = play([PHOTO] * 80, nits=np.geomspace(*ends, 80), restore_color=1.0)
    first, last = (lp.tone_map(PHOTO, background_nits=n, restore_color=1).image for n in ends)
    assert np.abs(outputs[0] - first).max() <= 1 and steps(outputs).max() <= 1
    assert np.abs(outputs[-1] - last).mean() < np.abs(outputs[0] - last).mean() / 2


def test_colour_does_not_switch_off_when_a_cap_stops_binding():
    frames = [PHOTO.copy() for _ in range(20)]
    for index, frame in enumerate(frames):
        frame[: 20 - index, :20] = 255
    cap_mw = STATIC_MW + truth.milliwatts(frames[10])
    outputs = play(frames, 1.0, nits=100.0, power_mw=cap_mw, restore_color=1.0)
    assert steps(outputs)[outside_changes(frames)].max() <= 1


def test_weights_of_version_1_give_the_same_clip():
    folder = Path(__file__).parents[1] / "data" / "formats_v1"
    stored, weights = np.load(folder / "outputs.npz"), folder / "student_run" / "weights.npz"
    outputs = play(stored["frames"], nits=12.0 + np.arange(12), weights=weights)
    assert np.abs(outputs - stored["clip"]).max() <= 1
