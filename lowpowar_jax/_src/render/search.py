"""Finds the largest scale at which rounded pixels fit a budget. It is the only such search.

Rounding moves all the pixels of a flat area the same way, so power is a step function of the scale
and no formula gives the answer. Every trial is measured, and narrows a bracket around it.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.filters.fusion import is_traced

_RESOLUTION = 1.002  # Scales nearer than this ratio are under a quarter of a code apart.
_MAX_TRIALS = 24
_SECANT_TRIALS = 3  # After these, a bracket is bisected, which no step can mislead.
# Each trial aims this far under the budget, and further as the trials add up, to cross a plateau.
FIRST_MARGIN, _MARGIN_GROWTH, _MAX_MARGIN = 1e-4, 3.0, 0.75
_EXPONENTS = (0.25, 4.0)  # Power is taken to rise with the scale by an exponent in this range.
_TINY = 1e-20


class _Ending(Protocol):
    @property
    def is_done(self) -> jax.Array: ...


State = TypeVar("State", bound=_Ending)
Operands = TypeVar("Operands")
Result = TypeVar("Result")


class Goal(NamedTuple):
    """What to search for, and where to begin.

    Attributes:
      allowed: the most power.
      enough: a share of that. A trial that uses as much ends the search.
      start: the first scale to try.
      most: the largest.
      second: the next to try, unless the first has ruled it out.
    """

    allowed: ArrayLike
    enough: ArrayLike
    start: ArrayLike
    most: ArrayLike
    second: ArrayLike = 0.0


class Found(NamedTuple, Generic[Result]):
    """The scale, its power and its result, and the least scale that was found not to fit."""

    scale: jax.Array
    used: jax.Array
    result: Result
    too_large: jax.Array


class _Bracket(NamedTuple):
    """`low` fits and `high` does not. `scale` and `used` are of the last trial."""

    low: jax.Array
    high: jax.Array
    scale: jax.Array
    used: jax.Array
    next_scale: jax.Array
    trials: jax.Array
    is_done: jax.Array


def largest_scale(
    measure: Callable[[jax.Array, Operands], tuple[jax.Array, Result]],
    operands: Operands,
    goal: Goal,
) -> Found[Result]:
    """Searches with `measure`, which returns the power at a scale and the pixels that draw it."""

    def try_next(last: _Bracket, given: tuple[Operands, Goal]) -> tuple[_Bracket, Result]:
        used, result = measure(last.next_scale, given[0])
        return _narrow(last, used, given[1]), result

    bracket, result = until_done(try_next, _begin(goal), (operands, goal))
    found = Found(bracket.scale, bracket.used, result, bracket.high)
    is_float = any(jnp.issubdtype(x.dtype, jnp.floating) for x in jax.tree.leaves(result))
    if is_float and is_traced(result):
        return _with_gradient(found, measure, operands, goal.allowed)
    return found


def until_done(
    step: Callable[[State, Operands], tuple[State, Result]], state: State, operands: Operands
) -> tuple[State, Result]:
    """Repeats `step` until its state `is_done`, and returns its last answer, with no gradient.

    Traced, it is one loop in one program. On the host, a step may run a program for each tile.
    """
    if not is_traced((state, operands)):
        state, result = step(state, operands)
        while not state.is_done:
            state, result = step(state, operands)
        return state, result

    state, operands = jax.lax.stop_gradient((state, operands))
    shapes = jax.eval_shape(step, state, operands)[1]
    first = state, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    first, operands = entry.varying_alike((first, operands))
    return jax.lax.while_loop(
        lambda last: ~last[0].is_done, lambda last: step(last[0], operands), first
    )


def _with_gradient(
    found: Found[Result],
    measure: Callable[[jax.Array, Operands], tuple[jax.Array, Result]],
    operands: Operands,
    allowed: ArrayLike,
) -> Found[Result]:
    """A loop has no gradient, so the scale takes that of the ratio which it stands for."""
    used, _ = measure(found.scale, operands)
    ratio = jnp.log(jnp.maximum(allowed, 1e-12)) - jnp.log(jnp.maximum(used, 1e-12))
    scale = found.scale * (1 + (ratio - jax.lax.stop_gradient(ratio)))
    return Found(scale, *measure(scale, operands), found.too_large)


@jax.jit
def _begin(goal: Goal) -> _Bracket:
    zero, beyond = jnp.float32(0), jnp.float32(2 * goal.most + _TINY)
    start = jnp.float32(
        jnp.where(jnp.greater(goal.allowed, 0), jnp.minimum(goal.start, goal.most), 0)
    )
    return _Bracket(zero, beyond, start, zero, start, zero, jnp.array(False))


@jax.jit
def _narrow(last: _Bracket, used: jax.Array, goal: Goal) -> _Bracket:
    """Takes in the power at `last.next_scale`, and chooses the next trial."""
    scale, trials, fits = last.next_scale, last.trials + 1, used <= goal.allowed
    low, high = jnp.where(fits, scale, last.low), jnp.where(fits, last.high, scale)

    # The secant on logarithms is exact for any power law.
    moved = jnp.log((scale + _TINY) / (last.scale + _TINY))
    rise = jnp.log((used + _TINY) / (last.used + _TINY))
    exponent = jnp.where(moved == 0, 1.0, jnp.clip(rise / moved, *_EXPONENTS))
    margin = jnp.minimum(FIRST_MARGIN * _MARGIN_GROWTH**last.trials, _MAX_MARGIN)
    aim = goal.allowed * jnp.where(fits, 1 - FIRST_MARGIN, 1 - margin)
    secant = jnp.minimum(scale * (aim / (used + _TINY)) ** (1 / exponent), goal.most)

    def is_inside(candidate: jax.Array) -> jax.Array:
        return (low < candidate) & (candidate < high)

    second = jnp.asarray(goal.second)
    is_bracketed = (low > 0) & jnp.less_equal(high, goal.most)
    bisects = is_bracketed & ((trials > _SECANT_TRIALS) | ~is_inside(secant))
    next_scale = jnp.where(bisects, jnp.sqrt(low) * jnp.sqrt(high), secant)
    next_scale = jnp.where((trials == 1) & is_inside(second), second, next_scale)
    # The last trial must be one that fits, so that its pixels are the result. At worst it is black.
    is_over = (high <= _RESOLUTION * low) | (trials >= _MAX_TRIALS) | ~is_inside(next_scale)
    is_done = (fits & (is_over | (used >= goal.enough * goal.allowed))) | (trials > _MAX_TRIALS)
    numbers = low, high, scale, used, jnp.where(is_over, low, next_scale), trials
    return _Bracket._make([*map(jnp.float32, numbers), is_done])
