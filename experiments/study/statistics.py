"""The paper's statistics for a number of wins in a number of trials, against a fair coin."""

import math
import statistics


def wilson_interval(wins: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """Returns Wilson's score interval for the win rate."""
    z = statistics.NormalDist().inv_cdf((1 + confidence) / 2)
    centre = (wins + z**2 / 2) / (trials + z**2)
    radius = z * math.sqrt(wins * (trials - wins) / trials + z**2 / 4) / (trials + z**2)
    return max(centre - radius, 0.0), min(centre + radius, 1.0)


def cohens_h(wins: int, trials: int) -> float:
    """Returns the effect size: 2 asin(sqrt(rate)), less its value at chance."""
    return math.asin(2 * wins / trials - 1)


def p_value(wins: int, trials: int) -> float:
    """Returns the exact chance of at least this many wins: the one-sided binomial test."""
    ways, total = 1, 0
    for losses in range(trials - wins + 1):
        total += ways
        ways = ways * (trials - losses) // (losses + 1)
    return total / 2**trials
