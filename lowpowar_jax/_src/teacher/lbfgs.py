"""L-BFGS with a fixed number of evaluations, so that the items of a batch stay in step.

The line search shares the main loop: a failed trial shortens the step for the next. The objective
is compiled once, where a nested search would compile it twice.

The usual two-loop recursion launches about a hundred tiny kernels on a GPU. The compact form of
Byrd, Nocedal and Schnabel (1994, theorem 2.2) gives the same direction in a few products:

    H = scale * (I - Wᵀ Y) (I - Yᵀ W) + Wᵀ W,  where W = R⁻¹ S.

The rows of S and Y are the last steps and the changes of the gradient along them, scaled so that
each pair's product is 1. R is the upper triangle of S Yᵀ. W is updated with each step, so R is
never inverted.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src import entry

_REMEMBERED_STEPS = 10
_LONGEST_STEP = 0.5  # In any one log-parameter.
_BACKTRACKING = 0.3  # What is left of a step that failed.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant.


class Memory(NamedTuple):
    """W and Y, whose rows are overwritten in turn, and the number of steps so far."""

    weighted_steps: jax.Array
    gradient_changes: jax.Array
    steps_taken: jax.Array


class _Search(NamedTuple):
    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    step: jax.Array
    memory: Memory


def new_memory(point: jax.Array) -> Memory:
    rows = jnp.zeros((_REMEMBERED_STEPS, len(point)), point.dtype)
    return Memory(rows, rows, jnp.int32(0))


def minimize(
    objective: Callable[[jax.Array], jax.Array], start: jax.Array, memory: Memory, evaluations: int
) -> tuple[jax.Array, jax.Array, Memory]:
    """Returns the best point, its value, and the curvature learnt, for a similar problem."""

    def try_step(_: int, search: _Search) -> _Search:
        point = search.point + search.step
        value, gradient = jax.value_and_grad(objective)(point)
        promised = _SUFFICIENT_DECREASE * jnp.sum(search.gradient * search.step)
        improved = (value <= search.value + promised) & jnp.isfinite(gradient).all()

        memory, scale = remember(search.memory, search.step, gradient - search.gradient)
        step = -times_inverse_hessian(memory, scale, gradient)
        step /= jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1.0)
        accepted = _Search(point, value, gradient, step, memory)
        rejected = search._replace(step=search.step * _BACKTRACKING)
        return jax.tree.map(lambda a, b: jnp.where(improved, a, b), accepted, rejected)

    zeros = jnp.zeros_like(start)
    search = _Search(start, jnp.array(jnp.inf, start.dtype), zeros, zeros, memory)
    search = jax.lax.fori_loop(0, evaluations, try_step, entry.varying_alike(search))
    return search.point, search.value, search.memory


def remember(memory: Memory, step: jax.Array, change: jax.Array) -> tuple[Memory, jax.Array]:
    """Returns the memory with a step in place of its oldest, and the `scale` that the step gives.

    A step of no length, as each search's first is, or one that does not curve upwards, gets no
    weight. The scale is then 1, or for a new memory what keeps the next step's length within 1.
    """
    curvature, squared_change = jnp.sum(step * change), jnp.sum(change**2)
    is_convex = (curvature > 0) & (squared_change > 0)
    weight = is_convex * jax.lax.rsqrt(jnp.where(is_convex, curvature, 1.0))
    older, changes, steps_taken = memory
    older -= jnp.outer(weight * _times(older, change), weight * step)
    is_oldest = jnp.arange(len(older))[:, None] == steps_taken % len(older)
    weighted_steps = jnp.where(is_oldest, weight * step, older)
    changes = jnp.where(is_oldest, weight * change, changes)
    default_scale = jax.lax.rsqrt(jnp.maximum((steps_taken == 0) * squared_change, 1.0))
    scale = jnp.where(is_convex, curvature, default_scale) / jnp.where(is_convex, squared_change, 1)
    return Memory(weighted_steps, changes, steps_taken + 1), scale


def times_inverse_hessian(memory: Memory, scale: jax.Array, gradient: jax.Array) -> jax.Array:
    weighted_steps, changes, _ = memory
    along_steps = _times(weighted_steps, gradient)
    remainder = scale * (gradient - _times(changes.T, along_steps))
    return remainder + _times(weighted_steps.T, along_steps - _times(changes, remainder))


def _times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """Unlike `@`, this keeps full precision on every platform, and fuses with its neighbours."""
    return jnp.sum(matrix * vector, axis=1)
