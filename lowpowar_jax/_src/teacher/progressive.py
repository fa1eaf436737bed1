"""Runs a solver through falling power targets, as one compiled program."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import costs, side_inputs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher import problems
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.problems import Problem, Viewing
from lowpowar_jax._src.teacher.solvers import Objective, Solver, Stage, State
from lowpowar_jax._src.teacher.tone_mapping import Mapping, apply_scale_and_floor, with_operator

_TENTHS = (np.arange(9, 0, -1) / 10).astype(np.float32)  # The paper's targets, with ΔP = 10%.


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
    return np.union1d(targets, _TENTHS[targets.min() < _TENTHS])[::-1].copy()


@entry.with_jit_methods("solver", "display")
@entry.with_default_settings
def solve(
    linear_rgb: ArrayLike,
    powers: ArrayLike | Sequence[float],
    background_nits: ArrayLike,
    *,
    solver: Solver = Optimize(),
    display: Display | str | os.PathLike[str] = Display(),
    importance: ArrayLike | None = None,
    optics: ArrayLike | None = None,
) -> Solution:
    """Finds a tone mapping for a power target, or for each of a falling series of them.

    Args:
      linear_rgb: `(height, width, 3)` in [0, 1].
      powers: one fraction, which the last stage reaches. Or `(stages,)` fractions, as from
        `stages`. One that is no lower than the last repeats its answer.
      background_nits: a scalar, or the `(height, width, 3)` scene behind the image.
      solver: `Optimize` or `Paper`.
      display: a `Display`, a preset's name or a JSON file.
      importance: `(h, w)` weights from 0 up, which say how much each place matters to the loss.
        They are stretched over the image, and only their ratios count.
      optics: `(h, w)` or `(h, w, 3)`, likewise stretched: the share of the panel's light that
        reaches the eye.

    Returns:
      A `Solution` whose arrays have a leading axis of stages. For one target there are always ten,
      so that it can be traced, or one if the solver is not progressive.

    Example:
        >>> ramp = jnp.linspace(0, 1, 16 * 16 * 3).reshape(16, 16, 3)
        >>> squared_error = lambda reference, *_: lambda test: jnp.mean((test - reference) ** 2)
        >>> solution = solve(ramp, 0.75, 12.0, solver=Optimize(loss=squared_error))
        >>> [round(power, 2) for power in solution.power[:4].tolist()]
        [0.9, 0.8, 0.75, 0.75]
    """
    image, viewing = _checked(linear_rgb, background_nits, importance, optics)
    powers = _checked_powers(powers, "powers", (), ("stages",))
    if powers.ndim == 0:
        powers = jnp.maximum(np.append(_TENTHS if solver.progressive else [], 0), powers)
    return _solve(image, powers.astype(jnp.float32), viewing, solver, displays.resolve(display))


def objective(
    linear_rgb: ArrayLike,
    power: ArrayLike,
    background_nits: ArrayLike,
    *,
    solver: Solver = Optimize(),
    display: Display | str | os.PathLike[str] = Display(),
    importance: ArrayLike | None = None,
    optics: ArrayLike | None = None,
) -> Objective:
    """Returns what a solver would minimise to reach a target in one stage, for any optimiser.

    Under `Optimize`, the parameters are one vector of logarithms. Any such vector meets the
    target, and zeros are uniform dimming. Under `Paper`, they are the anchors' slopes and detail
    weights, which you must keep from going negative, and the target is a penalty.

    Args:
      linear_rgb: `(height, width, 3)` in [0, 1].
      power: the target, as a fraction.
      background_nits: as for `solve`.
      solver: as for `solve`.
      display: as for `solve`.
      importance: as for `solve`.
      optics: as for `solve`.

    Returns:
      An `Objective`. Its value also has gradients with respect to the arrays given here, and to
      the display's numbers.

    Example:
        >>> ramp = jnp.linspace(0, 1, 16 * 16 * 3).reshape(16, 16, 3)
        >>> squared_error = lambda reference, *_: lambda test: jnp.mean((test - reference) ** 2)
        >>> goal = objective(ramp, 0.3, 12.0, solver=Optimize(loss=squared_error))
        >>> value, gradient = jax.value_and_grad(goal)(goal.initial)
        >>> bool(goal(goal.initial - 0.01 * gradient) < value)
        True
    """
    image, viewing = _checked(linear_rgb, background_nits, importance, optics)
    power = _checked_powers(power, "power", ())
    stage, initial = _only_stage(image, power, viewing, solver, displays.resolve(display))
    value, mapping = (functools.partial(each, solver, stage) for each in (_value, _mapping))
    return Objective(initial, value, mapping)


def problem_for(solver: Solver, image: jax.Array, viewing: Viewing, display: Display) -> Problem:
    if others := vars(solver).keys() - {field.name for field in dataclasses.fields(solver)}:
        # Solvers whose fields are equal share their compiled programs and their stored results.
        raise InputError(f"the solver's {min(others)} must be a field of a frozen dataclass")
    operator, loss, halvings = solver.operator, solver.loss, solver.halvings
    return problems.build(
        image, viewing, operator=operator, loss=loss, display=display, halvings=halvings
    )


def solve_unchecked(
    image: jax.Array, powers: jax.Array, viewing: Viewing, solver: Solver, display: Display
) -> Solution:
    return descend(problem_for(solver, image, viewing, display), powers, solver)


_solve = jax.jit(solve_unchecked, static_argnames="solver")


class _Progress(NamedTuple, Generic[State]):
    """What one stage hands to the next. `gain` is its answer on the small copy, `(3, h, w)`."""

    solver_state: State
    gain: jax.Array
    solution: Solution
    is_first: jax.Array


def descend(problem: Problem, powers: jax.Array, solver: Solver) -> Solution:
    """Solves each stage from the one before: the paper's progressive optimisation."""
    first = _before_any_stage(problem, solver)
    problem, powers, first = entry.varying_alike((problem, powers, first))

    def solve_stage(last: _Progress, power: jax.Array) -> _Progress:
        start = last if solver.progressive else first
        goal = solver.objective(_stage(problem, start, power))
        parameters, value, state = solver.minimize(goal, start.solver_state)
        mapping = goal.mapping(parameters)
        raw_gain = problem.raw_gain(mapping.parameters)
        gain = problem.bounded(apply_scale_and_floor(mapping, raw_gain), power)
        used = problem.power(costs.paid_gain(problem.display, gain, problem.dimming(power)))
        solution = Solution(mapping, used, last.solution.ok & jnp.isfinite(value + used))
        # In JAX's 64-bit mode the arithmetic may have widened some of these.
        solved = entry.varying_alike(_Progress(state, gain, solution, jnp.array(False)))
        return jax.tree.map(lambda new, old: new.astype(old.dtype), solved, last)

    def advance(last: _Progress, power: jax.Array) -> tuple[_Progress, Solution]:
        is_lower = power < last.solution.mappings.power
        is_lower |= costs.has_free_light(problem.display) & last.is_first
        progress = jax.lax.cond(is_lower, solve_stage, lambda same, _: same, last, power)
        return progress, progress.solution

    _, solution = jax.lax.scan(advance, first, powers)
    return solution._replace(mappings=with_operator(solver.operator, *solution.mappings))


def _before_any_stage(problem: Problem, solver: Solver) -> _Progress:
    one, true = jnp.ones(()), jnp.array(True)
    unchanged = Solution(Mapping(problem.identity, one, 0 * one, one), one, true)
    return _Progress(solver.init(problem), jnp.ones_like(problem.linear_rgb), unchanged, true)


def _stage(problem: Problem, last: _Progress, power: jax.Array) -> Stage:
    previous = last.solution.mappings
    # Where the original can be improved on, the first stage must aim at it in the dark.
    aims_at_original = costs.has_free_light(problem.display) & last.is_first
    drop = jnp.where(aims_at_original, 1, previous.power - power)
    return Stage(problem, power, drop, previous, last.gain)


@entry.with_default_settings
@functools.partial(jax.jit, static_argnames="solver")
def _only_stage(
    image: jax.Array, power: jax.Array, viewing: Viewing, solver: Solver, display: Display
) -> tuple[Stage, jax.Array]:
    problem = problem_for(solver, image, viewing, display)
    stage = _stage(problem, _before_any_stage(problem, solver), power)
    return entry.varying_alike((stage, solver.objective(stage).initial))


@entry.with_default_settings
@functools.partial(jax.jit, static_argnames="solver")
def _value(solver: Solver, stage: Stage, parameters: jax.Array) -> jax.Array:
    goal = solver.objective(stage)
    return goal(entry.numbers(parameters, "parameters", goal.initial.shape))


@entry.with_default_settings
@functools.partial(jax.jit, static_argnames="solver")
def _mapping(solver: Solver, stage: Stage, parameters: jax.Array) -> Mapping:
    goal = solver.objective(stage)
    mapping = goal.mapping(entry.numbers(parameters, "parameters", goal.initial.shape))
    return with_operator(solver.operator, *mapping)


def _checked(
    linear_rgb: ArrayLike,
    background_nits: ArrayLike,
    importance: ArrayLike | None,
    optics: ArrayLike | None,
) -> tuple[jax.Array, Viewing]:
    image = entry.fractions(linear_rgb, "linear_rgb", entry.IMAGE).astype(jnp.float32)
    return image, Viewing(
        checked_background(background_nits, (), image.shape),
        side_inputs.checked_importance(importance),
        side_inputs.checked_optics(optics),
    )


def checked_background(background_nits: ArrayLike, *shapes: entry.Shape) -> jax.Array:
    nits = entry.numbers(background_nits, "background_nits", *shapes)
    if (known := entry.extremes(background_nits)) and known[0] < 0:
        raise InputError(f"background_nits must not be negative, but goes down to {known[0]:g}")
    return nits.astype(jnp.float32)


def _checked_powers(
    powers: ArrayLike | Sequence[float], name: str, *shapes: entry.Shape
) -> jax.Array:
    fractions = entry.numbers(powers, name, *shapes)
    low, high = entry.extremes(powers) or (1, 1)
    if not 0 < low <= high <= 1:
        raise InputError(f"{name} must be above 0 and at most 1 (0.2 is 20%), not {powers}")
    return fractions.astype(jnp.float32)
