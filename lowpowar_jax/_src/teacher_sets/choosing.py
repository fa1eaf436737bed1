"""Checks what users ask of a teacher set, and turns it into `Settings`."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError, check_number, check_whole
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import manifest

SOLVERS: dict[str, type[Solver]] = {"optimize": Optimize, "paper": Paper}
# The paper's setting.
SIDE = 800
RATIOS = (3, 10, 30)
POWERS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)


def settings(
    *,
    side: int,
    ratios: Sequence[float] | ArrayLike,
    powers: Sequence[float] | ArrayLike,
    method: str | Solver,
    steps: int | None,
    display: Display | str | os.PathLike[str],
    measure: bool,
    side_inputs: tuple[str, ...] = (),
    output: str | None = None,
) -> manifest.Settings:
    """Returns the settings, or refuses them if `output` holds a set that was made with others."""
    screen = displays.resolve(display)
    ratios, powers = checks.amounts(ratios, "ratios"), checks.amounts(powers, "powers", 1)
    check_number(min(powers), "powers", 1e-6, 1)
    nits = [float(checks.background_nits(ratio, None, screen)) for ratio in ratios]
    stored = manifest.read(output) if output else None
    solver = _solver(method, stored.settings.solver if stored else None)
    if steps is not None:
        solver = dataclasses.replace(solver, steps=check_whole(steps, "steps", 1))
    wanted = manifest.Settings(
        side=check_whole(side, "side", 16, 8192),
        background_nits=tuple(dict.fromkeys(nits)),
        powers=tuple(sorted({round(power, 7) for power in powers}, reverse=True)),
        measure=bool(measure),
        display=screen,
        solver=solver,
        side_inputs=side_inputs,
    )
    try:
        hash(wanted)
    except TypeError as error:
        raise InputError(f"method and display must be frozen, with no arrays: {error}") from error
    if stored and (differences := manifest.differences(stored.settings, wanted)):
        raise InputError(
            f"{output}: was made with other settings: {'; '.join(differences)}. Use another output"
        )
    return wanted


def check_positive(value: object, name: str) -> float:
    if not (isinstance(value, int | float | np.number) and 0 < value < 1e6):
        raise InputError(f"{name} must be a number above 0 and below a million, not {value!r}")
    return float(value)


def _solver(method: str | Solver, stored: Solver | None) -> Solver:
    if isinstance(method, Solver):
        return manifest.as_meant_then(method, stored)
    if not (isinstance(method, str) and method in SOLVERS):
        raise InputError(f"method must be {', '.join(SOLVERS)} or a solver, not {method!r:.80}")
    # A name stands for defaults, which change between releases. A set keeps those it began with.
    if isinstance(stored, SOLVERS[method]) and not manifest.user_code_in(stored):
        return stored
    return SOLVERS[method]()
