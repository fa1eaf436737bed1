"""Tells the user of each result."""

import json
import logging
import sys
from typing import TypedDict

import numpy as np

from lowpowar_jax._src.cli.jobs import Job
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.light.presets import power_caveat

_NEARLY_BLACK = 1e-3  # At this share of the power, white is code 3.


class Figures(TypedDict, total=False):
    """One result, as `--json` prints it beside its files. A clip's are means over its frames."""

    target: float
    power: float
    dynamic_mw: float
    total_mw: float
    original_total_mw: float
    background_nits: float
    brightness: float
    jod: float
    dark_mode_power: float
    power_caveat: str
    # Only a clip has the rest.
    frames: int
    peak_total_mw: float
    file_frames_over: int
    file_excess: float
    file_excess_mw: float


def print_result(job: Job, figures: Figures, settings: Settings, page_mw: list[float]) -> None:
    """Prints one result: as JSON on stdout, or in words on stderr.

    In dark mode, its shares are first made those of the original, whose frames drew `page_mw`.
    """
    has_control = settings.display.brightness_control
    if figures["original_total_mw"] > figures["total_mw"]:
        _remark_on_darkness(job, figures, has_control)
    if page_mw:
        static_mw, original_mw = settings.display.static_mw, float(np.mean(page_mw))
        dark_mw = figures["original_total_mw"] - static_mw
        figures["dark_mode_power"] = dark_mw / original_mw if original_mw else 1.0
        figures["power"] *= figures["dark_mode_power"]
        figures["target"] *= figures["dark_mode_power"]
        figures["original_total_mw"] = original_mw + static_mw
    if caveat := power_caveat(settings.display):
        figures["power_caveat"] = caveat
    if settings.json:
        names = {"input": job.source, "output": job.output, "method": settings.method}
        print(json.dumps({**names, **figures, **job.files()}, default=str), flush=True)
        return
    parts = [
        f"{job.output}: {percent(figures['power'], 3)} of the dynamic power",
        f"{milliwatts(figures['total_mw'])} in all, down from "
        + _format_digits(figures["original_total_mw"], 3)
        + (f" ({caveat})" if caveat else ""),
    ]
    if "jod" in figures:
        parts.append(f"{figures['jod']:.3f} JOD")
    if "dark_mode_power" in figures:
        parts.append(f"dark mode alone uses {percent(figures['dark_mode_power'], 3)}")
    if has_control:
        name = "mean brightness" if "frames" in figures else "brightness"
        parts.append(f"{name} {figures['brightness']:.5g}")
    files = {"frame": job.frame, "preview": job.preview, "log": job.power_log}
    parts += [f"{name} in {path}" for name, path in files.items() if path]
    print("; ".join(parts), file=sys.stderr)
    if figures.get("file_frames_over"):
        line = (
            "{output}: compression puts {file_frames_over} of {frames} frames over budget, by "
            "up to {file_excess_mw:.2g} mW; .mkv is exact"
        )
        print(line.format(output=job.output, **figures), file=sys.stderr)


def milliwatts(value: float) -> str:
    return f"{_format_digits(value, 3)} mW"


def percent(share: float, digits: int = 2) -> str:
    return f"{_format_digits(100 * share, digits)}%"


def _format_digits(value: float, digits: int) -> str:
    """Keeps that many significant digits, and all those before the point."""
    exponent = int(np.format_float_scientific(value, digits - 1).partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0) if value else 0}f}"


def _remark_on_darkness(job: Job, figures: Figures, has_control: bool) -> None:
    if not figures["power"] or (figures["target"] < _NEARLY_BLACK and not has_control):
        logging.getLogger(__name__).warning(
            "%s: is %s, as its budget is only %.3g of its power; raise --power or --power_mw",
            *(job.output, "nearly black" if figures["power"] else "black", figures["target"]),
        )
    elif has_control and figures["target"] < notes.BANDING_POWER and not job.frame:
        notes.once(
            "--output holds the emitted light, which at this power is dark and has few codes; "
            "--frame writes what the panel is sent, which has them all"
        )
