"""A comparison's rows, one for each case and method, and their gains and savings of power."""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

Row = dict[str, Any]
Status = Literal["interpolated", "above range", "below range"]

UNIFORM = "uniform"
CASE = ("image", "background", "ratio", "power")

_TAIL = 0.025  # On each side of a 95% interval.
_RESAMPLES = 2000


class Measure(NamedTuple):
    """A score of quality.

    Attributes:
      column: its name in the tables.
      name: its name in a sentence.
      sign: 1 if higher is better, and -1 if lower is.
      prefix: of its columns of gain and savings.
      decides: whether the report's verdict and the savings of power go by it.
    """

    column: str
    name: str
    sign: int
    prefix: str
    decides: bool = True

    @property
    def gain(self) -> str:
        return f"{self.prefix}gain"


_BUILT_IN = [
    Measure("jod", "JOD", 1, ""),
    Measure("contrast_error", "perceived contrast", -1, "contrast_"),
    Measure("psnr", "PSNR (dB)", 1, "psnr_", decides=False),
    Measure("lpips", "LPIPS", -1, "lpips_", decides=False),
    Measure("milo", "MILO", -1, "milo_", decides=False),
    Measure("pq_lpips", "PQ-LPIPS", -1, "pq_lpips_", decides=False),
    Measure("pq_milo", "PQ-MILO", -1, "pq_milo_", decides=False),
]
MEASURES = {each.column: each for each in _BUILT_IN}


def measure(column: str) -> Measure:
    """Returns the built-in measure of that name, or else a user's, by which higher is better."""
    return MEASURES.get(column) or Measure(column, column, 1, f"{column}_")


def measures(rows: Iterable[Row]) -> list[Measure]:
    """Returns the measures whose gains the rows have, the built-in ones first."""
    found = columns(rows)
    return [each for each in map(measure, dict.fromkeys([*MEASURES, *found])) if each.gain in found]


def columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def group(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    """Splits by ratio or power in rising order, and by any other column in order of appearance."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.get(column), []).append(row)
    return dict(sorted(groups.items())) if column in ("ratio", "power") else groups


def where(rows: Iterable[Row], **cells: object) -> list[Row]:
    return [row for row in rows if all(row[column] == cell for column, cell in cells.items())]


def mean(rows: Iterable[Row], column: str) -> float:
    # Its sum is exact, so equal scores give equal means, whatever their order.
    return statistics.fmean(row[column] for row in rows)


def means(rows: Iterable[Row], column: str, by: str) -> dict[Any, float]:
    return {key: mean(some, column) for key, some in group(rows, by).items()}


def with_gains(rows: Sequence[Row], baseline: str, taken: Iterable[Measure]) -> list[Row]:
    """Adds by how much each row beats the baseline's row of the same case, by each measure."""
    baselines = {tuple(map(row.get, CASE)): row for row in where(rows, method=baseline)}
    added = [dict(row) for row in rows]
    for each in taken:
        for row in added:
            other = baselines[tuple(map(row.get, CASE))]
            row[each.gain] = each.sign * row[each.column] - each.sign * other[each.column]
    return added


def mean_gains(rows: Sequence[Row], baseline: str) -> list[Row]:
    """Returns the rows of gains.csv, given those of `with_gains`."""
    conditions: dict[tuple[str, float, float], list[Row]] = {}
    for row in rows:
        if row["method"] != baseline:
            conditions.setdefault((row["method"], row["ratio"], row["power"]), []).append(row)
    found = []
    for (method, ratio, power), some in conditions.items():
        for each in measures(some):
            gain, low, high = mean_gain(some, each)
            found.append(
                {"method": method, "metric": each.column, "ratio": ratio, "power": power}
                | {"mean": gain, "low": low, "high": high}
                | {"baseline": baseline, "images": len(group(some, "image"))}
            )
    return found


def mean_gain(rows: Iterable[Row], by: Measure) -> tuple[float, float, float]:
    """Returns the mean gain of one method in one condition, and the ends of its interval."""
    # One image's backgrounds are not independent, so the image is what is resampled.
    gains = list(means(rows, by.gain, "image").values())
    return statistics.fmean(gains), *interval(gains)


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Returns a 95% bootstrap interval for the mean. One value gives none, and so NaN twice."""
    count = len(values)
    if count < 2 or not np.isfinite(values).all():
        return math.nan, math.nan
    centre = statistics.fmean(values)
    # A fixed seed and order give the same interval in every run.
    resamples = np.random.default_rng(0).choice(np.sort(values) - centre, (_RESAMPLES, count))
    offsets = np.quantile(resamples.mean(1), [_TAIL, 1 - _TAIL])
    # The percentiles alone are too close when the values are few: resampling understates their
    # variance, and ignores that it is estimated. These two factors make up for that.
    bessel = math.sqrt(count / (count - 1))
    student = special.stdtrit(count - 1, _TAIL) / special.ndtri(_TAIL)
    low, high = (centre + bessel * student * offsets).tolist()
    return low, high


def savings(rows: Sequence[Row], baseline: str, measures: Sequence[Measure]) -> list[Row]:
    """Returns the rows of savings.csv: one for each ratio, other method and budget."""
    found = []
    for ratio, at_ratio in group(rows if measures else [], "ratio").items():
        methods = group(at_ratio, "method")
        curve = list(group(methods.pop(baseline), "power").values())
        for method, of_method in methods.items():
            for power, point in group(of_method, "power").items():
                row = {"method": method, "ratio": ratio, "power": power, "scenes": len(point)}
                row["power_used"] = mean(point, "power_used")
                for measure in measures:
                    row |= _saving(point, curve, measure)
                found.append(row)
    return found


def power_for(score: float, curve: Sequence[tuple[float, float]]) -> tuple[float | None, Status]:
    """Returns the least power that reaches `score`, on lines between `(power, score)` points.

    Nothing is extrapolated: a score that is better or worse than all of the curve's has no power.
    """
    points = sorted(curve)
    least_power, its_score = points[0]
    if score <= its_score:
        return (least_power, "interpolated") if score == its_score else (None, "below range")
    for (power_0, low), (power_1, high) in itertools.pairwise(points):
        if score <= high:
            return power_0 + (power_1 - power_0) * (score - low) / (high - low), "interpolated"
    return None, "above range"


def _saving(point: Sequence[Row], curve: Sequence[Sequence[Row]], measure: Measure) -> Row:
    """Takes a method's rows at one budget, and the baseline's at each of its budgets."""
    score = mean(point, measure.column)

    def needed_by_baseline(cost: str) -> tuple[float | None, Status]:
        points = [(mean(each, cost), measure.sign * mean(each, measure.column)) for each in curve]
        return power_for(measure.sign * score, points)

    power, status = needed_by_baseline("power_used")
    total_mw, _ = needed_by_baseline("total_mw")
    cells = {
        "baseline_power": power,
        "saved": 1 - mean(point, "power_used") / power if power else None,
        "status": status,
        "saved_total": 1 - mean(point, "total_mw") / total_mw if total_mw else None,
    }
    return {measure.column: score} | {measure.prefix + name: x for name, x in cells.items()}
