"""Tells the user of each result."""

import json
import logging
import sys
from typing import Any

import numpy as np

from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.light.presets import power_caveat

_NEARLY_BLACK = 1e-3  # At this share of the power, white is code 3.
_FILES = {"frame": "frame", "preview": "preview", "power_log": "log"}


def report(record: dict[str, Any], settings: Settings) -> None:
    """Prints one result: as JSON on stdout, or in words on stderr."""
    has_control = settings.display.brightness_control
    if record["original_total_mw"] > record["total_mw"]:
        _remark_on_darkness(record, has_control)
    if caveat := power_caveat(settings.display):
        record = record | {"power_caveat": caveat}
    if settings.json:
        print(json.dumps(record), flush=True)
        return
    parts = [
        f"{record['output']}: {percent(record['power'], 3)} of the dynamic power",
        f"{milliwatts(record['total_mw'])} in all, down from "
        + _rounded(record["original_total_mw"], 3)
        + (caveat and f" ({caveat})"),
    ]
    if has_control:
        parts.append(f"{'mean ' * ('frames' in record)}brightness {record['brightness']:.5g}")
    parts += [f"{name} in {record[key]}" for key, name in _FILES.items() if key in record]
    print("; ".join(parts), file=sys.stderr)


def milliwatts(value: float) -> str:
    return f"{_rounded(value, 3)} mW"


def percent(share: float, digits: int = 2) -> str:
    return f"{_rounded(100 * share, digits)}%"


def _rounded(value: float, digits: int) -> str:
    """Keeps that many significant digits, and all those before the point."""
    exponent = int(np.format_float_scientific(value, digits - 1).partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0) if value else 0}f}"


def _remark_on_darkness(record: dict[str, Any], has_control: bool) -> None:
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
