"""The lean mode's pixels and budget on each kind of panel, and its predictor on mobile chips."""

import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import clips
import numpy as np

from kit_checks import runtimes
from kit_checks.playback import OpenGlCompositor, Player
from kit_checks.setting import (
    PANELS,
    POWER,
    Setting,
    distance,
    jod_against,
    uniforms,
)
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit import common, host
from lowpowar_jax._src.mapping.tone_map import tone_map

FRAMES = 180  # Of a clip: three seconds, and so a few predictions.
_SCORED = range(60, FRAMES, 20)  # After the first prediction has been blended in.
_HELD = 40  # Frames between cuts or pop-ups: enough for a prediction, and too few for an audit.
_CAP = 0.05  # Of white's dynamic power: a limit on most pictures.
_OVER = 1 + 1e-6


def still(setting: Setting) -> str:
    rows = []
    for preset, colour in itertools.product(PANELS, (0.0, 1.0)):
        player, cases = setting.player(preset), []
        for image in setting.images:
            player.reset()
            began = player.predictions.frames
            shown = player.settle(image, **uniforms(player.display, colour))
            wanted, jod = (
                setting.still(image, player.display, colour),
                jod_against(image, preset),
            )
            near = np.mean(distance(shown.emitted, wanted) <= 2)
            frames = player.predictions.frames - began
            cases.append([near, jod(shown.emitted) - jod(wanted), shown.used, frames])
        nears, gains, used, settling = np.array(cases).T
        figures = (
            f"{nears.min():.2%}",
            f"{gains.mean():+.3f}",
            f"{used.min():.1%} to {used.max():.1%}",
        )
        rows.append([f"`{preset}`", colour, *figures, settling.max()])
    header = [
        "Panel",
        "Colour",
        "Pixels within 2 codes of `tone_map`: least",
        "JOD over `tone_map`: mean",
    ]
    return summary.table([*header, "Budget used", "Frames until idle: most"], rows)


def guide(setting: Setting) -> str:
    rows = []
    for preset in PANELS:
        compositor, cases = OpenGlCompositor(setting.folder(preset), setting.runtime), []
        for image in setting.images:
            compositor.reset()
            shown = compositor.settle(image, **uniforms(compositor.display))
            wanted, jod = setting.still(image, compositor.display, 0.0), jod_against(image, preset)
            cases.append([shown.used, jod(shown.emitted) - jod(wanted)])
        used, gains = np.array(cases).T
        scores = f"{gains.mean():+.3f}", f"{gains.min():+.3f}"
        rows.append([f"`{preset}`", f"{used.min():.1%} to {used.max():.1%}", *scores])
    return summary.table(["Panel", "Budget used", "JOD over `tone_map`: mean", "Least"], rows)


def budget(setting: Setting) -> str:
    rows = []
    for preset, is_capped in itertools.product(PANELS, (False, True)):
        player = setting.player(preset)
        limits = uniforms(player.display, 1.0)
        if is_capped:
            cap_mw = _CAP * player.manifest["white_mw"]
            limits |= {"power": 1.0, "power_mw": player.display.static_mw + cap_mw}
        cells = []
        for kind in (_moving, _cuts, _pop_ups):
            runs = [_used(player, frames, limits) for frames in kind(setting)]
            used = np.concatenate(runs)
            stretches = (
                len(list(x)) for run in runs for over, x in itertools.groupby(run > _OVER) if over
            )
            longest = max(stretches, default=0)
            over = f"; over for {longest} frames" if longest else ""
            cells.append(f"{np.median(used):.1%}, {used.max():.1%}{over}")
        rows.append([f"`{preset}`", "`power_mw`" if is_capped else "`power`", *cells])
    return summary.table(["Panel", "Limit", "Moving", "Cuts", "Pop-ups"], rows)


def moving(setting: Setting) -> str:
    player, rows = setting.player(preset := PANELS[0]), []
    named = {name: clip.at_60_hertz(FRAMES) for name, clip in setting.clips.items()} | {
        f"{make.__name__}, {theme}": list(make(theme, FRAMES, setting.side))
        for theme, make in itertools.product(("screen", "page"), (clips.scrolling, clips.pop_up))
    }
    for name, frames in named.items():
        player.reset()
        shown = [player.play(frame, **uniforms(player.display)).emitted for frame in frames]
        gains, steps = [], []
        for index in (index for index in _SCORED if index < len(frames)):
            frame, jod = frames[index], jod_against(frames[index], preset)
            dimmed = jod(tone_map(frame, POWER, method="uniform", display=preset).image)
            wanted = setting.still(frame, player.display, 0.0)
            gains.append([jod(x) - dimmed for x in (shown[index], wanted)])
        for index in range(_SCORED.start, len(frames)):
            if step := clips.flicker(*frames[index - 1 : index + 1]):
                steps.append(step(*shown[index - 1 : index + 1]))
        means = [f"{x:+.2f}" for x in np.mean(gains, 0)] if gains else [None, None]
        rows.append([name, *means, max(steps, default=None)])
    header = ["Clip", "JOD over uniform dimming: kit", "With a fresh prediction"]
    return summary.table([*header, "Largest step of a still pixel, in codes"], rows)


def predictor(setting: Setting) -> str:
    rows = []
    for preset in PANELS:
        folder, player, codes = setting.folder(preset), setting.player(preset), []
        exact, rounded = (
            player.models["predictor"],
            runtimes.in_float16(folder / "predictor.onnx"),
        )
        # The least change of light flips some of 16 levels, so those gains go to a colour panel.
        player = setting.player(PANELS[0]) if player.display.levels else player
        for image in (*setting.images, *setting.on_black):
            shown = []
            for player.models["predictor"] in (exact, rounded):
                player.reset()
                shown.append(player.settle(image, **uniforms(player.display, 1.0)).emitted)
            codes.append(distance(*shown))
        changes = f"{min(np.mean(x <= 2) for x in codes):.3%}", max(x.max() for x in codes)
        rows.append([f"`{preset}`", *changes])
    header = ["Panel", "Float16: pixels within 2 codes, least", "Largest change"]
    return summary.table(header, rows)


def gpu(setting: Setting) -> str:
    rows = [[f"`{x}`", _gpu_error(setting.folder(x), setting.images[0])] for x in PANELS]
    return summary.table(["Panel", "Largest relative difference of a gain from the CPU's"], rows)


def _gpu_error(folder: Path, image: np.ndarray) -> str | None:
    """Compares the gains on LiteRT's GPU accelerator with its CPU's, where both can be run."""
    if not (runtimes.HAS_VULKAN and (folder / "predictor.tflite").exists()):
        return None
    small = fitting.cover(image, common.SMALL, common.SMALL)[None] / 255
    given = {"small": small, "power": [POWER], "background_nits": [400]}
    inputs = {name: np.asarray(value, np.float32) for name, value in given.items()}
    described = json.loads((folder / "kit.json").read_text())["lean"]["models"]["predictor"]
    on_cpu = host.load_model(folder, described, "tflite")(**inputs)["gains"]
    on_gpu = runtimes.on_gpu(folder / "predictor.tflite", **inputs)["gains"]
    return f"{np.abs(on_gpu / on_cpu - 1).max():.0e}"


def _used(player: Player, frames: Iterable[np.ndarray], limits: dict[str, Any]) -> np.ndarray:
    player.reset()
    return np.array([player.play(frame, **limits).used for frame in frames])


def _moving(setting: Setting) -> Iterator[Iterable[np.ndarray]]:
    yield from (clip.at_60_hertz(FRAMES) for clip in setting.clips.values())
    for theme in ("screen", "page"):
        yield clips.scrolling(theme, 2 * _HELD, setting.side)
    for image in setting.on_black[::7]:
        yield (np.roll(image, -3 * index, 0) for index in range(2 * _HELD))


def _cuts(setting: Setting) -> Iterator[Iterable[np.ndarray]]:
    """Cuts among every other picture, and last to one at half the codes and to white."""
    last = setting.images[0] // 2, np.full_like(setting.images[0], 255)
    yield (
        x
        for image in (*setting.images[::2], *setting.on_black[::7], *last)
        for x in [image] * _HELD
    )


def _pop_ups(setting: Setting) -> Iterator[Iterable[np.ndarray]]:
    """Opens and closes a white window of a quarter of the frame, over some pictures."""
    window = slice(setting.side // 4, 3 * setting.side // 4)
    for image in (*setting.images[1::5], *setting.on_black[:1], setting.images[0] // 2):
        covered = image.copy()
        covered[window, window] = 255
        yield [image] * _HELD + [covered] * _HELD + [image] * (_HELD // 2)
