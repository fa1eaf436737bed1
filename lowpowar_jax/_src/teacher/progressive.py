"""Runs a solver through falling power targets, as one compiled program."""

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
from lowpowar_jax._src.teacher.tone_mapping import Mapping, bound, limited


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
    """Returns the paper's schedule of power targets, with ΔP = 10%.

    Args:
      powers: one or more final targets, as fractions.

    Returns:
      `(stages,)` falling float32 fractions: the targets, and every tenth above the lowest.

    Example:
        >>> stages(0.65)
        array([0.9 , 0.8 , 0.7 , 0.65], dtype=float32)
    """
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

    Returns:
      A `Solution` whose arrays have a leading axis of stages.

    Example:
        >>> ramp = jnp.linspace(0, 1, 16 * 16 * 3).reshape(16, 16, 3)
        >>> squared_error = lambda reference, *_: lambda test: jnp.mean((test - reference) ** 2)
        >>> solution = solve(ramp, stages(0.8), 12.0, solver=Optimize(loss=squared_error))
        >>> [round(power, 2) for power in solution.power.tolist()]
        [0.9, 0.8]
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
    problem = solvers.problem_for(solver, linear_rgb, background_nits, display, coverage)
    return descend(problem, powers, solver)


class _Progress(NamedTuple):
    """What one stage hands to the next. `gain` is its answer on the small copy, `(3, h, w)`."""

    solver_state: Any
    gain: jax.Array
    solution: Solution
    is_first: jax.Array


def descend(problem: problems.Problem, powers: jax.Array, solver: Solver) -> Solution:
    """Solves each stage from the one before: the paper's progressive optimisation."""
    one, start = jnp.ones(()), solvers.start(solver, problem)
    unchanged = Solution(Mapping(problem.identity, one, 0 * one, one), one, jnp.array(True))

    def solve_stage(last: _Progress, power: jax.Array) -> _Progress:
        # Where the original can be improved on, the first stage must aim at it in the dark.
        last_power = last.solution.mappings.power
        drop = jnp.where(
            problem.panel.improves_at_full_power & last.is_first, 1, last_power - power
        )
        state, mapping, objective = solvers.stage(
            solver,
            problem,
            last.solver_state if solver.progressive else start,
            problem.perceived_nits(last.gain),  # Equation 10: the reference is the last stage.
            power,
            drop,
        )
        gain = problem.bounded(limited(mapping, problem.raw_gain(mapping.parameters)), power)
        dimming = problem.scale_to(power, jnp.ones_like(gain))
        used = problem.power(problem.panel.priced(gain, dimming))
        solution = Solution(mapping, used, last.solution.ok & jnp.isfinite(objective + used))
        # In JAX's 64-bit mode the arithmetic may have widened some of these.
        solved = _Progress(state, gain, solution, jnp.array(False))
        return jax.tree.map(lambda new, old: new.astype(old.dtype), solved, last)

    def advance(last: _Progress, power: jax.Array) -> tuple[_Progress, Solution]:
        is_lower = power < last.solution.mappings.power
        is_lower |= problem.panel.improves_at_full_power & last.is_first
        progress = jax.lax.cond(is_lower, solve_stage, lambda same, _: same, last, power)
        return progress, progress.solution

    first = _Progress(start, jnp.ones_like(problem.linear_rgb), unchanged, jnp.array(True))
    _, solution = jax.lax.scan(advance, first, powers)
    return solution._replace(mappings=bound(solver.operator, *solution.mappings))
