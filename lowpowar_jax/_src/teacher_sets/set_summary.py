"""What a teacher set holds: counts, and mean quality against power."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from etils import epath

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import plots
from lowpowar_jax._src.teacher_sets import manifest, paths, records

_COLUMNS = ("power", "jod", "uniform_jod")


def summarize(folder: epath.Path, report: Callable[[str], None]) -> dict[str, Any]:
    """Averages the samples that did not diverge, reading one record at a time."""
    settings, _ = manifest.read(folder)
    counts = np.zeros((len(settings.background_nits), len(settings.powers)), int)
    totals, images = np.zeros((len(_COLUMNS), *counts.shape)), 0
    for name in records.names(folder):
        try:
            samples = records.read(folder, name, settings).samples
        except InputError as error:
            report(str(error))
            continue
        totals += np.where(samples.ok, [getattr(samples, column) for column in _COLUMNS], 0.0)
        counts += np.asarray(samples.ok, bool)
        images += 1
    means = totals / np.where(counts > 0, counts, np.nan)
    return {
        "version": manifest.VERSION,
        "images": images,
        "samples": int(counts.sum()),
        "diverged": int(images * counts.size - counts.sum()),
        "targets": list(settings.powers),
        "backgrounds": [
            {
                "nits": nits,
                "label": f"{settings.display.peak_nits / nits:.4g}:1" if nits else "dark",
                **{name: _plain(mean[index]) for name, mean in zip(_COLUMNS, means, strict=True)},
            }
            for index, nits in enumerate(settings.background_nits)
        ],
    }


def write(folder: epath.Path, summary: dict[str, Any]) -> None:
    paths.write(folder / "summary.json", (json.dumps(summary, indent=2) + "\n").encode())


def plot(summary: dict[str, Any]) -> bytes:
    series = {}
    for row in summary["backgrounds"]:
        for label, power, jod in (
            (row["label"], row["power"], row["jod"]),
            (f"{row['label']}, uniform", summary["targets"], row["uniform_jod"]),
        ):
            series[label] = (100 * np.array(power, float), np.array(jod, float))
    title = f"Mean of {summary['images']} images"
    return plots.lines(series, xlabel="Dynamic power (%)", ylabel="Quality (JOD)", title=title)


def text(summary: dict[str, Any]) -> str:
    counts = "{images} images, {samples} samples, {diverged} diverged".format(**summary)
    lines = [f"{counts}; {len(summary['skipped'])} images skipped"]
    if is_scored(summary):
        lines.append(f"{'JOD at':<10}" + "".join(f"{100 * p:>6.3g}%" for p in summary["targets"]))
        for row in summary["backgrounds"]:
            scores = np.array(row["jod"], float)
            lines.append(f"{row['label']:<10}" + "".join(f"{jod:>7.2f}" for jod in scores))
    return "\n".join(lines)


def is_scored(summary: dict[str, Any]) -> bool:
    return any(jod is not None for row in summary["backgrounds"] for jod in row["jod"])


def _plain(values: np.ndarray) -> list[float | None]:
    return [round(value, 5) if math.isfinite(value) else None for value in values.tolist()]
