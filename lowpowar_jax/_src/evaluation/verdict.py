"""What a comparison shows: who leads, and how clearly. assets/remarks.html qualifies it."""

import math
from collections.abc import Sequence

from lowpowar_jax._src.evaluation import results, summary
from lowpowar_jax._src.evaluation.results import UNIFORM, Measure, Row, group, where

NEGLIGIBLE_GAIN = 0.005  # It would be printed as 0.00.
AHEAD, _UNCLEAR, BEHIND = "ahead", "not clearly ahead", "behind"


class Verdict:
    """Judges the lowest power at the last ratio, by the first measure that decides.

    Attributes:
      measures: those that decide. There are none if the baseline is the only method.
      leader: the method with the best mean, among those that are clearly ahead if any is.
    """

    def __init__(self, rows: Sequence[Row], gains: Sequence[Row], baseline: str) -> None:
        self.rows, self.gains, self.baseline = rows, gains, baseline
        self.baseline_name = "uniform dimming" if baseline == UNIFORM else baseline
        self.power, self.ratio = summary.conditions(rows)[0]
        self.condition = summary.condition(self.power, self.ratio)
        self.measures = [each for each in results.measures(rows) if each.decides and gains]
        self.others = list(group(gains, "method")) if self.measures else []
        self.leader = max(self.others, key=self._rank, default="")

    def here(self, rows: Sequence[Row], method: str, **cells: object) -> list[Row]:
        """Returns a method's rows in the condition that is judged."""
        return where(rows, method=method, power=self.power, ratio=self.ratio, **cells)

    def gain(self, method: str, measure: Measure) -> Row:
        return self.here(self.gains, method, metric=measure.column)[0]

    def gain_by_image(self, method: str, measure: Measure) -> dict[str, float]:
        """Returns the gain on each image, over its backgrounds, from the worst to the best."""
        gains = results.means(self.here(self.rows, method), measure.gain, by="image")
        return dict(sorted(gains.items(), key=lambda item: item[1]))

    def all_gains(self, measure: Measure) -> list[float]:
        """Returns each method's gain on each image, the baseline's zeros included."""
        methods = [self.baseline, *self.others]
        return [gain for each in methods for gain in self.gain_by_image(each, measure).values()]

    def worst_image(self) -> str | None:
        if not self.leader:
            return None
        return next(iter(self.gain_by_image(self.leader, self.measures[0])))

    def worst_case(self) -> Row:
        """Returns the leader's worst row in any condition."""
        gain, cases = self.measures[0].gain, where(self.rows, method=self.leader)
        # At full power most panels show the original, whatever the method.
        changed = [row for row in cases if row["power"] < 1 or row[gain]]
        return min(changed or cases, key=lambda row: row[gain])

    def headline(self) -> str:
        if not self.leader:
            return "Tone mapping under a power budget"
        first, *others = self.measures
        gain = self.gain(self.leader, first)
        standings = {each.name: standing(self.gain(self.leader, each)) for each in others}
        if standing(gain) == AHEAD:
            unit = "JOD" if first.column == "jod" else f"in {first.name}"
            claim = f"{self.leader} beats {self.baseline_name} by {gain['mean']:.2f} {unit}"
            dissent = [f"is {x} in {name}" for name, x in standings.items() if x != AHEAD]
        else:
            claim = f"no method clearly beats {self.baseline_name} in {first.name}"
            dissent = [f"{self.leader} does in {n}" for n, x in standings.items() if x == AHEAD]
        if dissent:
            claim += f", but {' and '.join(dissent)}"
        return f"At {self.condition}, {claim}"

    def disputed(self, measure: Measure) -> list[str]:
        """Returns the conditions in which this measure contradicts the first about the leader."""
        both = (self.measures[0], measure)
        pairs = (where(self.gains, method=self.leader, metric=x.column) for x in both)
        return [
            summary.condition(one["power"], one["ratio"])
            for one, other in zip(*pairs, strict=True)
            if {standing(one), standing(other)} == {AHEAD, BEHIND}
        ]

    def _rank(self, method: str) -> tuple[bool, bool, float]:
        gain = self.gain(method, self.measures[0])
        mean = -math.inf if math.isnan(gain["mean"]) else gain["mean"]
        return standing(gain) == AHEAD, method != UNIFORM, mean  # Dimming is there unasked.


def standing(gain: Row) -> str:
    """A gain is clear only if its interval excludes zero. With no interval, none is."""
    if gain["low"] > 0 and gain["mean"] >= NEGLIGIBLE_GAIN:
        return AHEAD
    return BEHIND if gain["high"] < 0 and gain["mean"] <= -NEGLIGIBLE_GAIN else _UNCLEAR
