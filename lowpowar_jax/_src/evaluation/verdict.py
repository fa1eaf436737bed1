"""What a run shows, in words: who leads, by how much, and what a reader should know."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lowpowar_jax._src.evaluation import results
from lowpowar_jax._src.evaluation.results import BASELINE, MEASURES, Measure, Result

_NEGLIGIBLE_GAIN = 0.005
_UNDERSPENT = 0.95


class Verdict(NamedTuple):
    """The results at the lowest power and the last ratio, by method, and the best of the others."""

    power: float
    ratio: float
    methods: dict[str, list[Result]]
    measures: list[Measure]
    leader: str | None

    def gain(self, method: str, measure: Measure) -> float:
        mean = results.mean(self.methods[method], measure.gain)
        return math.nan if mean is None else mean

    def by_image(self, method: str, measure: Measure) -> dict[str, float]:
        """Returns the gain on each image, over its backgrounds, from the worst to the best."""
        gains: dict[str, list[float]] = {}
        for each in self.methods[method]:
            gains.setdefault(each.scene.image, []).append(each.metrics.get(measure.gain, math.nan))
        means = {image: sum(values) / len(values) for image, values in gains.items()}
        return dict(sorted(means.items(), key=lambda item: _rank(item[1])))


def reach(parsed: Sequence[Result]) -> Verdict:
    ratio = list(dict.fromkeys(result.ratio for result in parsed))[-1]
    power = min(result.power for result in parsed if result.ratio == ratio)
    methods = results.group((r for r in parsed if (r.ratio, r.power) == (ratio, power)), "method")
    others = [method for method in methods if method != BASELINE]
    scored = {name for method in others for r in methods[method] for name in r.metrics}
    found = Verdict(power, ratio, methods, [m for m in MEASURES.values() if m.gain in scored], None)
    if not found.measures:
        return found
    return found._replace(leader=max(others, key=lambda m: _rank(found.gain(m, found.measures[0]))))


def headline(verdict: Verdict) -> str:
    if verdict.leader is None:
        return "Tone mapping under a power budget"
    where = results.condition(verdict.power, verdict.ratio)
    first = verdict.measures[0]
    if (gain := verdict.gain(verdict.leader, first)) >= _NEGLIGIBLE_GAIN:
        unit = "JOD" if first.name == "JOD" else f"in {first.name}"
        return f"At {where}, {verdict.leader} beats uniform dimming by {gain:.2f} {unit}"
    return f"At {where}, no method beats uniform dimming in {first.name}"


def remarks(verdict: Verdict) -> Iterator[str]:
    """Yields the sentences that qualify the headline."""
    if (leader := verdict.leader) is None:
        return
    first, *others = verdict.measures
    gains = verdict.by_image(leader, first).values()
    ahead = sum(gain >= _NEGLIGIBLE_GAIN for gain in gains)
    yield f"The best mean is that of {leader}, which is ahead on {ahead} of {len(gains)} images."
    fair = BASELINE + "".join(leader.partition("+color")[1:])
    if fair not in (BASELINE, leader) and fair in verdict.methods:
        yield f"Colour alone ({fair}) gains {verdict.gain(fair, first):z.2f}."
    for measure in others:
        gain = verdict.gain(leader, measure)
        side = "ahead of" if gain >= _NEGLIGIBLE_GAIN else "level with"
        side = "behind" if gain <= -_NEGLIGIBLE_GAIN else side
        yield f"In {measure.name}, {leader} is {side} uniform dimming ({gain:+z.2f})."
    yield "These are the verdicts of models, not of people."


def warnings(parsed: Sequence[Result]) -> Iterator[str]:
    for method, each in results.group(parsed, "method").items():
        if dimmed := [share for r in each if (share := r.metrics.get("dimmed", 0))]:
            yield (
                f"{method} was over budget in {len(dimmed)} of {len(each)} cases, and was dimmed "
                f"by up to {max(dimmed):.1%} to fit it."
            )
        # A black image uses nothing, whatever the method.
        used = [r.metrics.get("power_used", r.power) / r.power or 1 for r in each]
        if (mean := sum(used) / len(used)) < _UNDERSPENT:
            yield f"{method} used {mean:.0%} of its budget on average."
        if older := sum("flat" in r.metrics and "blown" not in r.metrics for r in each):
            yield (
                f"{method} has {older} cases from a version that did not measure the chroma of "
                "objects or blown highlights. Use a new output folder to measure them."
            )
    for ratio, at_ratio in results.group(parsed, "ratio").items():
        methods = results.group(at_ratio, "method").values()
        if len({frozenset((r.scene, r.power) for r in each) for each in methods}) > 1:
            yield f"At {ratio:g}:1 the methods were measured on different cases."


def _rank(gain: float) -> float:
    return -math.inf if math.isnan(gain) else gain
