"""Runs a solver down a ladder of power targets, as one compiled program."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher import problems, solvers
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher.tone_mapping import Mapping, limited


class Solution(NamedTuple):
    """Every stage, on a leading axis.

    Attributes:
      mappings: each stage's answer.
      power: the fraction that the solver reached on its small copy. Rendering corrects the rest.
      ok: False where the solver met a NaN or an infinity.
    """

    mappings: Mapping
    power: jax.Array
    ok: jax.Array

    def stage(self, index: int) -> Mapping:
        """Returns one stage's mapping."""
        return jax.tree.map(lambda stacked: stacked[index], self.mappings)


def stages(powers: ArrayLike | Sequence[float]) -> np.ndarray:
    """Returns the ladder for one or more targets: steps of 10% from 90% down, and the targets."""
    targets = np.atleast_1d(np.asarray(powers, np.float32))
    if not (targets.size and np.all((targets > 0) & (targets <= 1))):
        raise InputError(f"powers must be above 0 and at most 1, not {powers}")
    tenths = (np.arange(1, 10) / 10).astype(np.float32)
    return np.union1d(targets, tenths[tenths > targets.min()])[::-1].copy()


@functools.partial(jax.jit, static_argnames=("solver", "display"))
def solve(
    linear_rgb: ArrayLike,
    powers: ArrayLike,
    background_nits: ArrayLike,
    *,
    solver: Solver = Optimize(),
    display: Display = Display(),
) -> Solution:
    """Finds a tone mapping for each of a falling series of power targets.

    Args:
      linear_rgb: `(height, width, 3)` in [0, 1].
      powers: `(stages,)` fractions, as from `stages`. One that is no lower than the last repeats
        its answer at no cost, so pad with the last to keep one shape.
      background_nits: a scalar, or the `(height, width, 3)` scene behind the image.
      solver: `Optimize` or `Paper`.
      display: its light and its power.
    """
    linear_rgb, powers, background_nits = (
        jnp.asarray(x, jnp.float32) for x in (linear_rgb, powers, background_nits)
    )
    shape = linear_rgb.shape
    if len(shape) != 3 or shape[-1] != 3 or 0 in shape:
        raise InputError(f"linear_rgb must have shape (height, width, 3), not {shape}")
    if powers.ndim != 1:
        raise InputError(f"powers must be a vector, as from `stages`, not of shape {powers.shape}")
    if background_nits.shape not in ((), shape):
        raise InputError(
            f"background_nits must be a scalar or {shape}, not {background_nits.shape}"
        )
    return solve_canvas(linear_rgb, powers, background_nits, None, solver, display)


def solve_canvas(
    linear_rgb: jax.Array,
    powers: jax.Array,
    background_nits: jax.Array,
    coverage: Sequence[jax.Array] | None,
    solver: Solver,
    display: Display,
) -> Solution:
    """Is `solve`, with weights on the rows and the columns."""
    problem = problems.build(
        linear_rgb,
        background_nits,
        operator=solver.operator,
        loss=solver.loss,
        display=display,
        halvings=solver.halvings,
        coverage=coverage,
    )
    return descend(problem, powers, solver)


def descend(problem: problems.Problem, powers: jax.Array, solver: Solver) -> Solution:
    """Solves each stage from the one before."""
    one, start = jnp.ones(()), solvers.start(solver, problem)
    unchanged = Solution(Mapping(problem.identity, one, 0 * one, one), one, jnp.array(True))

    def solve_stage(carry: Any, power: jax.Array) -> Any:
        state, gain, last = carry
        state, mapping, value = solvers.stage(
            solver,
            problem,
            state if solver.progressive else start,
            problem.perceived_nits(gain),
            power,
            last.mappings.power - power,
        )
        gain = limited(mapping, problem.raw_gain(mapping.parameters))
        used = problem.power(gain)
        solved = state, gain, Solution(mapping, used, last.ok & jnp.isfinite(value + used))
        # In JAX's 64-bit mode the arithmetic may have widened some of these.
        return jax.tree.map(lambda new, old: new.astype(old.dtype), solved, carry)

    def advance(carry: Any, power: jax.Array) -> tuple[Any, Solution]:
        lower = power < carry[-1].mappings.power
        carry = jax.lax.cond(lower, solve_stage, lambda same, _: same, carry, power)
        return carry, carry[-1]

    first = (start, jnp.ones_like(problem.linear_rgb), unchanged)
    return jax.lax.scan(advance, first, powers)[1]
