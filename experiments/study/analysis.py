"""Win rates against each baseline, for each setting and pooled."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import plots
from study.responses import Response

POOLED = "all"


class Outcome(NamedTuple):
    """How often `method` was chosen over `baseline`; `low` and `high` bound the rate at 95%."""

    method: str
    baseline: str
    setting: str
    participants: int
    trials: int
    wins: int
    win_rate: float
    low: float
    high: float
    cohens_h: float
    p_value: float


def summarize(responses: Sequence[Response]) -> list[Outcome]:
    """Returns, for each baseline, the pooled outcome and then one for each setting."""
    if len(methods := sorted({response.method for response in responses})) > 1:
        raise InputError(f"the answers put several methods on trial: {', '.join(methods)}")
    groups = collections.defaultdict(list)
    for response in sorted(responses, key=lambda r: (r.baseline, r.power, r.ratio)):
        for setting in POOLED, f"{100 * response.power:g}% at {response.ratio:g}:1":
            groups[response.baseline, setting].append(response)
    return [_outcome(setting, group) for (_, setting), group in groups.items()]


def chart(outcomes: Sequence[Outcome], suffix: str = ".png") -> bytes:
    """Draws the win rates and their intervals above the line of chance."""
    baselines = list(dict.fromkeys(outcome.baseline for outcome in outcomes))
    bars: dict[str, list[tuple[float, float, float]]] = {}
    for outcome in outcomes:
        row = bars.setdefault(outcome.setting, [(math.nan,) * 3] * len(baselines))
        percentages = 100 * outcome.win_rate, 100 * outcome.low, 100 * outcome.high
        row[baselines.index(outcome.baseline)] = percentages
    axes = plots.new_axes(suffix)
    places, width = np.arange(len(baselines)), 0.8 / len(bars)
    handles = []
    for index, row in enumerate(bars.values()):
        rate, low, high = np.array(row).T
        errors = np.maximum([rate - low, high - rate], 0)
        centres, color = places + (index + 0.5) * width - 0.4, plots.color(index)
        handles.append(axes.bar(centres, rate, width, yerr=errors, capsize=2, color=color))
    axes.axhline(50, color="black", linestyle="--", linewidth=1)
    axes.set_xticks(places, baselines, parse_math=False)
    axes.set_ylim(0, 100)
    title = f"{outcomes[0].method} against each baseline"
    return plots.to_file(
        axes, handles, list(bars), "Win rate (%), with 95% interval", title, suffix
    )


def _outcome(setting: str, group: Sequence[Response]) -> Outcome:
    wins, trials = sum(response.won for response in group), len(group)
    low, high = stats.binomtest(wins, trials).proportion_ci(method="wilson")
    return Outcome(
        method=group[0].method,
        baseline=group[0].baseline,
        setting=setting,
        participants=len({response.participant for response in group}),
        trials=trials,
        wins=wins,
        win_rate=wins / trials,
        low=low,
        high=high,
        cohens_h=2 * math.asin(math.sqrt(wins / trials)) - math.pi / 2,
        p_value=stats.binomtest(wins, trials, alternative="greater").pvalue,
    )
