"""Mixes the channels of `(count, height, channels, width)` images."""

import jax
import numpy as np

from lowpowar_jax._src.filters.fusion import fusion_barrier, linear


def mix(matrix: np.ndarray, images: jax.Array) -> jax.Array:
    """Returns `matrix @ images` over the channels.

    Written as sums in both directions: they fuse with their neighbours and keep full precision on
    every platform, while a product or a reduction over three planes is slow on CPUs.
    """

    def product(weights: np.ndarray, x: jax.Array) -> jax.Array:
        first, *others = (
            column[:, None] * jax.lax.slice_in_dim(x, i, i + 1, axis=2)
            for i, column in enumerate(weights.astype(np.float32).T)
            if column.any()
        )
        return sum(others, first)

    return linear(lambda x: product(matrix, x), lambda x: product(matrix.T, fusion_barrier(x)))(
        images
    )
