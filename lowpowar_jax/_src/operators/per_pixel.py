"""The supplement's free gain at every pixel, with which a solver can game its metric."""

import dataclasses

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.operator import Operator


@dataclasses.dataclass(frozen=True, kw_only=True)
class PerPixel(Operator):
    """Y' = gain Y, with an anchor at each pixel. The solvers then work at full size.

    Example:
        >>> PerPixel().anchors.sites(jnp.zeros((2, 3))).luminance.shape
        (2, 3)
    """

    anchors: Anchors = Anchors(stride=1)

    def identity(self) -> jax.Array:
        return jnp.ones(1)

    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        return parameters[0] * layers[0]
