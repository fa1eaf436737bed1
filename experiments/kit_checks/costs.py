"""What each mode costs to run at 60 Hz, and what it saves on each preset."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kit_checks import counting
from kit_checks.counting import Cost
from kit_checks.playback import original_mw
from kit_checks.setting import PANELS, POWER, Setting, jod_against, uniforms
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.evaluation.results import power_for
from lowpowar_jax._src.kit import host
from lowpowar_jax._src.light import presets
from lowpowar_jax._src.light.presets import PRESETS
from lowpowar_jax._src.mapping.tone_map import tone_map

HERTZ = 60
_DIMMED = (0.25, 0.3, 0.4, 0.55, 0.75, 1.0)  # Powers at which uniform dimming is scored.


class Work(NamedTuple):
    """The work of one second: of the shaders with their transfers, and of the models."""

    shaders: Cost
    models: Cost

    @property
    def total(self) -> Cost:
        return self.shaders + self.models


def tables(setting: Setting) -> tuple[str, str]:
    """Returns the counts, and the estimated power beside the saving."""
    lean = functools.cache(functools.partial(_lean, setting))
    exact = _exact(setting)
    named = {"Exact": exact, "Lean": lean(PANELS[0], 0.0), "Lean, colour": lean(PANELS[0], 1.0)}
    named |= {f"Lean, `{preset}`": lean(preset, 0.0) for preset in PANELS[1:]}
    named["Lean, a new still picture each 10 s"] = _lean(setting, PANELS[0], 0.0, is_moving=False)
    pixels = HERTZ * setting.side**2
    measures = {
        "Draws a frame": lambda work: work.shaders.draws / HERTZ,
        "Draws a second": lambda work: work.shaders.draws,
        "Texture reads a frame, for each pixel": lambda work: work.shaders.reads / pixels,
        "Texture reads a second, in millions": lambda work: work.shaders.reads / 1e6,
        "Operations a frame, for each pixel": lambda work: work.total.operations / pixels,
        "Operations a second, in millions": lambda work: work.total.operations / 1e6,
        "Bytes a frame, for each pixel: shaders": lambda work: work.shaders.bytes / pixels,
        "Bytes a frame, for each pixel: models": lambda work: work.models.bytes / pixels,
        "MB a second": lambda work: work.total.bytes / 1e6,
        "That, in % of the exact mode's shaders alone": (
            lambda work: 100 * work.total.bytes / exact.shaders.bytes
        ),
        "Estimated mW": lambda work: work.total.milliwatts,
    }
    counts = [[name, *(_short(of(x)) for x in named.values())] for name, of in measures.items()]

    rows = []
    cases = [(preset, "", setting.images) for preset in PRESETS]
    cases += [(PANELS[0], ", frames on black", setting.on_black)] * bool(setting.on_black)
    for preset, note, images in cases:
        display, cost_mw = PRESETS[preset], lean(preset, 0.0).total.milliwatts
        drawn_mw, saved_mw = _saving(setting, preset, images)
        even = POWER * cost_mw / saved_mw if saved_mw > 0 else np.inf
        verdict = f"{even:.0%}, or {even * display.peak_nits:.0f} cd/m²" if even <= 1 else "never"
        name = f"`{preset}`{'†' * bool(presets.power_caveat(display))}{note}"
        rows.append([name, *map(_short, (drawn_mw, saved_mw, cost_mw)), verdict])
    header = [
        "Preset",
        "The panel draws, mW",
        "Saved, mW",
        "The kit costs, mW",
        "It breaks even at",
    ]
    return summary.table(["", *named], counts), summary.table(header, rows)


def _panned(setting: Setting, index: int) -> np.ndarray:
    """Returns a frame of a clip that always moves."""
    return np.roll(setting.images[0], 2 * index, 1)


def _exact(setting: Setting) -> Work:
    kit = host.Kit(folder := setting.folder(PANELS[0]))
    kit.manifest["passes"] = [x for x in kit.manifest["passes"] if not x.get("optional")]
    named, count = uniforms(PRESETS[PANELS[0]]), 4
    kit.map(_panned(setting, 0), **named)
    meter = counting.Meter(kit.device, folder)
    for index in range(count):
        kit.map(_panned(setting, 1 + index), **named)
    return Work(meter.total * (HERTZ / count), _of_models(folder, ["predictor"]) * HERTZ)


def _lean(setting: Setting, preset: str, colour: float, is_moving: bool = True) -> Work:
    player, folder = setting.player(preset, "srgb"), setting.folder(preset)
    named, seconds = uniforms(player.display, colour), 4 if is_moving else 10
    for index in range(-HERTZ, 0):
        player.show(_panned(setting, index), **named)
    meter, before = counting.Meter(player.device, folder), player.predictions.count
    for index in range(seconds * HERTZ):
        player.show(_panned(setting, index) if is_moving else setting.images[-1], **named)
    models = _of_models(folder, list(player.models)) * (player.predictions.count - before)
    return Work(meter.total * (1 / seconds), models * (1 / seconds))


def _of_models(folder: Path, names: list[str]) -> Cost:
    return sum((counting.of_model(folder / f"{name}.onnx") for name in names), Cost())


def _saving(setting: Setting, preset: str, images: list[np.ndarray]) -> tuple[float, float]:
    """Returns the mean dynamic power, and how much more dimming needs for the same mean score."""
    player, ours, dimmed = setting.player(preset), [], []
    for image in images:
        player.reset()
        shown, jod = player.settle(image, **uniforms(player.display)), jod_against(image, preset)
        ours.append([shown.used * POWER * original_mw(image, player.display), jod(shown.emitted)])
        results = (tone_map(image, x, method="uniform", display=preset) for x in _DIMMED)
        dimmed.append([[result.dynamic_mw, jod(result.image)] for result in results])
    (drawn_mw, score), curve = np.mean(ours, 0), np.mean(dimmed, 0)
    needed_mw, status = power_for(score, [(mw, jod) for mw, jod in curve])
    if needed_mw is None:
        needed_mw = curve[-1 if status == "above range" else 0, 0]
    return float(drawn_mw), float(needed_mw - drawn_mw)


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 20 else f"{number:.1f}"
