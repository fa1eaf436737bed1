"""The power that a method saves, against the baseline at the same score."""

import itertools
from collections.abc import Sequence
from typing import Literal

from lowpowar_jax._src.evaluation.results import Measure, Row, group, mean

Status = Literal["interpolated", "above range", "below range"]


def at_equal_score(rows: Sequence[Row], baseline: str, measures: Sequence[Measure]) -> list[Row]:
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
