"""Maps one image to files that meet the budget when they are read back."""

import json
import logging
import sys
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.cli import jobs
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, images, scenes
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.mapping.tone_map import Result, tone_map
from lowpowar_jax._src.render import power_budget, search

_LARGEST_PREVIEW = 1600
_NEARLY_BLACK = 1e-3  # At this share of the power, white is code 3.
_QUICK_METHODS = ("network", "uniform")


class Backdrop(NamedTuple):
    """The background's mean RGB in cd/m², and for previews its picture and cd/m² at its white."""

    mean_nits: np.ndarray
    scene: np.ndarray | None = None
    white_nits: float = 0.0

    @classmethod
    def load(cls, settings: Settings) -> "Backdrop":
        if settings.background is None:
            return cls(np.full(3, settings.background_nits))
        scene = images.read(settings.background)
        mean = coding.decode_on_host(scene).mean((0, 1), dtype=float)
        return cls.scaled(mean, settings, scene)

    @classmethod
    def scaled(cls, mean: np.ndarray, settings: Settings, scene: np.ndarray | None) -> "Backdrop":
        """Gives a scene of that mean linear RGB the luminance that the flags ask for."""
        white = settings.display.peak_nits
        if settings.background_nits is not None:
            white = scenes.white_nits(mean, settings.background_nits, settings.background)
        return cls(white * mean, scene, white)

    def behind(self, image: np.ndarray) -> np.ndarray:
        if self.scene is None:
            return self.mean_nits
        return self.white_nits * coding.decode_on_host(fitting.cover(self.scene, *image.shape[:2]))


def run(original: np.ndarray, job: jobs.Job, settings: Settings, backdrop: Backdrop) -> None:
    """Writes a file, and perhaps a preview, for each power, and reports them."""
    display, suffix = settings.display, job.output.suffix
    if settings.method not in _QUICK_METHODS:
        print(f"{job.source}: running {settings.method} (a first run compiles)", file=sys.stderr)
    storable = original if images.holds_16_bits(suffix) else fitting.to_bytes(original)
    results = tone_map(
        storable,
        settings.powers,
        power_mw=settings.power_mw,
        background_nits=backdrop.mean_nits,
        method=settings.method,
        display=display,
        weights=settings.weights,
        restore_color=settings.restore_color,
    )
    if storable is original and results[0].power:
        original_mw = results[0].dynamic_mw / results[0].power
    else:
        original_mw = power_budget.dynamic_mw(original, display)
    cap_mw = checks.dynamic_cap_mw(settings.power_mw, display)
    for power, result in zip(settings.powers, results, strict=True):
        output = jobs.at_power(job.output, power, settings.powers)
        budget_mw = min(power * original_mw, cap_mw)
        if storable is original and not images.is_lossy(suffix):
            content, used_mw = images.encode(result.image, suffix), result.dynamic_mw
        else:
            content, used_mw = _encode_within(result, budget_mw, display, str(output), suffix)
        atomic.write(output, content)
        written = Result(
            result.image, used_mw / (original_mw or 1), used_mw, used_mw + display.static_mw
        )
        record = {
            "input": str(job.source),
            "output": str(output),
            "method": settings.method,
            "target": budget_mw / original_mw if original_mw else power,
            **{name: getattr(written, name) for name in ("power", "dynamic_mw", "total_mw")},
            "original_total_mw": original_mw + display.static_mw,
            "background_nits": float(np.float32(color.weigh(*backdrop.mean_nits))),
        }
        if job.preview:
            record["preview"] = str(preview := jobs.at_power(job.preview, power, settings.powers))
            picture = _compare(original, written, settings, backdrop)
            atomic.write(preview, images.encode(picture, preview.suffix))
        report(record, settings)


def report(record: dict[str, Any], settings: Settings) -> None:
    """Prints one result: as JSON on stdout, or in words on stderr."""
    had_light = record["original_total_mw"] > record["total_mw"]
    if had_light and (record["target"] < _NEARLY_BLACK or not record["power"]):
        logging.getLogger(__name__).warning(
            "%s: is %s, as its budget is only %.3g of its power; raise --power or --power_mw",
            *(record["output"], "nearly black" if record["power"] else "black", record["target"]),
        )
    if caveat := power_caveat(settings.display):
        record = record | {"power_caveat": caveat}
    if settings.json:
        print(json.dumps(record), flush=True)
        return
    line = (
        "{output}: {power:.1%} of the dynamic power; "
        "{total_mw:.0f} mW in all, down from {original_total_mw:.0f}"
    ) + (caveat and " ({power_caveat})")
    preview = f"; preview in {record['preview']}" if "preview" in record else ""
    print(line.format(**record) + preview, file=sys.stderr)


def _encode_within(
    result: Result, budget_mw: float, display: Display, name: str, suffix: str
) -> tuple[bytes, float]:
    """Returns a file's content and its power, dimming further if the format adds light."""
    share, dimmed = 1.0, result
    for attempt in range(12):
        content, used_mw = images.encode(dimmed.image, suffix), dimmed.dynamic_mw
        if images.is_lossy(suffix):
            used_mw = power_budget.dynamic_mw(images.decode(content, name), display)
        if used_mw <= budget_mw * (search.SAFETY if attempt or images.is_lossy(suffix) else 1):
            return content, used_mw
        share *= budget_mw / used_mw * max(1 - 5e-4 * 2**attempt, 1e-3)
        dimmed = tone_map(result.image, max(share, 1e-9), method="uniform", display=display)
    raise InputError(f"{name}: this format cannot stay within the budget; use .png")


def _compare(
    original: np.ndarray, ours: Result, settings: Settings, backdrop: Backdrop
) -> np.ndarray:
    from lowpowar_jax._src.mapping import previews

    display = settings.display
    dimmed = tone_map(original, min(max(ours.power, 1e-9), 1), method="uniform", display=display)

    def shown(image: np.ndarray) -> np.ndarray:
        return fitting.fit(image, min(max(image.shape[:2]), _LARGEST_PREVIEW))

    panels = {
        f"{label}, {result.power:.0%} ({result.total_mw:.0f} mW)": shown(result.image)
        for label, result in (("uniform dimming", dimmed), (settings.method, ours))
    }
    original = shown(original)
    sheet = previews.comparison(original, panels, ours.power, backdrop.behind(original), display)
    return previews.with_power_caveat(sheet, display)
