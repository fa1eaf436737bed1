"""sRGB encoding and luminance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

REC709 = (0.2126729, 0.7151522, 0.0721750)


def srgb_to_linear(srgb: ArrayLike) -> jax.Array:
    """Decodes sRGB values to linear light."""
    srgb = jnp.asarray(srgb)
    curved = _power((jnp.maximum(srgb, 0.04045) + 0.055) / 1.055, 2.4)
    return jnp.where(srgb <= 0.04045, srgb / 12.92, curved)


def linear_to_srgb(linear_rgb: ArrayLike) -> jax.Array:
    """Encodes linear light as sRGB values."""
    light = jnp.asarray(linear_rgb)
    # The maximum keeps the unused branch's gradient finite at black.
    curved = 1.055 * _power(jnp.maximum(light, 0.0031308), 1 / 2.4) - 0.055
    return jnp.where(light <= 0.0031308, 12.92 * light, curved)


def luminance(linear_rgb: ArrayLike, *, axis: int = -1) -> jax.Array:
    """Returns Rec. 709 luminance, with the colour channels on `axis`."""
    return weigh(*jnp.moveaxis(jnp.asarray(linear_rgb), axis, 0))


def exact_linear(srgb: np.ndarray) -> np.ndarray:
    """Like `srgb_to_linear`, in NumPy, which has float64 and compiles nothing."""
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def exact_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def weigh(red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
    return REC709[0] * red + REC709[1] * green + REC709[2] * blue


def _power(positive: jax.Array, exponent: ArrayLike) -> jax.Array:
    # XLA vectorises exp and log on CPUs, but calls the C library for each pow.
    return jnp.exp(exponent * jnp.log(positive))
