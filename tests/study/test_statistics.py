import math

import numpy as np
import pytest
from scipy import stats
from study import statistics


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
    (low, high), h = statistics.wilson_interval(wins, 1960), statistics.cohens_h(wins, 1960)
    assert f"{wins / 1960:.1%} {low:.1%} {high:.1%} {h:.2f}" == printed
    assert statistics.p_value(wins, 1960) < 0.001


def test_matches_scipy():
    rng = np.random.default_rng(0)
    drawn = [(int(rng.binomial(n, rng.uniform(0.3, 0.7))), n) for n in range(2, 3000, 97)]
    for wins, trials in [(0, 1), (1, 1), (0, 50), (50, 50), *drawn]:
        interval = stats.binomtest(wins, trials).proportion_ci(method="wilson")
        p_value = stats.binomtest(wins, trials, alternative="greater").pvalue
        h = 2 * math.asin((wins / trials) ** 0.5) - math.pi / 2
        assert statistics.wilson_interval(wins, trials) == pytest.approx(tuple(interval))
        assert statistics.p_value(wins, trials) == pytest.approx(p_value, rel=1e-8, abs=0)
        assert statistics.cohens_h(wins, trials) == pytest.approx(h)
