"""Maps one image to files that meet the budget when they are read back."""

import dataclasses
import sys
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.cli import jobs, map_frames, map_report
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, images, scenes
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.mapping.tone_map import Result, tone_map
from lowpowar_jax._src.render import power_budget, search

_LARGEST_PREVIEW = 1600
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
    """Writes a file, and perhaps a frame and a preview, for each power, and reports them."""
    display, suffix = settings.display, job.output.suffix
    if settings.method not in _QUICK_METHODS:
        print(f"{job.source}: running {settings.method} (a first run compiles)", file=sys.stderr)
    storable = original if images.holds_16_bits(suffix) else fitting.to_bytes(original)
    nits = float(np.float32(color.weigh(*backdrop.mean_nits)))
    shares = [
        checks.resolve_auto(power, nits, settings.reference_ratio_at(power), display)
        for power in settings.powers
    ]
    results = tone_map(
        storable,
        shares,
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
    for power, share, result in zip(settings.powers, shares, results, strict=True):
        output = jobs.at_power(job.output, power, settings.powers)
        budget_mw = min(share * original_mw, cap_mw)
        sent = result if storable is original else _within(result, budget_mw, display)
        content, used_mw = _encode_within(sent, budget_mw, display, str(output), suffix)
        atomic.write(output, content)
        if display.brightness_control:  # The panel is sent the frame, and not this file.
            used_mw = sent.dynamic_mw
        powers: dict[str, Any] = {
            "power": used_mw / (original_mw or 1),
            "dynamic_mw": used_mw,
            "total_mw": used_mw + display.static_mw,
        }
        record = {
            "input": str(job.source),
            "output": str(output),
            "method": settings.method,
            "target": budget_mw / original_mw if original_mw else share,
            **powers,
            "original_total_mw": original_mw + display.static_mw,
            "background_nits": nits,
            "brightness": sent.brightness,
        }
        if job.frame:
            record["frame"] = str(frame := jobs.at_power(job.frame, power, settings.powers))
            atomic.write(frame, images.encode(sent.frame, frame.suffix))
        if job.preview:
            record["preview"] = str(preview := jobs.at_power(job.preview, power, settings.powers))
            picture = _compare(original, dataclasses.replace(sent, **powers), settings, backdrop)
            atomic.write(preview, images.encode(picture, preview.suffix))
        map_report.report(record, settings)


def _within(result: Result, budget_mw: float, display: Display) -> Result:
    """Takes back any light that rounding the input to 8 bits has added."""
    excess = result.dynamic_mw / (search.SAFETY * budget_mw) if result.dynamic_mw else 0.0
    if excess <= 1:
        return result
    dimmed = tone_map(result.image, 1 / excess, method="uniform", display=display)
    if not display.brightness_control:
        return dimmed
    brightness, dynamic_mw = result.brightness / excess, result.dynamic_mw / excess
    return dataclasses.replace(
        dimmed, frame=result.frame, brightness=brightness, dynamic_mw=dynamic_mw
    )


def _encode_within(
    result: Result, budget_mw: float, display: Display, name: str, suffix: str
) -> tuple[bytes, float]:
    """Returns a file's content and its power, dimming further if the format adds light."""
    if not images.is_lossy(suffix):
        return images.encode(result.image, suffix), result.dynamic_mw
    share, dimmed = 1.0, result
    for attempt in range(12):
        content = images.encode(dimmed.image, suffix)
        used_mw = power_budget.dynamic_mw(images.decode(content, name), display)
        if used_mw <= search.SAFETY * budget_mw:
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

    def label(method: str, result: Result) -> str:
        share, total = map_report.percent(result.power), map_report.milliwatts(result.total_mw)
        return f"{method}, {share} ({total})"

    panels = {
        label(method, x): map_frames.emitted(x.frame, x.brightness, display, _LARGEST_PREVIEW)
        for method, x in (("uniform dimming", dimmed), (settings.method, ours))
    }
    original = fitting.fit(original, min(max(original.shape[:2]), _LARGEST_PREVIEW))
    sheet = previews.comparison(original, panels, ours.power, backdrop.behind(original), display)
    return previews.with_power_caveat(sheet, display)
