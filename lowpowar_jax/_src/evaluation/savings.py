"""The power that a method saves, against uniform dimming to the same score."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from lowpowar_jax._src.evaluation import results
from lowpowar_jax._src.evaluation.results import BASELINE, MEASURES, Result, Row

Status = Literal["interpolated", "above range", "below range", "no baseline"]


class Saving(NamedTuple):
    """One method at one ratio and one budget, averaged over the scenes it shares with the baseline.

    Attributes:
      power: the budget.
      power_used: what the method drew, or the budget if that was not recorded.
      baseline_power: the least power at which the baseline reaches the method's score.
      saved: 1 - power_used / baseline_power.
      status: `baseline_power` and the savings are None unless this is "interpolated". "above range"
        and "below range" mean that the score is better or worse than all of the baseline's.
      saved_total: the same share of total power, static included, if that was recorded.
    """

    method: str
    ratio: float
    power: float
    scenes: int
    power_used: float
    score: float
    baseline_power: float | None
    saved: float | None
    status: Status
    saved_total: float | None


class _Match(NamedTuple):
    """Where a score lies on the baseline's curve, as in `Saving`."""

    baseline_power: float | None
    saved: float | None
    status: Status


def at_equal_score(rows: Iterable[Row], metric: str = "jod") -> list[Saving]:
    """Returns a saving for each other method, ratio and power that has a finite score."""
    scored = [r for r in results.parse(rows) if math.isfinite(r.metrics.get(metric, math.nan))]
    savings = []
    for at_ratio in results.group(scored, "ratio").values():
        methods = results.group(at_ratio, "method")
        curve = list(results.group(methods.pop(BASELINE, []), "power").values())
        for each in methods.values():
            savings += [_saving(p, curve, metric) for p in results.group(each, "power").values()]
    return savings


def power_for(score: float, curve: Sequence[tuple[float, float]]) -> tuple[float | None, Status]:
    """Returns the least power that reaches `score`, on lines between `(power, score)` points."""
    points = sorted(curve)
    if not points:
        return None, "no baseline"
    least_power, its_score = points[0]
    if score <= its_score:
        return (least_power, "interpolated") if score == its_score else (None, "below range")
    for (power_0, low), (power_1, high) in itertools.pairwise(points):
        if score <= high:
            return power_0 + (power_1 - power_0) * (score - low) / (high - low), "interpolated"
    return None, "above range"


def as_rows(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Returns a row for each method, ratio and power, with both measures side by side."""
    merged: dict[tuple[Any, ...], dict[str, Any]] = {}
    for metric, measure in MEASURES.items():
        for saving in at_equal_score(rows, metric):
            names = [*Saving._fields[:5], metric, *(measure.prefix + n for n in Saving._fields[6:])]
            key = saving.method, saving.ratio, saving.power
            merged.setdefault(key, {}).update(zip(names, saving, strict=True))
    return list(merged.values())


def shares(row: Row, prefix: str) -> tuple[str, str]:
    """Spells the savings of dynamic and of total power in one of `as_rows`; either may be empty."""
    status, saved, total = (row.get(prefix + name) for name in ("status", "saved", "saved_total"))
    if saved is None:
        return status if status in ("above range", "below range") else "–", ""
    return f"{saved:z.1%}", "" if total is None else f"{total:z.1%}"


def as_tables(
    rows: Sequence[Row], cell: Callable[[str, str], str]
) -> Iterator[tuple[list[str], list[list[str]]]]:
    """Yields a table for each measure and ratio: methods by budgets, each `cell(*shares)`."""
    for metric, measure in MEASURES.items():
        for ratio in sorted({row["ratio"] for row in rows if metric in row}):
            cells = {
                (row["method"], row["power"]): cell(*shares(row, measure.prefix))
                for row in rows
                if row["ratio"] == ratio
            }
            powers = sorted({power for _, power in cells})
            methods = dict.fromkeys(method for method, _ in cells)
            title = f"Saved at equal {measure.name}, {ratio:g}:1"
            lines = [[method, *(cells.get((method, p), "–") for p in powers)] for method in methods]
            yield [title, *(f"At {100 * power:g}%" for power in powers)], lines


def _saving(point: list[Result], curve: list[list[Result]], metric: str) -> Saving:
    # Scenes differ in score far more than methods do, so every mean must be over the same ones.
    shared = set.intersection(*({r.scene for r in each} for each in (point, *curve)))
    if shared:
        point, *curve = ([r for r in each if r.scene in shared] for each in (point, *curve))
    sign, score = MEASURES[metric].sign, _mean(point, metric)

    def against_curve(cost: str) -> _Match:
        points = [(_mean(each, cost), sign * _mean(each, metric)) for each in curve if shared]
        needed, status = power_for(sign * score, points)
        return _Match(needed, 1 - _mean(point, cost) / needed if needed else None, status)

    total = against_curve("total_mw").saved if "total_mw" in point[0].metrics else None
    _, ratio, power, method, _ = point[0]
    used = _mean(point, "power_used")
    return Saving(
        method, ratio, power, len(point), used, score, *against_curve("power_used"), total
    )


def _mean(point: Sequence[Result], name: str) -> float:
    # An exact sum makes equal scores give equal means, whatever their order.
    return math.fsum(r.metrics.get(name, r.power) for r in point) / len(point)
