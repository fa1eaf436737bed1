"""The lean mode in Mesa's OpenGL ES: its pixels, its budget, and what it does when."""

import concurrent.futures
import itertools
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import clips
import jax
import numpy as np
import pytest
from kit_checks.playback import READ_BACK_FRAMES, OpenGlCompositor, Player

import lowpowar_jax as lp
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit import auto_power, host, lean_host
from lowpowar_jax._src.video import light_follower
from lowpowar_jax.display import PRESETS
from tests import truth

SIDE, STATIC_MW = 96, 977.2813229
PHOTO, DARK, LIGHT = (
    fitting.cover(lp.sample_image(name), SIDE, SIDE) for name in ("photo", "screen", "page")
)
BLACK = 0 * PHOTO
PANELS = pytest.mark.parametrize("panel", ["paper", "lcos_600", "green_microled"])


def painted(frame, value, place=np.s_[30:60, 20:70]):
    frame = frame.copy()
    frame[place] = value
    return frame


def distance(first, second):
    return np.abs(np.asarray(first, int) - np.asarray(second)).max(-1)


def share_used(shown, frame, panel):
    """Returns the share of the frame's power that is drawn, by formulas of the tests' own."""
    light, original = truth.light(shown.codes), truth.light(frame)
    if panel == "lcos_600":
        return shown.brightness / original.max()
    if panel == "green_microled":
        grey = np.maximum(original @ truth.REC709, original @ [-1, 1, -1])
        return shown.brightness * np.rint(15 * light[..., 1]).mean() / 15 / grey.mean()
    return shown.brightness * truth.share(shown.codes, frame)


def count_draws(player, monkeypatch):
    """Returns a list that gets the target of each draw."""
    drawn, draw = [], player.device.draw
    monkeypatch.setattr(
        player.device, "draw", lambda step, *rest: (drawn.append(step["target"]), draw(step, *rest))
    )
    return drawn


def with_curve(player, monkeypatch, lights, gains, lift=0.0):
    """Replaces the predictor by one curve of relative gains."""
    curve = np.interp(np.linspace(0, 1, 33) ** 2, lights, gains).astype(np.float32)
    grid = np.broadcast_to(curve[:, None], (1, 25, 33, 25))
    model = lambda power, **_: {"gains": power * grid, "color_lift": lift * power + 0 * grid}  # noqa: E731
    monkeypatch.setitem(player.models, "predictor", model)


@PANELS
def test_still_frames_match_tone_map_and_use_their_budget(player_for, panel):
    display = PRESETS[panel]
    settings = [(0.2, 30, 0.0), (0.5, 12, 1.0), (0.05, 300, 0.5)]
    for frame, (power, ratio, colour) in itertools.product((PHOTO, DARK, LIGHT), settings):
        named = {"background_nits": display.peak_nits / ratio, "restore_color": colour}
        shown = player_for(panel).settle(frame, power=power, **named)
        expected = lp.tone_map(frame, power, display=display, **named)
        # Under a dither, the least difference in light flips some levels.
        near = np.mean(distance(shown.emitted, expected.image) <= 2)
        assert near >= (0.9 if display.levels else 0.999)
        assert shown.brightness == pytest.approx(expected.brightness, rel=0.03)
        assert 0.97 * power <= share_used(shown, frame, panel) <= power
        assert shown.used == pytest.approx(share_used(shown, frame, panel) / power)


@PANELS
def test_a_compositor_that_follows_the_guide_keeps_the_budget(gles, panel_folders, panel):
    compositor, frame = OpenGlCompositor(panel_folders[panel]), np.vstack([LIGHT, PHOTO // 2])[::2]
    shown = compositor.settle(frame, power=0.3)
    assert 0.97 * 0.3 <= share_used(shown, frame, panel) <= 0.3
    assert shown.emitted[:48].mean() > 2 * shown.emitted[48:].mean()


def test_a_position_with_another_origin_would_pass_the_budget(gles, kit_folder, tmp_path):
    guide = shutil.copytree(kit_folder, tmp_path / "kit") / "README.md"
    guide.write_text(guide.read_text().replace("), position)", "), abs(vec2(0, 1) - position))"))
    # The picture covers three rows of the grid. The first, at its bottom, gets twice the gain.
    by_row = np.ones((1, 25, 33, 25), np.float32)
    by_row[:, 0] = 2
    frame, used = np.vstack([BLACK + 200, BLACK + 60])[::2], []
    for folder in (kit_folder, guide.parent):
        compositor = OpenGlCompositor(folder)
        compositor.models["predictor"] = lambda power, **_: {
            "gains": power * by_row,
            "color_lift": 0 * by_row,
        }
        used.append(share_used(compositor.settle(frame, power=0.3), frame, "paper") / 0.3)
    assert 0.97 < used[0] <= 1 and used[1] > 1.2


def test_a_monochrome_frame_has_only_the_panels_levels(player_for):
    codes = player_for("green_microled").settle(PHOTO).codes
    levels = np.rint(255 * truth.srgb(np.arange(16) / 15))
    assert not codes[..., ::2].any() and not codes[PHOTO.max(-1) == 0].any()
    assert set(np.unique(codes[..., 1])) <= set(levels) and len(np.unique(codes)) >= 14


@PANELS
@pytest.mark.parametrize("capped", [False, True])
def test_clips_cuts_and_pop_ups_stay_within_the_budget(player_for, panel, capped):
    player = player_for(panel)
    cap_mw = 0.03 * player.manifest["white_mw"]
    limits = {"power": 1.0, "power_mw": player.display.static_mw + cap_mw} if capped else {}
    frames = [*clips.scrolling("screen", 45, SIDE), *clips.pop_up("screen", 12, SIDE)]
    frames += [BLACK + 255] * 4 + [PHOTO] * 45 + [LIGHT] * 4
    used = np.array([player.play(frame, **limits).used for frame in frames])
    assert used.max() <= 1 + 1e-6 and np.median(used) > 0.93


@pytest.mark.parametrize("seed", range(3))
def test_the_budget_holds_whatever_the_gains(player_for, monkeypatch, seed):
    player, random = player_for(), np.random.default_rng(seed)
    with_curve(player, monkeypatch, np.linspace(0, 1, 6), np.exp(random.normal(0, 0.7, 6)), 0.3)
    settings = {"power": random.uniform(0.02, 0.9), "restore_color": seed / 2}
    frames = [DARK] * 40 + [painted(DARK, random.integers(0, 256, 3)) for _ in range(10)]
    assert max(player.play(frame, **settings).used for frame in frames) <= 1
    assert 0.95 < player.settle(frames[-1], **settings).used <= 1


def test_the_audit_finds_what_the_samples_miss(player_for, monkeypatch):
    player = player_for()
    rows, columns = np.indices((SIDE, SIDE), np.uint8)
    player.show(np.stack([rows, columns, rows], -1))
    rows, columns, *_ = player.device.read_pixels("samples").T
    frame = painted(BLACK + 255, 100, (rows, columns))
    with_curve(player, monkeypatch, [0.2, 1], [1.0, 2.0])
    player.reset()
    used = [player.play(frame).used for _ in range(45)]
    assert max(used) > 1.5
    assert 0.97 < share_used(player.settle(frame), frame, "paper") / 0.2 <= 1


@PANELS
def test_extreme_frames_and_numbers_settle_within_the_budget(player_for, panel):
    one_pixel = painted(BLACK, 255, (40, 41))
    for frame in (BLACK + 255, BLACK + 20, painted(BLACK, (0, 0, 255), ...), one_pixel):
        for power in (0.003, 0.6, 1.0):
            shown = player_for(panel).settle(frame, power=power, restore_color=1.0)
            assert shown.used <= 1 and (power < 0.5 or shown.emitted.any())
    for limit in ({"power": 0}, {"power": -1}, {"power": np.nan}, {"power_mw": 0}):
        assert not player_for(panel).settle(PHOTO, **limit).emitted.any()
    player = player_for(panel)
    assert not player.settle(BLACK).emitted.any()
    assert 0.97 < player.settle(DARK, background_nits=np.inf).used <= 1


def test_full_power_leaves_the_picture_as_it_is(player_for):
    player = player_for()
    np.testing.assert_array_equal(player.play(PHOTO, power=1).codes, PHOTO)
    player.settle(DARK // 8)
    np.testing.assert_array_equal(player.settle(DARK // 8, power=7).codes, DARK // 8)
    np.testing.assert_array_equal(player.settle(DARK, power=1, power_mw=1900).codes, DARK)
    assert 0.98 < player.settle(LIGHT, power=1, power_mw=STATIC_MW + 50).used <= 1


def test_coloured_pixels_take_the_second_grid(player_for, kits, monkeypatch):
    frame = painted(BLACK + 128, (128, 128, 30))
    player = player_for()
    with_curve(player, monkeypatch, [0, 1], [1.0, 1.0], lift=0.5)
    monkeypatch.setattr(kits[16], "predict", player.models["predictor"])
    for colour, expected in [(0.0, 1.0), (0.5, 1.25), (1.0, 1.5)]:
        settings = {"power": 0.5, "background_nits": 0, "restore_color": colour}
        kits[16].reset()
        for codes in (player.settle(frame, **settings).codes, kits[16].map(frame, **settings)):
            gains = truth.light(codes) @ truth.REC709 / (truth.light(frame) @ truth.REC709)
            assert gains[40, 40] / gains[0, 0] == pytest.approx(expected, rel=0.03)


@PANELS
def test_a_frame_that_has_not_changed_costs_nothing(player_for, panel, monkeypatch):
    player = player_for(panel)
    player.settle(PHOTO)
    drawn, predictions = count_draws(player, monkeypatch), player.predictions.count
    assert not any(player.show(PHOTO) for _ in range(100))
    assert not drawn and player.predictions.count == predictions
    assert player.show(PHOTO, power=0.3) and drawn


@pytest.mark.parametrize("frames", [list(clips.scrolling("screen", 60, SIDE)), [PHOTO, LIGHT] * 30])
def test_a_moving_picture_gets_few_predictions_and_no_audit(player_for, monkeypatch, frames):
    player = player_for()
    drawn, before = count_draws(player, monkeypatch), player.predictions.count
    for frame in frames * 4:
        player.show(frame)
    assert 3 <= player.predictions.count - before <= 3 + 4
    assert set(drawn) == {"samples", "survey", "planned", "trials", "state", "small", "shown"}
    assert drawn.count("shown") == drawn.count("state") == 240


def test_answers_are_blended_in(player_for, monkeypatch):
    player = player_for()
    frames = list(clips.scrolling("screen", 120, SIDE))
    shown = []
    for part, dark_gain in [(frames[:50], 0.5), (frames[50:], 2.0)]:
        with_curve(player, monkeypatch, [0.05, 0.5], [dark_gain, 1.0])
        shown += [player.play(frame).codes[:40] for frame in part]
    assert distance(shown[0], shown[49]).max() > 5 and distance(shown[49], shown[-1]).max() > 15
    assert distance(shown[1:], shown[:-1]).max() <= 2


def test_a_caret_disturbs_nothing(player_for):
    player = player_for()
    before, predictions = player.settle(LIGHT).codes, player.predictions.count
    for frame in ([painted(LIGHT, 0, np.s_[3:6, 3])] * 30 + [LIGHT] * 30) * 2:
        assert distance(player.play(frame).codes, before)[8:].max() <= 1
    assert player.predictions.count == predictions


def test_a_cut_falls_back_on_uniform_dimming(player_for):
    player = player_for()
    player.settle(DARK)
    dimmed = 255 * truth.srgb(0.2 * truth.light(PHOTO))
    assert distance(player.play(PHOTO).codes, dimmed).max() < 2.5
    assert distance(player.settle(PHOTO).codes, dimmed).max() > 5


def test_a_swinging_camera_is_no_cut(player_for):
    player = player_for()
    player.settle(PHOTO)
    for shift in np.cumsum([1, 2, 4, 8, 16, 24, 24, 24]):
        player.show(np.roll(PHOTO, shift, 1))
    player.settle(PHOTO)
    assert player.report["cuts"] == 1
    player.settle(BLACK + 255)
    assert player.report["cuts"] == 2


def test_no_frame_waits_for_the_gpu_or_the_predictor(gles, kit_folder, monkeypatch):
    release, read_pixels = threading.Event(), gles.glReadPixels

    def into_a_buffer(*arguments):
        assert gles.glGetIntegerv(gles.GL_PIXEL_PACK_BUFFER_BINDING)
        read_pixels(*arguments)

    def polls(fence, flags, timeout, wait=gles.glClientWaitSync):
        assert timeout == 0
        return wait(fence, flags, timeout)

    with concurrent.futures.ThreadPoolExecutor(1) as executor, monkeypatch.context() as patch:
        kit = lean_host.LeanKit(kit_folder, executor=executor)
        model = kit.models["predictor"]
        kit.models["predictor"] = lambda **inputs: release.wait(60) and model(**inputs)
        patch.setattr(gles, "glReadPixels", into_a_buffer)
        patch.setattr(gles, "glClientWaitSync", polls)
        for _ in range(20):
            kit.show(PHOTO)
            gles.glFinish()  # The wait for the panel.
        assert kit.report["strength"] == 0 and not kit.is_idle
        release.set()
    for _ in range(100):
        kit.show(PHOTO)
        gles.glFinish()
    assert kit.report["strength"] == 1 and kit.is_idle


@pytest.mark.parametrize("swapchain", ["srgb", "float", "linear8"])
def test_every_swapchain_gets_the_same_light_within_the_budget(player_for, swapchain):
    for frame in (PHOTO, DARK):
        expected = player_for().settle(frame, restore_color=1.0).codes
        light, alpha = truth.light(frame), np.linspace(0, 1, SIDE * SIDE).reshape(SIDE, SIDE, 1)
        stored = np.concatenate([frame / 255 if swapchain == "srgb" else light, alpha], -1)
        if swapchain == "float":
            stored = np.float32(np.float16(stored))
        else:
            stored = np.rint(255 * stored).astype(np.uint8)
        player = player_for("paper", swapchain)
        while not player.is_idle:
            player.show(stored, restore_color=1.0)
        result = player.read()
        np.testing.assert_array_equal(result[..., 3], stored[..., 3])
        codes = result[..., :3]
        if swapchain == "linear8":
            light, codes = stored[..., :3] / 255, codes / 255
        if swapchain != "srgb":  # The runtime encodes these for the panel.
            codes = np.rint(255 * truth.srgb(codes)).astype(np.uint8)
        assert 0.9 < truth.milliwatts(codes) / (0.2 * light.mean((0, 1)) @ truth.MILLIWATTS) <= 1
        if swapchain != "linear8":  # Which has too few steps in the shadows.
            assert distance(codes, expected).max() <= 2


def test_two_eyes_share_one_mapping_and_one_budget(player_for):
    player, right = player_for(), painted(PHOTO, 255, np.s_[:, 60:])
    while not player.is_idle:
        player.show(PHOTO, right)
    shown = [player.read(eye)[..., :3] for eye in (0, 1)]
    np.testing.assert_array_equal(shown[0][:, :60], shown[1][:, :60])
    assert 0.196 < truth.share(np.hstack(shown), np.hstack([PHOTO, right])) <= 0.2


def test_a_light_source_follows_late_but_surely_and_ignores_a_cursor(player_for):
    player, dim = player_for("lcos_600"), PHOTO // 2
    player.settle(LIGHT)
    over = [player.play(dim).used > 1 for _ in range(30)]
    assert sum(over) == READ_BACK_FRAMES and not any(over[READ_BACK_FRAMES:])
    steady = player.settle(dim).brightness
    for x in range(60):
        cursor = painted(dim, 255, np.s_[40:46, x : x + 6])
        assert player.play(cursor).brightness == pytest.approx(steady, rel=0.03)
    assert player.settle(painted(dim, 255)).brightness == pytest.approx(0.2, rel=0.01)
    assert not any([player.play(dim).used > 1 for _ in range(30)][READ_BACK_FRAMES:])
    # Alone on black, a small mark sets the peak, and only the audit can tell that it has gone.
    faint = painted(BLACK, 30, np.s_[2:5, 2:5])
    player.settle(painted(faint, 255, np.s_[50:53, 50:53]))
    assert 0 < sum(player.play(faint).used > 1 for _ in range(30)) <= 16 + READ_BACK_FRAMES
    assert player.settle(BLACK).brightness == 0
    icon = painted(BLACK, 255, (0, 2))
    assert [player.play(icon) for _ in range(READ_BACK_FRAMES + 1)][-1].emitted.any()


def test_an_automatic_power_follows_the_light_as_video_does(panel_folders):
    table = json.loads((panel_folders["lcos_600"] / "auto_power.json").read_text())
    display, random = PRESETS["lcos_600"], np.random.default_rng(0)
    nits = np.repeat([30.0, 300, 0.5, 2000], 150) * random.uniform(0.8, 1.2, 600)
    nits[[0, 200, 201]] = np.nan, -1, np.inf
    for ratio in (10.0, 3.0, 100.0):

        def step(state, reading, ratio=ratio):
            state = light_follower.update(state, reading, 0.5, display, ratio)
            return state, state.power

        _, expected = jax.lax.scan(step, light_follower.init(), np.float32(nits))
        auto = auto_power.AutoPower(table)
        np.testing.assert_allclose([auto.update(x, 0.5, ratio) for x in nits], expected, rtol=0.02)
    with pytest.raises(ValueError, match="reference_ratio must be from 1 to 256"):
        auto.power_for(1.0, 0.0)


def test_missing_readings_hold_a_power_that_was_falling(kit_folder):
    auto = auto_power.AutoPower(json.loads((kit_folder / "auto_power.json").read_text()))
    *_, before, last = (auto.update(nits, 0.5) for nits in [30.0] + [0.1] * 60)
    assert last < before and {auto.update(np.nan, 0.5) for _ in range(100)} == {last}


def test_at_night_the_frame_keeps_its_codes(player_for):
    shown = player_for("lcos_600").settle(PHOTO, power="auto", background_nits=0.5)
    wanted = float(lp.display.auto_power(0.5, "lcos_600"))
    assert share_used(shown, PHOTO, "lcos_600") == pytest.approx(wanted, rel=0.03)
    assert len(np.unique(shown.codes)) >= 200


def test_a_kit_with_a_brightness_control_has_the_lean_mode_only(gles, tmp_path):
    pytest.importorskip("onnx", reason="needs the onnx extra")
    display = lp.Display(brightness_control=True)
    lp.student.export(None, tmp_path, size=(SIDE, SIDE), display=display)
    with pytest.raises(ValueError, match="another version"):
        host.Kit(tmp_path)
    program = "import sys; sys.modules['lowpowar_jax'] = None; import lean_host, pathlib;"
    program += "sys.exit(not lean_host.check(pathlib.Path()))"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "mW from another device" in done.stdout, done
    shown = Player(tmp_path).settle(PHOTO, power=0.002)
    assert 0.98 < shown.used <= 1 and len(np.unique(shown.codes)) > 150
    shutil.copy(tmp_path / "test_frame.png", tmp_path / "test_expected.png")
    assert not lean_host.check(tmp_path)


def test_a_kit_of_the_first_release_is_refused_in_one_line(gles, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "data/formats_v1/kit.json", tmp_path)
    with pytest.raises(ValueError, match="no lean mode"):
        lean_host.LeanKit(tmp_path)


@PANELS
def test_the_function_compiles_to_spirv_metal_and_hlsl(panel_folders, panel, tmp_path):
    if not all(map(shutil.which, ["glslangValidator", "spirv-cross"])):
        pytest.skip("needs glslangValidator and spirv-cross on PATH")
    # The host shader has names of its own that the kit's library also uses.
    (tmp_path / "last.frag").write_text(
        "#version 310 es\n#define LOWPOWAR_BINDING(n) layout(binding = n)\n"
        f"{(panel_folders[panel] / 'lowpowar.glsl').read_text()}\n"
        "layout(location = 0) in vec4 state; layout(location = 0) out vec4 mapped;\n"
        "const vec2 SIZE = vec2(96); float peak(vec3 v) { return v.x; }\n"
        "void main() { mapped = lowpowar(state, gl_FragCoord.xy / SIZE); }\n"
    )

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("glslangValidator", "-V", "last.frag", "-o", "last.spv")
    assert "texture3d<float> lowpowar_grids" in run("spirv-cross", "last.spv", "--msl")
    hlsl = run("spirv-cross", "last.spv", "--hlsl", "--shader-model", "50")
    assert "Texture3D<float4> lowpowar_grids" in hlsl
    (tmp_path / "last.hlsl").write_text(hlsl)
    run("glslangValidator", "-V", "-D", "-S", "frag", "-e", "main", "last.hlsl", "-o", "again.spv")
