"""A gain is the factor Y' / Y on a pixel's linear RGB, which changes luminance and nothing else."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

# Linear red, green and blue, as three arrays of one shape.
Planes = Sequence[jax.Array]


def brightest_channel(linear_rgb: Planes) -> jax.Array:
    return functools.reduce(jnp.maximum, linear_rgb)


def clip_gain(gain: ArrayLike, brightest: jax.Array) -> jax.Array:
    """Keeps a pixel's `brightest` channel at or under 1. Clipping channels would change its hue."""
    return jnp.clip(gain, 0.0, 1 / jnp.maximum(brightest, 1e-6))
