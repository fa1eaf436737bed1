"""What the progressive loop needs from a solver."""

from typing import Any

import jax

from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.tone_mapping import Mapping

Solver = Optimize | Paper


def start(solver: Solver, problem: Problem) -> Any:
    """Returns the solver's state before the first stage."""
    return solver._start(problem)  # noqa: SLF001 (a public method would be public for good)


def stage(solver: Solver, *arguments: Any) -> tuple[Any, Mapping, jax.Array]:
    """Returns the next state, the stage's mapping and the objective's value."""
    return solver._stage(*arguments)  # noqa: SLF001
