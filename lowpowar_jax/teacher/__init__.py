"""The teacher: finds the tone mapping that looks closest to the original within a power budget.

Images are `(height, width, 3)` linear sRGB in [0, 1], and powers are fractions of an image's own
dynamic power. Solvers and displays are hashable values, static under `jax.jit`.
"""

from lowpowar_jax.teacher._batch import Samples, solve_batch
from lowpowar_jax.teacher._guards import Guards
from lowpowar_jax.teacher._mapping import Mapping
from lowpowar_jax.teacher._progressive import Solution, solve, stages
from lowpowar_jax.teacher._render import render
from lowpowar_jax.teacher._solvers import Optimize, Paper

__all__ = [
    "Guards",
    "Mapping",
    "Optimize",
    "Paper",
    "Samples",
    "Solution",
    "render",
    "solve",
    "solve_batch",
    "stages",
]
