"""What a teacher set holds: counts, and mean quality against power."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lowpowar_jax._src.formats import plots
from lowpowar_jax._src.teacher_sets import manifest, records

NAME = "summary.json"


def summarize(
    folder: str, settings: manifest.Settings, wanted: Sequence[str], gone: Sequence[str]
) -> dict[str, Any]:
    """Averages the samples that did not diverge, and lists the `wanted` images that have none."""
    outcomes = records.survey(folder, records.names(folder), settings)
    counts = np.zeros((len(settings.background_nits), len(settings.powers)), int)
    totals = np.zeros((len(records.SCORES), *counts.shape))
    for outcome in outcomes.values():
        totals += np.where(outcome.ok, outcome.scores, 0.0)
        counts += outcome.ok
    means = dict(zip(records.SCORES, totals / np.where(counts > 0, counts, np.nan), strict=True))
    return {
        "version": manifest.VERSION,
        "images": len(outcomes),
        "samples": int(counts.sum()),
        "diverged": int(len(outcomes) * counts.size - counts.sum()),
        "skipped": [name for name in wanted if name not in outcomes],
        "gone": list(gone),
        "targets": list(settings.powers),
        "backgrounds": [
            {
                "nits": nits,
                "label": f"{settings.display.peak_nits / nits:.4g}:1" if nits else "dark",
                **{name: _to_json(mean[index]) for name, mean in means.items()},
            }
            for index, nits in enumerate(settings.background_nits)
        ],
    }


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


def is_scored(summary: dict[str, Any]) -> bool:
    return any(jod is not None for row in summary["backgrounds"] for jod in row["jod"])


def _to_json(values: np.ndarray) -> list[float | None]:
    return [round(value, 5) if math.isfinite(value) else None for value in values.tolist()]
