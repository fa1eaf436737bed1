import math

import numpy as np
import pytest
from study import analysis
from study.responses import Response


def outcome(wins, trials):
    answers = [Response("1", "ours", "uniform", 0.2, 30, won=n < wins) for n in range(trials)]
    return analysis.summarize(answers)[0]


# The paper prints rates, not counts: these are counts of 1,960 that round to its rates.
@pytest.mark.parametrize(
    ("wins", "printed"),
    [
        (1498, "76.4% 74.5% 78.3% 0.56"),
        (1437, "73.3% 71.3% 75.2% 0.49"),
        (1176, "60.0% 57.8% 62.1% 0.20"),
        (1168, "59.6% 57.4% 61.7% 0.19"),
    ],
)
def test_the_papers_figures(wins, printed):
    found = outcome(wins, 1960)
    assert f"{found.win_rate:.1%} {found.low:.1%} {found.high:.1%} {found.cohens_h:.2f}" == printed
    assert found.p_value < 0.001


def test_matches_the_closed_forms():
    rng, z = np.random.default_rng(0), 1.959964
    drawn = [(int(rng.binomial(n, rng.uniform(0.3, 0.7))), n) for n in range(2, 1000, 97)]
    for wins, trials in [(0, 1), (1, 1), (0, 50), (50, 50), *drawn]:
        found = outcome(wins, trials)
        centre = (wins + z**2 / 2) / (trials + z**2)
        radius = z * math.sqrt(wins * (trials - wins) / trials + z**2 / 4) / (trials + z**2)
        at_least = sum(math.comb(trials, n) for n in range(wins, trials + 1)) / 2**trials
        assert (found.low, found.high) == pytest.approx(
            (centre - radius, centre + radius), abs=1e-7
        )
        assert found.p_value == pytest.approx(at_least, rel=1e-8, abs=0)
        assert found.cohens_h == pytest.approx(math.asin(2 * wins / trials - 1))
