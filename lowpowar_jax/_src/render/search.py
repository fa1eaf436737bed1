"""Finds the scale at which rounded pixels fit a budget, for images and video alike.

Rounding moves all the pixels of a flat area the same way, so no formula gives that scale. It is
searched for on a small probe, and the result is then measured in full and redone if it is over.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

# Covers the float32 sums, so that a check in any precision finds the budget met.
SAFETY = 1 - 2e-4
FIRST_AIM = 1 - 1e-3  # Of the budget: a margin for the probe's error.
_BISECTIONS = 13  # Enough to tell apart values that are a twentieth of a code from each other.


class Attempt(NamedTuple):
    """The attempts made, the share of the budget to try for next, and what the last one used."""

    number: Any
    aim: Any
    used: Any
    done: Any


def first(aim: ArrayLike) -> Attempt:
    return Attempt(np.float32(0), aim, np.float32(0), np.False_)


def bisect(
    expect: Callable[[jax.Array], jax.Array], lowest: ArrayLike, highest: ArrayLike, allowed: Any
) -> tuple[jax.Array, jax.Array]:
    """Returns the highest value that is expected to fit, or else the lowest, and its power."""

    def halve(step: jax.Array, best: tuple[jax.Array, jax.Array]) -> Any:
        reach = jnp.subtract(highest, lowest) * jnp.exp2(-jnp.float32(step))
        value = jnp.float32(jnp.minimum(best[0] + reach, highest))
        fits = (expected := jnp.float32(expect(value))) <= allowed
        return jnp.where(fits, value, best[0]), jnp.where(fits, expected, best[1])

    return jax.lax.fori_loop(0, _BISECTIONS, halve, (jnp.float32(lowest), jnp.float32(allowed)))


def judge(
    last: Attempt, used: Any, expected: Any, budget: Any, enough: Any, caution: float, xp: Any = jnp
) -> Attempt:
    """Corrects the aim by the probe's error, less `caution`, which each failure triples.

    A first try is also redone if it used under `enough` of the budget, and less than expected.
    """
    over = used > budget
    wasteful = (last.number == 0) & (used < enough * budget) & (used < 0.997 * expected)
    corrected = xp.minimum(expected / (used + 1e-12), xp.where(over, last.aim, 4.0))
    aim = corrected * xp.maximum(1 - caution * 3**last.number, 0.0)  # In the end, black.
    done = ~(over | wasteful) | (last.aim <= 0)
    return Attempt(xp.float32(last.number + 1), xp.float32(aim), xp.float32(used), done)
