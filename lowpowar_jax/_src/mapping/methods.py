"""The methods that `tone_map` knows by name. Each plans gains; the budget is met afterwards."""

import dataclasses
import difflib
import functools
import math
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
from lowpowar_jax._src.light import coding, side_inputs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.power import is_linear
from lowpowar_jax._src.mapping import traced
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.plans import Method, Plan, Request, constant, mean_luminance
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher import rendering
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.problems import Viewing
from lowpowar_jax._src.teacher.progressive import Solution, solve_unchecked, stages
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher.tone_mapping import with_operator

# Schedules are padded to a multiple of this, so that a new power compiles nothing.
_SCHEDULE_LENGTH = 32


def find(method: str | Solver) -> Method:
    """Returns the method of that name, or one that runs that solver."""
    if isinstance(method, Solver):
        return functools.partial(_by_solver, method)
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    nearest = difflib.get_close_matches(str(method), METHODS, n=1)
    hint = f"did you mean {nearest[0]}? " if nearest else ""
    raise InputError(f"unknown method {method!r}; {hint}The methods are {', '.join(METHODS)}")


def require_solver(method: str | Solver, argument: str) -> None:
    """Raises unless the method can use the side input of that name."""
    if not (isinstance(method, Solver) or method in SOLVERS):
        raise InputError(
            f"the method {method} cannot use {argument}; only {', '.join(SOLVERS)} can"
        )


def checked_weights(method: str | Solver, weights: object) -> Any:
    """Returns `weights` loaded, in the method's own type, after checking that they apply."""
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
    image, display, amount = request.image, request.display, request.restore_color or None
    background = mean_luminance(request.background_nits) / display.peak_nits
    for power in request.powers:
        yield pipeline.plan(request.weights, image.shape, power, background, display, amount)


def _uniform(request: Request) -> Iterator[Plan]:
    return (Plan(constant(np.float32(power))) for power in request.powers)


def _solve_stored(
    solver: Solver, display: Display, canvas: jax.Array, powers: jax.Array, viewing: tuple
) -> Solution:
    """Takes a `Viewing` as a plain tuple, because a stored program can name no other kind."""
    return solve_unchecked(coding.decode(canvas), powers, Viewing(*viewing), solver, display)


_trace_and_solve = program(_solve_stored, "solver")


def _solve(solver: Solver, display: Display, *arrays: Any) -> Solution:
    """Spares a repeated command the tracing, where a name can say all about the program."""
    is_built_in = solver in (Optimize(), Paper()) and is_linear(display.power_model)
    if not (traced.store and is_built_in):
        return _trace_and_solve(solver, display, *arrays)

    def flat(canvas: jax.Array, powers: jax.Array, viewing: tuple) -> list[jax.Array]:
        return jax.tree.leaves(_solve_stored(solver, display, canvas, powers, viewing))

    *mapping, power, ok = traced.store.call(flat, f"{type(solver).__name__} {display!r}", *arrays)
    return Solution(with_operator(solver.operator, *mapping), power, ok)


def _on_canvas(solver: Solver, request: Request) -> tuple[np.ndarray, tuple]:
    """Returns the image that the solver studies, and the fields of its `Viewing`.

    Our metric is told to count the canvas's mirror images once. A user's loss could not be, and
    may know where things lie, so it gets the image alone.
    """
    shape, zoom = request.image.shape, tiling.zoom(request.image.shape)
    height, width = (min(math.ceil(side * zoom), tiling.CANVAS) for side in shape[:2])
    is_mirrored = solver.loss is cvvdp.against

    def lay(image: np.ndarray) -> np.ndarray:
        return tiling.canvas(image) if is_mirrored else tiling.canvas(image)[:height, :width]

    def stretch_and_lay(planes: jax.Array) -> np.ndarray:
        stretched = np.atleast_3d(side_inputs.stretch(planes, (height, width)))
        return lay(np.broadcast_to(stretched, (height, width, 3)))

    scene, importance, optics = request.background_nits, request.importance, request.optics
    # Only its ratios count, so an even mask need not cost a compilation.
    if importance is not None and importance.min() == importance.max():
        importance = None
    return lay(request.image), (
        lay(scene) if scene.ndim == 3 else np.float32(mean_luminance(scene)),
        None if importance is None else stretch_and_lay(importance)[..., 0],
        None if optics is None else stretch_and_lay(optics),
        tiling.coverage(shape, 1) if is_mirrored else None,
    )


def _by_solver(solver: Solver, request: Request) -> Iterator[Plan]:
    canvas, viewing = _on_canvas(solver, request)
    targets = np.array(request.powers, np.float32).clip(1e-6)
    schedule = stages(targets) if solver.progressive else np.unique(targets)[::-1]
    padded = np.pad(schedule, (0, -len(schedule) % _SCHEDULE_LENGTH), mode="edge")
    solution = jax.device_get(_solve(solver, request.display, canvas, padded, viewing))
    analysis = rendering.analyse_stored(canvas, solver.operator)
    amount = np.float32(request.restore_color) if request.restore_color else None
    for target in targets:
        index = int(np.flatnonzero(schedule == target)[0])
        if not solution.ok[index]:
            raise InputError(f"the solver diverged on the way to {target:.0%} power")
        plan = rendering.plan_for(canvas, analysis, solution.stage(index), request.display, amount)
        yield dataclasses.replace(plan, zoom=tiling.zoom(request.image.shape))


SOLVERS: dict[str, Solver] = {
    "optimize": Optimize(),
    "paper": Paper(),
    # From a cold start it needs more evaluations than a stage does.
    "noprog": Optimize(progressive=False, steps=30),
}
METHODS: dict[str, Method] = {
    "network": _network,
    **{name: functools.partial(_by_solver, solver) for name, solver in SOLVERS.items()},
    "uniform": _uniform,
    **BASELINES,
}
