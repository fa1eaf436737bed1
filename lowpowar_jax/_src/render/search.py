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

from lowpowar_jax._src.render.jobs import Runner

# Covers the float32 sums, so that a check in any precision finds the budget met.
SAFETY = 1 - 2e-4
FIRST_AIM = 1 - 1e-3  # Of the budget: a margin for the probe's error.
_LEAST_MARGIN, _RISES = 1e-4, 3  # Of the budget, and the steps in which a scale may still rise.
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


class _Trial(NamedTuple):
    number: Any
    scale: Any
    used: Any
    exponent: Any


def largest_scale(
    measure: Callable[[Any], Any], start: Any, most: Any, allowed: Any, run: Runner
) -> Any:
    """Returns a scale up to `most` at which `measure` is just within `allowed`.

    It is the secant method on logarithms, so a linear power model takes one step.
    """
    xp = run.xp

    def is_unfinished(last: _Trial) -> Any:
        could_rise = (last.used < FIRST_AIM * allowed) & (last.scale < most) & (last.used > 0)
        return ((last.used > allowed) & (last.scale > 0)) | (could_rise & (last.number < _RISES))

    def improve(last: _Trial) -> _Trial:
        # Rounding can make the power a step function, so the margin grows: in the end, to black.
        aim = allowed * xp.maximum(1 - _LEAST_MARGIN * 3**last.number, 0)
        scale = xp.float32(xp.minimum(last.scale * (aim / last.used) ** (1 / last.exponent), most))
        used = xp.float32(measure(scale))
        rise, moved = (xp.log(x + 1e-30) for x in (used / last.used, scale / last.scale))
        exponent = xp.where(abs(moved) > 0.02, rise / (moved + 1e-30), last.exponent)
        return _Trial(last.number + 1, scale, used, xp.float32(xp.clip(exponent, 0.5, 4)))

    start = xp.float32(start)
    first = _Trial(np.float32(0), start, xp.float32(measure(start)), np.float32(1))
    return run.while_loop(is_unfinished, improve, first).scale
