"""Sums over an image, in a form that is quick on a CPU and keeps its digits."""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.fusion import fusion_barrier


def total_of(plane: jax.Array) -> jax.Array:
    """Sums a `(height, width)` plane: columns by a product, as XLA's CPU reduction is slower."""
    ones = jnp.ones(len(plane), plane.dtype)
    return fusion_barrier(jnp.matmul(ones, plane, precision="highest")).sum()
