"""The sparse grid of parameters, and its joint bilateral upsampling (equation 6)."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src import entry

_LARGEST_EXPONENT = 60  # Float32 underflows at 87.


class Sites(NamedTuple):
    """Where the anchors lie, in pixels, and the luminance there."""

    rows: jax.Array
    columns: jax.Array
    luminance: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Anchors:
    """Anchors at the centres of ceil(side / stride) equal cells a side.

    Attributes:
      stride: the largest cell, in pixels. At 1 each pixel is an anchor, with no upsampling.
      sigma_space: in cells.
      sigma_range: in linear luminance.
      window: the side of the square of anchors that a pixel draws on.
      site_size: the side of the square of pixels whose mean is an anchor's luminance.
      extra_rows: of anchors, beyond those that the stride gives.

    Example:
        >>> Anchors(stride=128).sites(jnp.zeros((256, 300))).columns.tolist()
        [50.0, 150.0, 250.0]
    """

    stride: int = 128
    sigma_space: float = 0.5
    sigma_range: float = 0.1
    window: int = 5
    site_size: int = 1
    extra_rows: int = 0

    def sites(self, luminance: jax.Array) -> Sites:
        """Places the anchors on an image.

        Args:
          luminance: `(height, width)`, from 0 to 1.

        Returns:
          Their `rows` and `columns` in pixels, and their `(anchor rows, anchor columns)` luminance.
        """
        luminance = entry.fractions(luminance, "luminance", entry.PLANE)
        rows, columns = (
            (np.arange(count, dtype=np.float32) + 0.5) * side / count
            for side, count in zip(luminance.shape, counts(self, luminance.shape), strict=True)
        )
        square = np.arange(self.site_size) - self.site_size // 2
        y, x = (
            (centres.astype(int)[:, None] + square).clip(0, side - 1)
            for centres, side in zip((rows, columns), luminance.shape, strict=True)
        )
        guide = luminance[y].mean(1)[:, x].mean(2)
        return Sites(jnp.asarray(rows), jnp.asarray(columns), guide)

    @entry.with_default_settings
    def weights(
        self, sites: Sites, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        """Returns each anchor's share in each pixel: B / ΣB of equation 6.

        Args:
          sites: from `sites`, for the whole image.
          luminance: `(h, w)`, of any of its pixels.
          rows: their centres in pixels, as `(h, 1)` or `(h, w)`.
          columns: likewise, as `(1, w)` or `(h, w)`.

        Returns:
          `(anchors, h, w)` weights that sum to 1. At a stride of 1, `(h, w)` indices of anchors.
        """
        luminance = entry.fractions(luminance, "luminance", entry.PLANE)
        if self.stride == 1:
            return rows.astype(jnp.int32) * len(sites.columns) + columns.astype(jnp.int32)
        log_weights = (
            self._log_nearness(sites.rows, rows)[:, None]
            + self._log_nearness(sites.columns, columns)
            - 0.5 * ((luminance - sites.luminance[..., None, None]) / self.sigma_range) ** 2
        )
        # A pixel unlike all its anchors could underflow every weight, unless the kernels are wide.
        if 0.5 / self.sigma_range**2 + 0.25 / self.sigma_space**2 > _LARGEST_EXPONENT:
            log_weights -= jax.lax.stop_gradient(log_weights.max((0, 1)))
        weights = jnp.exp(log_weights).reshape(-1, *luminance.shape)
        return jax.lax.platform_dependent(
            weights, cpu=_normalized_by_product, default=lambda each: each * (1 / each.sum(0))
        )

    @entry.with_default_settings
    def spread(self, parameters: jax.Array, weights: jax.Array) -> jax.Array:
        """Gives each pixel the weighted mean of its anchors' parameters (equation 6).

        Args:
          parameters: `(count, anchor rows, anchor columns)`.
          weights: from `weights`.

        Returns:
          `(count, h, w)` parameters.
        """
        parameters = parameters.reshape(len(parameters), -1)
        if self.stride == 1:
            return parameters[:, weights]
        # To merge the axes of an image, a TPU must move all its values.
        on_planes = functools.partial(jnp.tensordot, axes=1, precision="highest")
        operands = entry.varying_alike((parameters, weights))  # As a custom gradient needs.
        on_lines = functools.partial(_on_lines, functools.partial(jnp.matmul, precision="highest"))
        on_a_cpu = functools.partial(_on_lines, _product)
        return jax.lax.platform_dependent(*operands, cpu=on_a_cpu, tpu=on_planes, default=on_lines)

    def _log_nearness(self, centres: jax.Array, positions: jax.Array) -> jax.Array:
        index = jnp.arange(len(centres))[:, None, None]
        # A tile may overhang the image, and must not leave the reach of every anchor there.
        in_cells = jnp.minimum(positions / (2 * centres[0]), len(centres) - 1e-3)
        inside = jnp.abs(jnp.floor(in_cells) - index) <= self.window // 2
        return jnp.where(inside, -0.5 * ((in_cells - index - 0.5) / self.sigma_space) ** 2, -1e30)


def counts(anchors: Anchors, shape: tuple[int, ...]) -> tuple[int, int]:
    """Returns how many rows and columns of anchors lie on an image of that shape."""
    rows, columns = (-(-side // anchors.stride) for side in shape[:2])
    return rows + anchors.extra_rows, columns


def _normalized_by_product(weights: jax.Array) -> jax.Array:
    lines = weights.reshape(len(weights), -1)
    total = jnp.matmul(jnp.ones(len(lines), lines.dtype), lines, precision="highest")
    return (lines * (1 / total)).reshape(weights.shape)


def _on_lines(product: Callable, parameters: jax.Array, weights: jax.Array) -> jax.Array:
    return product(parameters, weights.reshape(len(weights), -1)).reshape(-1, *weights.shape[1:])


@jax.custom_vjp
def _product(parameters: jax.Array, weights: jax.Array) -> jax.Array:
    return jnp.matmul(parameters, weights, precision="highest")


def _product_gradient(
    operands: tuple[jax.Array, jax.Array], cotangent: jax.Array
) -> tuple[jax.Array, jax.Array]:
    # The automatic gradient transposes the large operand at every step of a solver. Adding zeros
    # stops XLA from turning this product back into that one.
    parameters, weights = operands
    return (_product(weights, cotangent.T) + 0 * parameters.T).T, _product(parameters.T, cotangent)


_product.defvjp(lambda *operands: (_product(*operands), operands), _product_gradient)
