"""Tone-mapping operators: the paper's, the ones that it is compared with, and your own.

Operators work on `(height, width)` linear luminance in [0, 1]. Positions are in pixels from the
top left corner, so the first pixel's centre is at 0.5. Operators are hashable values.
"""

from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.curves import Gamma, PerPixel, Reinhard
from lowpowar_jax._src.operators.laplacian import LaplacianPyramid
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise

__all__ = [
    "Anchors",
    "Decomposition",
    "Gamma",
    "LaplacianPyramid",
    "Operator",
    "PerPixel",
    "Piecewise",
    "Reinhard",
]
