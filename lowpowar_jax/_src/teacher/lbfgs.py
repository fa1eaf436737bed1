"""L-BFGS with a fixed number of evaluations, so that the items of a batch stay in step.

The line search shares the main loop: a failed trial shortens the step for the next. The objective
is compiled once, where a nested search would compile it twice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from lowpowar_jax._src import entry

_CURVATURE = optax.scale_by_lbfgs(memory_size=10)
_LONGEST_STEP = 0.5  # In any one log-parameter.
_BACKTRACKING = 0.3  # What is left of a step that failed.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant.


class _Search(NamedTuple):
    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    step: jax.Array
    memory: optax.ScaleByLBFGSState


def new_memory(point: jax.Array) -> optax.ScaleByLBFGSState:
    return _CURVATURE.init(point)


def minimize(
    objective: Callable[[jax.Array], jax.Array],
    start: jax.Array,
    memory: optax.ScaleByLBFGSState,
    evaluations: int,
) -> tuple[jax.Array, jax.Array, optax.ScaleByLBFGSState]:
    """Returns the best point, its value, and the curvature learnt, for a similar problem."""

    def try_step(_: int, search: _Search) -> _Search:
        point = search.point + search.step
        value, gradient = jax.value_and_grad(objective)(point)
        promised = _SUFFICIENT_DECREASE * jnp.sum(search.gradient * search.step)
        improved = (value <= search.value + promised) & jnp.isfinite(gradient).all()

        # The first pair, and any that does not curve upwards, is stored with no length. Optax gives
        # such a pair no weight, and takes a unit step on the gradient in place of its scale.
        convex = jnp.sum((gradient - search.gradient) * search.step) > 0
        memory = search.memory._replace(
            params=jnp.where(convex, search.point, point),
            updates=jnp.where(convex, search.gradient, gradient),
        )
        direction, memory = _CURVATURE.update(gradient, memory, point)
        step = -direction / jnp.maximum(jnp.abs(direction).max() / _LONGEST_STEP, 1.0)
        accepted = _Search(point, value, gradient, step, memory)
        rejected = search._replace(step=search.step * _BACKTRACKING)
        return jax.tree.map(lambda a, b: jnp.where(improved, a, b), accepted, rejected)

    zeros = jnp.zeros_like(start)
    search = _Search(start, jnp.array(jnp.inf, start.dtype), zeros, zeros, memory)
    search = jax.lax.fori_loop(0, evaluations, try_step, entry.varying_alike(search))
    return search.point, search.value, search.memory
