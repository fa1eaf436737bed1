"""The teacher: finds the tone mapping that looks closest to the original within a power budget.

Images are `(height, width, 3)` linear sRGB in [0, 1], and powers are fractions of an image's own
dynamic power. Solvers and displays are hashable values, static under `jax.jit`.
"""

from lowpowar_jax._src.teacher.batch import Samples, solve_batch
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.progressive import Solution, objective, solve, stages
from lowpowar_jax._src.teacher.regularizers import Guards
from lowpowar_jax._src.teacher.rendering import render
from lowpowar_jax._src.teacher.solvers import Objective
from lowpowar_jax._src.teacher.tone_mapping import Mapping

__all__ = [
    "Guards",
    "Mapping",
    "Objective",
    "Optimize",
    "Paper",
    "Samples",
    "Solution",
    "objective",
    "render",
    "solve",
    "solve_batch",
    "stages",
]
