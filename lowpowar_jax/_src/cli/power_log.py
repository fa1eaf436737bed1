"""Each frame's power: as a table, a plot and a summary."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.cli import jobs, report
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, plots, tables
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.presets import power_caveat

_VERSION = 1
_FAINT = 0.05  # Of the original's power. A smaller budget shows only on a logarithmic axis.


class Entry(NamedTuple):
    """One frame. Powers are dynamic: `dynamic_mw` is the panel's, and `file_mw` the output's."""

    seconds: float
    background_nits: float
    original_mw: float
    budget_mw: float
    dynamic_mw: float
    file_mw: float
    brightness: float


def check(path: Path) -> None:
    """Raises now what would otherwise be raised after the last frame."""
    if path.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"--power_log={path}: end it in .csv or .json")
    with local.naming("--power_log"):
        plots.lines({}, xlabel="", ylabel="")


def add_to(job: jobs.Job, settings: Settings) -> jobs.Job:
    """Names a clip's log and plot. Frames get a log unasked, as they need their brightness."""
    if path := settings.power_log:
        return job._replace(power_log=path, power_plot=path.with_suffix(".png"))
    if job.frame and settings.display.brightness_control:
        return job._replace(power_log=job.frame.with_suffix(".csv"))
    return job


def write_table(path: Path, entries: list[Entry], display: Display) -> None:
    # The mark is a number, like every other cell.
    mark = {"mw_from_another_device": 1} if power_caveat(display) else {}
    rows = []
    for index, entry in enumerate(entries):
        row = {"frame": index, **entry._asdict(), "total_mw": entry.dynamic_mw + display.static_mw}
        row["brightness"] = row.pop("brightness")  # After the columns that older logs have.
        rows.append(row | mark)
    if path.suffix.lower() == ".csv":
        tables.write_csv(path, rows)
    else:
        atomic.write(path, json.dumps({"version": _VERSION, "frames": rows}, indent=1) + "\n")


def write_plot(path: Path, entries: list[Entry], display: Display) -> None:
    seconds, _, original, budget, mapped, *_ = np.array(entries).T
    powers = {"original": original, "budget": budget, "mapped": mapped}
    series = {name: (seconds, milliwatts) for name, milliwatts in powers.items()}
    is_faint = bool(0 < np.median(budget) < _FAINT * original.max())
    title = power_caveat(display)
    chart = plots.lines(series, xlabel="Time (s)", ylabel="Dynamic mW", log_y=is_faint, title=title)
    atomic.write(path, chart)


def summarise(entries: list[Entry], static_mw: float) -> report.Figures:
    """Returns means over the frames, and how far the file's frames exceed their budgets."""
    _, nits, original, budget, mapped, stored, brightness = np.array(entries).T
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
        "brightness": brightness.mean(),
        "file_frames_over": int(np.sum(stored > budget)),
        "file_excess": max(excess.max(), 0.0),
        "file_excess_mw": max((stored - budget).max(), 0.0),
    }
