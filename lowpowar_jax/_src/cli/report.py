"""Tells the user of each result."""

import json
import logging
import sys
from typing import TypedDict

import numpy as np

from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.light.presets import power_caveat

_NEARLY_BLACK = 1e-3  # At this share of the power, white is code 3.


class Record(TypedDict, total=False):
    """One result, as `--json` prints it. A clip's figures are means over its frames."""

    input: str
    output: str
    method: str
    target: float
    power: float
    dynamic_mw: float
    total_mw: float
    original_total_mw: float
    background_nits: float
    brightness: float
    jod: float
    dark_mode_power: float
    frame: str
    preview: str
    power_caveat: str
    # Only a clip has the rest.
    frames: int
    peak_total_mw: float
    file_frames_over: int
    file_excess: float
    file_excess_mw: float
    power_log: str
    power_plot: str


def print_result(record: Record, settings: Settings, page_mw: list[float]) -> None:
    """Prints one result: as JSON on stdout, or in words on stderr.

    In dark mode, its shares are first made those of the original, whose frames drew `page_mw`.
    """
    has_control = settings.display.brightness_control
    if record["original_total_mw"] > record["total_mw"]:
        _remark_on_darkness(record, has_control)
    if page_mw:
        static_mw, original_mw = settings.display.static_mw, float(np.mean(page_mw))
        dark_mw = record["original_total_mw"] - static_mw
        record["dark_mode_power"] = dark_mw / original_mw if original_mw else 1.0
        record["power"] *= record["dark_mode_power"]
        record["target"] *= record["dark_mode_power"]
        record["original_total_mw"] = original_mw + static_mw
    if caveat := power_caveat(settings.display):
        record["power_caveat"] = caveat
    if settings.json:
        print(json.dumps(record), flush=True)
        return
    parts = [
        f"{record['output']}: {percent(record['power'], 3)} of the dynamic power",
        f"{milliwatts(record['total_mw'])} in all, down from "
        + _format_digits(record["original_total_mw"], 3)
        + (f" ({caveat})" if caveat else ""),
    ]
    if "jod" in record:
        parts.append(f"{record['jod']:.3f} JOD")
    if "dark_mode_power" in record:
        parts.append(f"dark mode alone uses {percent(record['dark_mode_power'], 3)}")
    if has_control:
        name = "mean brightness" if "frames" in record else "brightness"
        parts.append(f"{name} {record['brightness']:.5g}")
    files = {"frame": "frame", "preview": "preview", "log": "power_log"}
    parts += [f"{name} in {record.get(key)}" for name, key in files.items() if key in record]
    print("; ".join(parts), file=sys.stderr)
    if record.get("file_frames_over"):
        line = (
            "{output}: compression puts {file_frames_over} of {frames} frames over budget, by "
            "up to {file_excess_mw:.2g} mW; .mkv is exact"
        )
        print(line.format(**record), file=sys.stderr)


def milliwatts(value: float) -> str:
    return f"{_format_digits(value, 3)} mW"


def percent(share: float, digits: int = 2) -> str:
    return f"{_format_digits(100 * share, digits)}%"


def _format_digits(value: float, digits: int) -> str:
    """Keeps that many significant digits, and all those before the point."""
    exponent = int(np.format_float_scientific(value, digits - 1).partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0) if value else 0}f}"


def _remark_on_darkness(record: Record, has_control: bool) -> None:
    if not record["power"] or (record["target"] < _NEARLY_BLACK and not has_control):
        logging.getLogger(__name__).warning(
            "%s: is %s, as its budget is only %.3g of its power; raise --power or --power_mw",
            *(record["output"], "nearly black" if record["power"] else "black", record["target"]),
        )
    elif has_control and record["target"] < notes.BANDING_POWER and "frame" not in record:
        notes.once(
            "--output holds the emitted light, which at this power is dark and has few codes; "
            "--frame writes what the panel is sent, which has them all"
        )
