"""The whole kit in Mesa's OpenGL ES, against the still result, the budget and flicker."""

import importlib.util
import itertools
import sys

import clips
import jax
import jax.experimental
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit import host
from lowpowar_jax._src.released.student import config_for
from lowpowar_jax._src.student import hdrnet
from lowpowar_jax._src.student.weights import design_of
from tests import scripts, truth

SIDE, STATIC_MW = 96, 977.2813229
PHOTO, DARK, LIGHT = (
    fitting.cover(lp.sample_image(name), SIDE, SIDE) for name in ("photo", "screen", "page")
)
BLACK = 0 * PHOTO


def painted(frame, value, place=np.s_[30:60, 20:70]):
    frame = frame.copy()
    frame[place] = value
    return frame


EXTREMES = {
    "black": BLACK,
    "white": BLACK + 255,
    "blue": painted(BLACK, (0, 0, 255), ...),
    "nearly black": BLACK + 3,
    "one pixel": painted(BLACK, 255, (40, 41)),
    "one dim pixel": painted(BLACK, (9, 2, 30), (95, 0)),
}


def play(kit, frames, power=0.2, nits=12.0, power_mw=1e30, colour=0.0):
    """Maps the frames from a zero state, and checks each one's budget and report."""
    kit.reset()
    outputs = []
    for frame, light in zip(frames, np.broadcast_to(nits, len(frames)), strict=True):
        mapped = kit.map(
            frame, power=power, power_mw=power_mw, background_nits=light, restore_color=colour
        )
        used, whole = truth.milliwatts(mapped), truth.milliwatts(frame)
        budget = min(power * whole, power_mw - STATIC_MW)
        assert used <= budget
        expected = {"original_mw": whole, "budget_mw": budget, "dynamic_mw": used}
        assert kit.read("report") == pytest.approx(expected, rel=1e-3)
        outputs.append(mapped)
    return np.array(outputs)


def distance(first, second):
    return np.abs(np.asarray(first, int) - np.asarray(second)).max(-1)


def applied(frame, power, nits, colour):
    return lp.student.apply(
        lp.load_weights(), frame, power, nits, display=lp.Display(), restore_color=colour
    )


def stills(frames, power=0.2, nits=12.0):
    lights = np.broadcast_to(nits, len(frames)).tolist()
    return np.array(
        [applied(x, power, light, 0.0) for x, light in zip(frames, lights, strict=True)]
    )


def flicker(frames, outputs):
    """Returns the largest step of a still pixel, for each pair of frames."""
    measures = itertools.starmap(clips.flicker, itertools.pairwise(frames))
    return np.array([step(*outputs[i : i + 2]) if step else 0 for i, step in enumerate(measures)])


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("colour", [0.0, 0.5, 1.0])
def test_images_match_the_student_and_use_their_budget(kits, bits, colour):
    conditions = [(0.2, 12.0), (0.4, 0.0), (0.6, 360.0), (0.95, 40.0), (1.0, 120.0)]
    for frame, (power, nits) in itertools.product((PHOTO, DARK, LIGHT), conditions):
        (mapped,) = play(kits[bits], [frame], power, nits, colour=colour)
        expected = np.asarray(applied(frame, power, nits, colour))
        assert np.mean(distance(mapped, expected) <= 2) >= 0.999
        assert truth.share(mapped, frame) >= 0.98 * power


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_frames_match_too(kits, bits, name):
    frame = EXTREMES[name]
    for power, colour in itertools.product((0.01, 0.2, 0.7, 1.0), (0.0, 1.0)):
        (mapped,) = play(kits[bits], [frame], power, 40.0, colour=colour)
        assert distance(mapped, applied(frame, power, 40.0, colour)).max() <= 2
        assert not mapped[frame == 0].any()


def test_the_litert_predictor_runs_the_kit_too(gles, kit_folder):
    if not all(map(importlib.util.find_spec, ["litert_converter", "ai_edge_litert"])):
        pytest.skip("needs the litert extra")
    assert host.check(kit_folder, "tflite")


def test_the_evaluation_images(gles, shared_data):
    pytest.importorskip("onnx", reason="needs the onnx extra")
    flags = f"--images={shared_data / 'eval' / 'foregrounds'}", "--side=96", "--powers=0.2"
    images, _ = scripts.call("check_kit", *flags, "--frames=4").stdout.split("\n\n")
    rows = [line.replace("%", "").split(" | ") for line in images.splitlines()[2:]]
    assert len(rows) == 4
    for row in rows:
        least, _, most = row[5].split(",")[0].split()
        assert float(row[3]) >= 99.9 and 98 <= float(least) <= float(most) <= 100


def test_other_weights_size_and_display_without_litert(gles, tmp_path, monkeypatch, caplog):
    pytest.importorskip("onnx", reason="needs the onnx extra")
    monkeypatch.setitem(sys.modules, "litert_converter", None)
    config = config_for(width=0.125, design=1)
    shapes = jax.eval_shape(lambda: hdrnet.initialize(config, jax.random.key(0)))
    random = np.random.default_rng(0)
    weights = jax.tree.map(lambda x: random.normal(0, 0.12, x.shape).astype("f4"), shapes)
    display = lp.Display(peak_nits=900, static_mw=5, power_model=lp.display.OledPower(90, 20, 400))
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        settings = dict(jax.config.values)
        lp.student.export(weights, tmp_path, size=(901, 37), display=display, restore_color=0.7)
        assert dict(jax.config.values) == settings
    assert ["pip install litert-converter" in line for line in caplog.messages] == [True]
    assert not (tmp_path / "predictor.tflite").exists()

    kit, frame = host.Kit(tmp_path), fitting.cover(lp.sample_image("cat"), 37, 901)
    mapped = kit.map(frame, power=0.3)
    np.testing.assert_array_equal(kit.read("small"), design_of(config).view(frame, display).pixels)
    expected = lp.student.apply(weights, frame, 0.3, 30.0, display=display, restore_color=0.7)
    assert distance(mapped, expected).max() <= 2
    assert 9.8 < truth.light(kit.map(frame, power_mw=15)).mean((0, 1)) @ [90, 20, 400] <= 10


@pytest.mark.parametrize("theme", ["screen", "page"])
@pytest.mark.parametrize("make", [clips.scrolling, clips.pop_up])
def test_clips_stay_near_the_still_result_and_do_not_flicker(kits, make, theme):
    frames = list(make(theme, 24, SIDE))
    outputs = play(kits[16], frames)
    apart = distance(outputs, stills(frames)).mean((1, 2))
    # A pop-up changes the still result at once, and the stream may follow by one code a frame.
    assert np.median(apart) < 2 and apart.max() < (1.5 if make is clips.scrolling else 5)
    assert np.median(list(map(truth.share, outputs, frames))) > 0.19
    for shown in (outputs, play(kits[16], frames, colour=1.0)):
        assert flicker(frames, shown).max() <= 1


def test_drifting_light_and_a_moving_camera_are_followed(kits):
    nits = np.geomspace(1, 120, 24)
    outputs = play(kits[16], [PHOTO] * 24, nits=nits)
    assert distance(outputs[1:], outputs[:-1]).max() == 1
    first, last = stills([PHOTO] * 2, nits=nits[[0, -1]])
    assert distance(outputs[0], first).max() <= 2
    assert distance(outputs[-1], last).mean() < 0.7 * distance(first, last).mean()
    fading = [(PHOTO * 0.93**index).astype(np.uint8) for index in range(8)]
    assert distance(play(kits[16], fading), stills(fading)).mean((1, 2)).max() < 2
    assert kits[16].read("plan")["change"] == 2


@pytest.mark.parametrize(
    "history",
    [
        [(PHOTO, 0.2 / 1.04**age) for age in range(12, 0, -1)],
        [((share * PHOTO).astype(np.uint8), 0.2) for share in np.linspace(0, 0.9, 10)],
        [((255 - share * ~PHOTO).astype(np.uint8), 0.2) for share in np.linspace(0, 0.9, 10)],
    ],
    ids=["rising power", "fade from black", "fade from white"],
)
def test_a_held_frame_moves_to_the_still_result_and_stays(kits, history):
    kits[16].reset()
    for frame, power in history:
        kits[16].map(frame, power=power, background_nits=12.0)
    held = np.array([kits[16].map(PHOTO, power=0.2, background_nits=12.0) for _ in range(50)])
    steps = distance(held[1:], held[:-1])
    assert steps.max() == 1 and not steps[-5:].any()
    assert distance(held[-1], applied(PHOTO, 0.2, 12.0, 0.0)).max() <= 2
    assert 0.196 < truth.share(held[-1], PHOTO) <= 0.2


@pytest.mark.parametrize("seed", range(4))
def test_sparse_strokes_use_their_budget_for_as_long_as_they_are_held(kits, seed):
    top, left = np.random.default_rng(seed).integers(0, 70, 2)
    frame = painted(BLACK, 255, np.s_[top : top + 1 + seed, left : left + 24 : 3])
    shares = [truth.share(mapped, frame) for mapped in play(kits[16], [frame] * 8, power=0.7)]
    assert min(shares) > 0.97 * 0.7


def test_cuts_and_jumps_start_afresh(kits):
    frames = [DARK, DARK, painted(DARK, 255), painted(DARK, 255), LIGHT, PHOTO, PHOTO]
    outputs = play(kits[16], frames, nits=[12.0] * 6 + [200.0])
    for index, nits in [(4, 12.0), (5, 12.0), (6, 200.0)]:
        np.testing.assert_array_equal(outputs[index], play(kits[16], [frames[index]], nits=nits)[0])


def test_what_a_pop_up_saves_is_not_spent_and_the_budget_wins_if_it_was(kits, monkeypatch):
    # This network gives whatever is dim three times the gain of white.
    curve = np.interp(np.linspace(0, 1, 33), [0.5, 1], [3.0, 1.0]).astype(np.float32)
    grid = np.broadcast_to(curve[:, None], (25, 33, 25))
    monkeypatch.setattr(kits[16], "predict", lambda power, **_: {"gains": power * grid})
    grey = BLACK + 100
    lasting = [painted(painted(grey, 255), 0, (45, 25 + index)) for index in range(30)]
    frames = [lasting[0], grey, PHOTO, grey, *lasting, grey]
    outputs = play(kits[16], frames)
    assert distance(*outputs[:2])[0, 0] > 5 and truth.share(outputs[1], grey) > 0.19
    assert flicker(frames, outputs)[3:].max() <= 1
    assert np.ptp(outputs[1]) <= 1 and np.ptp(outputs[-1]) <= 1


def test_white_text_does_not_show_through_a_white_pop_up(kits, monkeypatch):
    # This network favours white, so the pop-up has to be dimmer than the text was.
    curve = np.interp(np.linspace(0, 1, 33), [0.8, 1], [1.0, 2.0]).astype(np.float32)
    grid = np.broadcast_to(curve[:, None], (25, 33, 25))
    monkeypatch.setattr(kits[16], "predict", lambda power, **_: {"gains": power * grid})
    text = painted(BLACK + 150, 255, np.s_[::8, ::8])
    before, after = play(kits[16], [text, painted(text, 255)]).astype(int)
    assert np.ptp(after[34:56, 24:66]) == 0 and before[40, 40, 0] - after[40, 40, 0] > 5
    assert distance(before, after)[:24].max() <= 1


def test_a_cap_leaves_cheap_frames_alone_and_is_used_by_costly_ones(kits):
    frames = [DARK // 4, LIGHT, painted(LIGHT, 0), PHOTO]
    outputs = play(kits[16], frames, 1.0, power_mw=1100.0)
    np.testing.assert_array_equal(outputs[0], DARK // 4)
    for cut in (1, 3):
        expected = lp.tone_map(frames[cut], power_mw=1100.0, background_nits=12.0).image
        assert distance(outputs[cut], expected).max() <= 2
    assert truth.milliwatts(outputs[3]) > 0.98 * (1100 - STATIC_MW)


@pytest.mark.parametrize("power", [0.003, 0.2, 0.97, 1.0])
@pytest.mark.parametrize("spare_mw", [0.5, 40.0, 1e30])
def test_any_sequence_is_within_budget_whatever_the_gains(kits, power, spare_mw, monkeypatch):
    random, frames = np.random.default_rng(0), [DARK]
    fills = [PHOTO, DARK, *EXTREMES.values()]
    for _ in range(16):
        (top, left), (height, width) = (
            random.integers(-40, SIDE, 2).clip(0),
            random.integers(1, 192, 2),
        )
        place = np.s_[top : top + height, left : left + width]
        frames.append(painted(frames[-1], fills[random.integers(len(fills))][place], place))

    def wild(**_):
        return {"gains": np.exp(random.normal(random.normal(-1, 2), 1, 25 * 33 * 25)).astype("f4")}

    monkeypatch.setattr(kits[16], "predict", wild)
    outputs = play(kits[16], frames, power, power_mw=STATIC_MW + spare_mw, colour=power == 0.97)
    if power == 1 and spare_mw == 1e30:
        np.testing.assert_array_equal(outputs, frames)


def test_the_last_scale_keeps_the_budget_when_no_factor_fits(kits, monkeypatch):
    # The samples miss this pixel, so the search starts far too high, where it is clipped.
    frame = painted(BLACK, 255, (0, 2))
    grid = np.full(25 * 33 * 25, 5e3, np.float32)
    monkeypatch.setattr(kits[16], "predict", lambda **_: {"gains": grid})
    (mapped,) = play(kits[16], [frame])
    assert kits[16].read("search_3")["low"] == 0
    assert mapped[0, 2].tolist() == [int(255 * truth.srgb(np.array(0.2)))] * 3


def test_numbers_out_of_range_are_clamped(kits):
    def mapped(**uniforms):
        kits[16].reset()
        return kits[16].map(PHOTO, **uniforms)

    for limit in ({"power": 0}, {"power": -1}, {"power": np.nan}, {"power_mw": 900}):
        assert not mapped(**limit).any()
    np.testing.assert_array_equal(mapped(power=np.inf, power_mw=np.inf), PHOTO)
    np.testing.assert_array_equal(mapped(background_nits=np.nan), mapped(background_nits=0))
    np.testing.assert_array_equal(mapped(restore_color=9), mapped(restore_color=1))
