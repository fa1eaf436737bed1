"""Classic tone curves, and a plain gain, with their parameters at each anchor.

No curve is linear in luminance, so each is written as luminance times a gain, and a second layer
carries the gain's argument weighted by light. On the solvers' small copy, thin white text on black
then still counts as white and not as grey.
"""

import dataclasses

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.operator import Operator

_DARKEST = 1e-9


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gamma(Operator):
    """Y' = Y ** gamma. The one parameter is gamma.

    Example:
        >>> Gamma().identity().tolist()
        [1.0]
    """

    def identity(self) -> jax.Array:
        return jnp.ones(1)

    def layers(
        self, analysis: None, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        return jnp.stack([luminance, luminance * jnp.log(jnp.maximum(luminance, _DARKEST))])

    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        return layers[0] * jnp.exp((parameters[0] - 1) * _weighted_mean(layers))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reinhard(Operator):
    """Y' = L (1 + burn L) / (1 + L) with L = alpha Y: equation 4 of Reinhard et al. (2002).

    The parameters are the adaptation alpha and `burn`, one over the squared white point. At 1 and 1
    the curve is the identity, and at a burn of 0 it is the plain L / (1 + L).

    Example:
        >>> layers = Reinhard().layers(None, jnp.ones((1, 1)), None, None)
        >>> Reinhard().apply(jnp.array([3.0, 0.0]), layers).item()
        0.75
    """

    def identity(self) -> jax.Array:
        return jnp.ones(2)

    def layers(
        self, analysis: None, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        return jnp.stack([luminance, luminance**2])

    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        alpha, burn = parameters
        adapted = alpha * _weighted_mean(layers)
        return alpha * layers[0] * (1 + burn * adapted) / (1 + adapted)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PerPixel(Operator):
    """Y' = gain Y, with an anchor at each pixel. The solvers then work at full size.

    It is the supplement's free gain, with which a solver can game its metric.

    Example:
        >>> PerPixel().anchors.sites(jnp.zeros((2, 3))).luminance.shape
        (2, 3)
    """

    anchors: Anchors = Anchors(stride=1)

    def identity(self) -> jax.Array:
        return jnp.ones(1)

    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        return parameters[0] * layers[0]


def _weighted_mean(layers: jax.Array) -> jax.Array:
    return layers[1] / jnp.maximum(layers[0], _DARKEST)
