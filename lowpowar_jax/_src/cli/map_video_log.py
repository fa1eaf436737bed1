"""Each frame's power: as a table, a plot and a summary."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, plots, tables
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.presets import power_caveat

_VERSION = 1


class Entry(NamedTuple):
    """One frame. Powers are dynamic: `dynamic_mw` went to the encoder and `file_mw` came back."""

    seconds: float
    background_nits: float
    original_mw: float
    budget_mw: float
    dynamic_mw: float
    file_mw: float


def check(path: Path) -> None:
    """Raises now what would otherwise be raised after the last frame."""
    if path.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"--power_log={path}: end it in .csv or .json")
    try:
        plots.lines({}, xlabel="", ylabel="")
    except InputError as error:
        raise InputError(f"--power_log: {error}") from error


def plot_path(path: Path) -> Path:
    return path.with_suffix(".png")


def write(path: Path, entries: list[Entry], display: Display) -> None:
    """Writes the table, and the plot beside it."""
    caveat = power_caveat(display)
    mark = {"mw_from_another_device": 1} if caveat else {}  # A number, like every other cell.
    rows = [
        {"frame": index, **entry._asdict(), "total_mw": entry.dynamic_mw + display.static_mw} | mark
        for index, entry in enumerate(entries)
    ]
    if path.suffix.lower() == ".csv":
        tables.write_csv(path, rows)
    else:
        atomic.write(path, json.dumps({"version": _VERSION, "frames": rows}, indent=1) + "\n")
    seconds, _, original, budget, mapped, _ = np.array(entries).T
    powers = {"original": original, "budget": budget, "mapped": mapped}
    series = {name: (seconds, milliwatts) for name, milliwatts in powers.items()}
    plot = plots.lines(series, xlabel="Time (s)", ylabel="Dynamic mW", title=caveat)
    atomic.write(plot_path(path), plot)


def summary(entries: list[Entry], static_mw: float) -> dict[str, object]:
    """Returns means over the frames, and how far the file's frames exceed their budgets."""
    _, nits, original, budget, mapped, stored = np.array(entries).T
    excess = np.divide(stored - budget, budget, out=np.zeros_like(budget), where=budget > 0)
    return {
        "frames": len(entries),
        "target": budget.sum() / (original.sum() or 1),
        "power": mapped.sum() / (original.sum() or 1),
        "dynamic_mw": mapped.mean(),
        "total_mw": mapped.mean() + static_mw,
        "peak_total_mw": mapped.max() + static_mw,
        "original_total_mw": original.mean() + static_mw,
        "background_nits": nits.mean(),
        "file_frames_over": int(np.sum(stored > budget)),
        "file_excess": max(excess.max(), 0.0),
        "file_excess_mw": max((stored - budget).max(), 0.0),
    }
