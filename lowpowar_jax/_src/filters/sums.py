"""Sums and maxima over an image, in forms that are quick on a CPU and keep their digits."""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.fusion import fusion_barrier


def total_of(plane: jax.Array) -> jax.Array:
    """Sums a `(height, width)` plane: columns by a product, as XLA's CPU reduction is slower."""
    ones = jnp.ones(len(plane), plane.dtype)
    return fusion_barrier(jnp.matmul(ones, plane, precision="highest")).sum()


def largest_of(plane: jax.Array) -> jax.Array:
    """Returns a plane's maximum. It is many times slower if fused with what computes the plane."""
    return fusion_barrier(plane).max()
