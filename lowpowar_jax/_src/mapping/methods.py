"""The methods that `tone_map` knows by name. Each plans gains; the budget is met afterwards."""

import difflib
import functools
import os
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src.baselines.methods import BASELINES
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import program
from lowpowar_jax._src.formats import baseline_weights
from lowpowar_jax._src.formats.student_weights import load_weights
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.power import is_linear
from lowpowar_jax._src.mapping import traced
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.plans import Method, Plan, Request, constant
from lowpowar_jax._src.student import pipeline, views
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher import colored_objects, rendering
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.problems import Viewing
from lowpowar_jax._src.teacher.progressive import Solution, solve_unchecked, stages
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher.tone_mapping import with_operator

# Schedules are padded to a multiple of this, so that a new power compiles nothing.
_SCHEDULE_LENGTH = 32

_analyse = program(pipeline.analyse, "config")
_gain_grid = program(pipeline.gain_grid)


def find(method: str | Solver) -> Method:
    """Returns the method of that name, or one that runs that solver."""
    if isinstance(method, Solver):
        return functools.partial(_solved, method)
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    nearest = difflib.get_close_matches(str(method), METHODS, n=1)
    hint = f"did you mean {nearest[0]}? " if nearest else ""
    raise InputError(f"unknown method {method!r}; {hint}The methods are {', '.join(METHODS)}")


def checked_weights(method: str | Solver, weights: Any) -> Any:
    """Returns `weights` loaded, after checking that they apply."""
    if method in ("eai", "mlpea"):
        return baseline_weights.load(str(method), weights)
    if method != "network":
        if weights is not None:
            raise InputError(f"the method {method} takes no weights")
        return None
    if not isinstance(weights, Weights | str | os.PathLike | None):
        raise InputError(f"weights must be a file or `student.Weights`, not {type(weights)}")
    return weights if isinstance(weights, Weights) else load_weights(weights)


def _network(request: Request) -> Iterator[Plan]:
    image, display, weights = request.image, request.display, request.weights
    analysis = _analyse(weights.config, views.view(weights.config, image, display), display)
    background = request.mean_background_nits() / display.peak_nits
    for power in request.powers:
        grids = _gain_grid(
            weights, analysis, power, background, display, request.restore_color or None
        )
        yield pipeline.plan(grids, image.shape)


def _uniform(request: Request) -> Iterator[Plan]:
    return (Plan(constant(np.float32(power))) for power in request.powers)


def _solve_stored(
    solver: Solver,
    display: Display,
    canvas: jax.Array,
    powers: jax.Array,
    nits: jax.Array,
    coverage: Any,
) -> Any:
    viewing = Viewing(nits, coverage=coverage)
    return solve_unchecked(coding.decode(canvas), powers, viewing, solver, display)


_trace_and_solve = program(_solve_stored, "solver", "display")
_floor_of = program(colored_objects.floor_of, "operator", "display")


def _solve(solver: Solver, display: Display, *arrays: Any) -> Solution:
    """Spares a repeated command the tracing, where a name can say all about the program."""
    is_built_in = solver in (Optimize(), Paper()) and is_linear(display.power_model)
    if not (traced.store and is_built_in):
        return _trace_and_solve(solver, display, *arrays)

    def flat(canvas: Any, powers: Any, nits: Any, coverage: Any) -> list[jax.Array]:
        return jax.tree.leaves(_solve_stored(solver, display, canvas, powers, nits, coverage))

    *mapping, power, ok = traced.store.call(flat, f"{type(solver).__name__} {display!r}", *arrays)
    return Solution(with_operator(solver.operator, *mapping), power, ok)


def _solved(solver: Solver, request: Request) -> Iterator[Plan]:
    canvas = tiling.canvas(request.image)
    background = np.float32(request.mean_background_nits())
    if request.background_nits.ndim == 3:
        background = tiling.canvas(request.background_nits)
    targets = np.array(request.powers, np.float32).clip(1e-6)
    schedule = stages(targets) if solver.progressive else np.unique(targets)[::-1]
    padded = np.pad(schedule, (0, -len(schedule) % _SCHEDULE_LENGTH), mode="edge")
    coverage = tiling.coverage(request.image.shape, 1)
    solution = jax.device_get(_solve(solver, request.display, canvas, padded, background, coverage))
    operator = solver.operator
    analysis = rendering.analyse_stored(canvas, operator)
    for target in targets:
        index = int(np.flatnonzero(schedule == target)[0])
        if not solution.ok[index]:
            raise InputError(f"the solver diverged on the way to {target:.0%} power")
        gain = rendering.gain_function(operator, analysis, mapping := solution.stage(index))
        if request.restore_color and colored_objects.have_floor(operator, request.display):
            floor = _floor_of(canvas, analysis, mapping, operator, request.display)
            amount = np.float32(request.restore_color)
            gain = colored_objects.floored(gain, operator, analysis, mapping, floor, amount)
        yield Plan(gain, tiling.zoom(request.image.shape), keeps_highlights=True)


SOLVERS: dict[str, Solver] = {
    "optimize": Optimize(),
    "paper": Paper(),
    # From a cold start it needs more evaluations than a stage does.
    "noprog": Optimize(progressive=False, steps=30),
}
METHODS: dict[str, Method] = {
    "network": _network,
    **{name: functools.partial(_solved, solver) for name, solver in SOLVERS.items()},
    "uniform": _uniform,
    **BASELINES,
}
