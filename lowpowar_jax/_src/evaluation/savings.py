"""The power that a method saves, against uniform dimming to the same ColorVideoVDP score."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from lowpowar_jax._src.evaluation import results
from lowpowar_jax._src.evaluation.results import Result, Row

Status = Literal["interpolated", "above range", "below range", "no baseline"]


class Saving(NamedTuple):
    """One method at one ratio and one budget, averaged over the scenes it shares with the baseline.

    Attributes:
      power: the budget.
      power_used: what the method drew, or the budget if that was not recorded.
      baseline_power: the least power at which the baseline reaches the method's JOD.
      saved: 1 - power_used / baseline_power.
      status: `baseline_power` and `saved` are None unless this is "interpolated". "above range" and
        "below range" mean that the JOD lies beyond the baseline's measured curve.
    """

    method: str
    ratio: float
    power: float
    scenes: int
    jod: float
    power_used: float
    baseline_power: float | None
    saved: float | None
    status: Status


def at_equal_jod(rows: Iterable[Row], *, baseline: str = "uniform") -> list[Saving]:
    """Returns a saving for each other method, ratio and power that has a finite `jod`."""
    scored = [r for r in results.parse(rows) if math.isfinite(r.metrics.get("jod", math.nan))]
    savings = []
    for at_ratio in results.group(scored, "ratio").values():
        methods = results.group(at_ratio, "method")
        curve = list(results.group(methods.pop(baseline, []), "power").values())
        for of_method in methods.values():
            savings += [_saving(p, curve) for p in results.group(of_method, "power").values()]
    return savings


def power_for(jod: float, curve: Sequence[tuple[float, float]]) -> tuple[float | None, Status]:
    """Returns the least power that reaches `jod`, on lines between `(power, jod)` points."""
    points = sorted(curve)
    if not points:
        return None, "no baseline"
    if jod <= points[0][1]:
        return (points[0][0], "interpolated") if jod == points[0][1] else (None, "below range")
    for (power_0, jod_0), (power_1, jod_1) in itertools.pairwise(points):
        if jod <= jod_1:
            return power_0 + (power_1 - power_0) * (jod - jod_0) / (jod_1 - jod_0), "interpolated"
    return None, "above range"


def as_tables(found: Sequence[Saving]) -> Iterator[tuple[float, list[str], list[list[str]]]]:
    """Yields each ratio with a header and rows: a row for each method, a column for each budget."""
    for ratio in sorted({saving.ratio for saving in found if saving.status != "no baseline"}):
        cells = {
            (s.method, s.power): s.status if s.saved is None else f"{s.saved:z.1%}"
            for s in found
            if s.ratio == ratio
        }
        powers = sorted({power for _, power in cells})
        methods = dict.fromkeys(method for method, _ in cells)
        rows = [[method, *(cells.get((method, p), "–") for p in powers)] for method in methods]
        yield ratio, ["Method", *(f"At {100 * power:g}%" for power in powers)], rows


def _saving(point: list[Result], curve: list[list[Result]]) -> Saving:
    # Scenes differ in JOD far more than methods do, so every mean must be over the same ones.
    shared = set.intersection(*({r.scene for r in each} for each in (point, *curve)))
    if shared:
        point, *curve = ([r for r in each if r.scene in shared] for each in (point, *curve))
    power_used, jod = _centre(point)
    needed, status = power_for(jod, [_centre(each) for each in curve] if shared else [])
    saved = 1 - power_used / needed if needed else None
    _, ratio, power, method, _ = point[0]
    return Saving(method, ratio, power, len(point), jod, power_used, needed, saved, status)


def _centre(point: Sequence[Result]) -> tuple[float, float]:
    # An exact sum makes equal scores give equal means, whatever their order.
    power = math.fsum(r.metrics.get("power_used", r.power) for r in point)
    return power / len(point), math.fsum(r.metrics["jod"] for r in point) / len(point)
