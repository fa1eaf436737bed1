"""A weight on each band of a Laplacian pyramid (Burt and Adelson)."""

import dataclasses

import jax
import jax.numpy as jnp

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.filters.interpolation import lower_neighbour
from lowpowar_jax._src.operators.operator import Operator

# Below this luminance the bands fade out. A weight could otherwise lift a nearly black pixel a
# hundredfold, colour noise included, and a solver would count on light from black ones.
_SHADOW = 0.01


@dataclasses.dataclass(frozen=True, kw_only=True)
class LaplacianPyramid(Operator):
    """The parameters are the bands' weights, finest first, and then the low-pass residual's.

    Attributes:
      bands: octaves above the residual. At 5 its pixels are as large as `Decomposition`'s cells.

    Example:
        >>> LaplacianPyramid(bands=2).identity().tolist()
        [1.0, 1.0, 1.0]
    """

    bands: int = 5

    def __post_init__(self) -> None:
        if not (isinstance(self.bands, int) and 1 <= self.bands <= 10):
            raise InputError(f"bands must be a whole number from 1 to 10, not {self.bands!r}")

    def identity(self) -> jax.Array:
        return jnp.ones(self.bands + 1)

    @entry.with_default_settings
    def analyse(self, luminance: jax.Array) -> jax.Array:
        """Returns each reduced level, expanded back to full size."""
        height, width = entry.fractions(luminance, "luminance", entry.PLANE).shape
        # The reduction's edge rule keeps flat areas flat only if both sides have one parity.
        padding = [(0, -side % 2**self.bands) for side in luminance.shape]
        levels = [jnp.pad(luminance, padding, "edge")[None]]
        for _ in range(self.bands):
            levels.append(pyramid.reduce(levels[-1]))
        blurred = levels[-1]
        for level in reversed(levels[:-1]):
            blurred = jnp.concatenate([level, pyramid.expand(blurred, level.shape)])
        return blurred[1:, :height, :width]

    @entry.with_default_settings
    def layers(
        self, analysis: jax.Array, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        blurred = _interpolate(_interpolate(analysis, rows, axis=1), columns, axis=2)
        levels = jnp.concatenate([luminance[None], blurred])
        bands = (levels[:-1] - blurred) * jnp.minimum(luminance / _SHADOW, 1.0)
        return jnp.concatenate([bands, (luminance - sum(bands))[None]])

    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        return sum((p * layer for p, layer in zip(parameters, layers, strict=True)), jnp.zeros(()))


def _interpolate(planes: jax.Array, positions: jax.Array, *, axis: int) -> jax.Array:
    lower, share = lower_neighbour(positions - 0.5, planes.shape[axis])
    low, high = (jnp.take(planes, lower + step, axis, mode="clip") for step in (0, 1))
    return low + (share[:, None] if axis == 1 else share) * (high - low)
