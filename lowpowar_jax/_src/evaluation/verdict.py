"""What a comparison shows, in words: who leads, by how much, and what a reader should know."""

import math
from collections.abc import Iterator, Sequence

from lowpowar_jax._src.evaluation import results, summary
from lowpowar_jax._src.evaluation.results import UNIFORM, Measure, Row, group, where

_NEGLIGIBLE_GAIN = 0.005  # It would be printed as 0.00.
_UNDERSPENT_SHARE_OF_BUDGET = 0.95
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

    def remarks(self) -> Iterator[str]:
        """Yields the sentences that qualify the headline."""
        if not (leader := self.leader):
            return
        first, *others = self.measures
        gains = self.gain_by_image(leader, first).values()
        ahead = sum(gain >= _NEGLIGIBLE_GAIN for gain in gains)
        yield f"In {first.name}, {leader} is ahead on {ahead} of {len(gains)} images."
        if len(gains) == 1:
            yield "One image gives no interval, so no method is called better."
        elif (mean := self.gain(leader, first))["low"] <= 0 <= mean["high"]:
            yield "The 95% interval of its mean gain includes zero."
        color_alone = UNIFORM + "".join(leader.partition("+color")[1:])
        if self.baseline == UNIFORM and color_alone != leader and color_alone in self.others:
            gain = self.gain(color_alone, first)["mean"]
            yield f"Colour alone ({color_alone}) gains {gain:z.2f}."
        for measure in others:
            pairs = (where(self.gains, method=leader, metric=x.column) for x in (first, measure))
            disputed = [
                summary.condition(one["power"], one["ratio"])
                for one, other in zip(*pairs, strict=True)
                if {standing(one), standing(other)} == {AHEAD, BEHIND}
            ]
            if disputed:
                yield (
                    f"On whether {leader} or {self.baseline_name} is better, {measure.name} "
                    f"contradicts {first.name} at {'; '.join(disputed)}."
                )
        yield "These are the verdicts of models, not of people."

    def warnings(self) -> Iterator[str]:
        for method, rows in group(self.rows, "method").items():
            if dimmed := [row["dimmed"] for row in rows if row["dimmed"]]:
                yield (
                    f"{method} was over budget in {len(dimmed)} of {len(rows)} cases, and was "
                    f"dimmed by up to {max(dimmed):.1%} to fit it."
                )
            # A black image uses nothing, whatever the method.
            used = [row["power_used"] / row["power"] or 1 for row in rows]
            if (mean := sum(used) / len(used)) < _UNDERSPENT_SHARE_OF_BUDGET:
                yield f"{method} used {mean:.0%} of its budget on average."
            if older := sum("flat" in row and "halo" not in row for row in rows):
                yield (
                    f"{method} has {older} cases from a version that did not measure every "
                    "artefact, such as halos. Use a new output folder to measure them all."
                )

    def _rank(self, method: str) -> tuple[bool, float]:
        gain = self.gain(method, self.measures[0])
        return standing(gain) == AHEAD, -math.inf if math.isnan(gain["mean"]) else gain["mean"]


def standing(gain: Row) -> str:
    """A gain is clear only if its interval excludes zero. With no interval, none is."""
    if gain["low"] > 0 and gain["mean"] >= _NEGLIGIBLE_GAIN:
        return AHEAD
    return BEHIND if gain["high"] < 0 and gain["mean"] <= -_NEGLIGIBLE_GAIN else _UNCLEAR
