"""sRGB encoding, luminance, and gains: factors Y' / Y on a pixel's linear RGB."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError, warn

Planes = Sequence[jax.Array]  # Linear red, green and blue, as three arrays of one shape.
REC709 = (0.2126729, 0.7151522, 0.0721750)  # The luminance of red, green and blue; white's is 1.
_MOST_EXTENDED_SRGB = 2.0  # The curve goes on past 1, but values above this are probably codes.


@entry.with_default_settings
def srgb_to_linear(srgb: ArrayLike) -> jax.Array:
    """Decodes sRGB: step 1 of the paper's display model (supplement A).

    Args:
      srgb: encoded values from 0 to 1, of any shape. Divide 8-bit codes by 255 first.

    Returns:
      Linear light from 0 to 1, of the same shape.

    Example:
        >>> round(float(srgb_to_linear(0.5)), 3)
        0.214
    """
    srgb = _floats(srgb, "srgb")
    _, high = entry.extremes(srgb) or (0, 1)
    if high > _MOST_EXTENDED_SRGB:
        warn(f"srgb runs from 0 to 1, not to {high:g}; divide codes by 255")
    shifted = jnp.maximum(srgb, 0.04045) + 0.055
    # This is (shifted / 1.055) ** 2.4, in a form that loses fewer bits in float16.
    curved = shifted * shifted * _power(shifted * 1.055**-6, 0.4)
    return jnp.where(srgb <= 0.04045, srgb / 12.92, curved)


@entry.with_default_settings
def linear_to_srgb(linear_rgb: ArrayLike) -> jax.Array:
    """Encodes linear light as sRGB, which undoes `srgb_to_linear`.

    Args:
      linear_rgb: light of any shape, with white at 1. Values outside 0 to 1 are not clipped.

    Returns:
      Encoded values of the same shape.

    Example:
        >>> round(255 * float(linear_to_srgb(0.2)))
        124
    """
    light = _floats(linear_rgb, "linear_rgb")
    # The maximum keeps the unused branch's gradient finite at black.
    curved = 1.055 * _power(jnp.maximum(light, 0.0031308), 1 / 2.4) - 0.055
    return jnp.where(light <= 0.0031308, 12.92 * light, curved)


@entry.with_default_settings
def luminance(linear_rgb: ArrayLike, *, axis: int = -1) -> jax.Array:
    """Weighs red, green and blue as Rec. 709 does.

    Args:
      linear_rgb: `(..., 3)` linear light, in any unit.
      axis: the one that holds the three channels.

    Returns:
      `(...)` luminance, in the same unit.

    Example:
        >>> round(float(luminance([0.0, 1.0, 0.0])), 3)
        0.715
    """
    light = entry.numbers(linear_rgb, "linear_rgb")
    if not (-light.ndim <= axis < light.ndim and light.shape[axis] == 3):
        raise InputError(f"linear_rgb must have 3 channels on axis {axis}, not shape {light.shape}")
    return weigh(*jnp.moveaxis(light, axis, 0))


def exact_linear(srgb: np.ndarray) -> np.ndarray:
    """Like `srgb_to_linear`, in NumPy, which has float64 and compiles nothing."""
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def exact_srgb(light: np.ndarray) -> np.ndarray:
    """Like `linear_to_srgb`, in NumPy."""
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def weigh(red: Any, green: Any, blue: Any) -> Any:
    """Like `luminance`, for separate channels in JAX or NumPy."""
    return REC709[0] * red + REC709[1] * green + REC709[2] * blue


def brightest_channel(linear_rgb: Planes) -> jax.Array:
    return functools.reduce(jnp.maximum, linear_rgb)


def clip_gain(gain: ArrayLike, brightest: jax.Array) -> jax.Array:
    """Keeps a pixel's `brightest` channel at or under 1. Clipping channels would change its hue."""
    return jnp.clip(gain, 0.0, 1 / jnp.maximum(brightest, 1e-6))


def _floats(value: ArrayLike, name: str) -> jax.Array:
    """Floats may lie outside 0 to 1. Integers may not, because they would be codes."""
    array = entry.numbers(value, name)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else entry.fractions(value, name)


def _power(positive: jax.Array, exponent: ArrayLike) -> jax.Array:
    # XLA vectorises exp and log on CPUs, but calls the C library for each pow.
    return jnp.exp(exponent * jnp.log(positive))
