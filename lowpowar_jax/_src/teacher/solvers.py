"""What the progressive loop needs from a solver."""

from collections.abc import Sequence
from typing import Any

import jax

from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher import edges, problems
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.tone_mapping import Stage

Solver = Optimize | Paper


def problem_for(
    solver: Solver,
    linear_rgb: jax.Array,
    background_nits: jax.Array,
    display: Display,
    coverage: Sequence[jax.Array] | None = None,
) -> Problem:
    return problems.build(
        linear_rgb,
        background_nits,
        operator=solver.operator,
        loss=solver.loss,
        display=display,
        halvings=solver.halvings,
        coverage=coverage,
        draw_edges=getattr(solver, "_draw_edges", edges.draw),
    )


def start(solver: Solver, problem: Problem) -> Any:
    """Returns the solver's state before the first stage."""
    return solver._start(problem)  # noqa: SLF001 (a public method would be public for good)


def stage(solver: Solver, *arguments: Any) -> Stage:
    """Solves for one power target."""
    return solver._stage(*arguments)  # noqa: SLF001
