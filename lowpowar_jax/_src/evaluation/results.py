"""Tables of results: one row for each image, background, ratio, power and method."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from lowpowar_jax._src.errors import InputError

Row = Mapping[str, Any]

BASELINE = "uniform"
CASE = ("image", "background", "ratio", "power")
_KEYS = (*CASE, "method")
_NOT_METRICS = (*_KEYS, "version", "display")


class Measure(NamedTuple):
    """A score that methods are ranked by. `sign` is 1 if higher is better, and else -1."""

    name: str
    sign: int
    prefix: str  # Of its columns of gain and savings.

    @property
    def gain(self) -> str:
        return f"{self.prefix}gain"


MEASURES = {
    "jod": Measure("JOD", 1, ""),
    "contrast_error": Measure("perceived contrast", -1, "contrast_"),
}


class Scene(NamedTuple):
    image: str
    background: str


class Result(NamedTuple):
    scene: Scene
    ratio: float
    power: float
    method: str
    metrics: dict[str, float]


def parse(rows: Iterable[Row]) -> list[Result]:
    """Takes the numeric cells that name nothing as metrics. Numbers may be text, as in CSV."""
    results = {}
    for index, row in enumerate(rows, 1):
        if missing := [key for key in _KEYS if row.get(key) in (None, "")]:
            raise InputError(f"result {index} has no {', '.join(missing)}")
        values = {name: _number(cell) for name, cell in row.items()}
        ratio, power = values["ratio"], values["power"]
        if ratio is None or power is None or not (ratio > 0 and 0 < power <= 1):
            raise InputError(
                f"result {index} needs a positive ratio and a power from 0 to 1, "
                f"not {row['ratio']!r} and {row['power']!r}"
            )
        metrics = {k: v for k, v in values.items() if v is not None and k not in _NOT_METRICS}
        scene, method = Scene(str(row["image"]), str(row["background"])), str(row["method"])
        key = scene, ratio, power, method
        if key in results:
            raise InputError(
                f"result {index} repeats an earlier one: {(*scene, ratio, power, method)}"
            )
        results[key] = Result(*key, metrics)
    return list(results.values())


def with_gains(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Adds by how much each row beats uniform dimming in the same case, by each measure."""
    dimmed = {tuple(map(row.get, CASE)): row for row in rows if row["method"] == BASELINE}
    added = [dict(row) for row in rows]
    for row in added:
        baseline = dimmed.get(tuple(map(row.get, CASE)), {})
        for metric, measure in MEASURES.items():
            if metric in row and metric in baseline:
                row[measure.gain] = measure.sign * (row[metric] - baseline[metric]) + 0.0
    return added


def group(results: Iterable[Result], field: str) -> dict[Any, list[Result]]:
    """Splits by ratio or power in rising order, or by method in order of appearance."""
    groups = collections.defaultdict(list)
    for result in results:
        groups[getattr(result, field)].append(result)
    return dict(groups if field == "method" else sorted(groups.items()))


def by_display(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Splits rows by their display. Those of a comparison on one display are under ""."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.get("display", ""), []).append(row)
    return groups


def power_notes(rows: Iterable[Row]) -> list[str]:
    """Returns a sentence for each display whose milliwatts are not its own."""
    return [
        f"Every figure of power {f'for {label}' if label else 'here'} uses {caveat}."
        for label, each in by_display(rows).items()
        if (caveat := each[0].get("power_caveat"))
    ]


def mean(results: Sequence[Result], metric: str) -> float | None:
    """Averages over the results that have the metric. A NaN or an infinity shows in the mean."""
    values = [result.metrics[metric] for result in results if metric in result.metrics]
    return sum(values) / len(values) if values else None


def condition(power: float, ratio: float) -> str:
    return f"{100 * power:g}% power and {ratio:g}:1"


def _number(cell: Any) -> float | None:
    if isinstance(cell, bool):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None
