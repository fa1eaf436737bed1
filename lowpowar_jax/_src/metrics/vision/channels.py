"""Mixes the three colour planes of an image."""

import jax
import numpy as np


def mix(matrix: np.ndarray, planes: jax.Array) -> jax.Array:
    """Returns `matrix @ planes` over the first axis of `(3, h, w)` planes.

    Written as sums in both directions: they fuse with their neighbours and keep full precision on
    every platform, while a product or a reduction over three planes is slow on CPUs.
    """

    def product(weights: np.ndarray, x: jax.Array) -> jax.Array:
        columns = weights.astype(np.float32).T[:, :, None, None]
        first, *others = (column * x[i] for i, column in enumerate(columns) if column.any())
        return sum(others, first)

    mixed = jax.custom_vjp(lambda x: product(matrix, x))
    mixed.defvjp(lambda x: (product(matrix, x), None), lambda _, g: (product(matrix.T, g),))
    return mixed(planes)
