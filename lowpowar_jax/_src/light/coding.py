"""Between stored sRGB values (uint8, uint16 or float) and linear light."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.filters.interpolation import look_up
from lowpowar_jax._src.light import color

# For bytes, the curved part of sRGB is a polynomial in the fourth root of light. It is within
# 0.01 of a code, and much cheaper than a power.
_TOE = 0.0031308
_ROOTS = np.linspace(_TOE**0.25, 1, 256)
_BYTE_CURVE = np.polyfit(_ROOTS, 255 * (1.055 * _ROOTS ** (4 / 2.4) - 0.055), 5).tolist()


def decode(pixels: ArrayLike) -> jax.Array:
    """Returns float32 linear light."""
    pixels = jnp.asarray(pixels)
    if pixels.dtype == jnp.uint8:
        return look_up(_light_of_codes(255), pixels.astype(jnp.int32))
    return color.srgb_to_linear(pixels.astype(jnp.float32) / white_code(pixels.dtype))


def planes(pixels: jax.Array) -> list[jax.Array]:
    """Returns linear red, green and blue."""
    return [decode(pixels[..., channel]) for channel in range(3)]


def luminance(pixels: jax.Array) -> jax.Array:
    """Returns the linear luminance of `(..., 3)` stored values."""
    if pixels.dtype != jnp.uint8:
        return color.luminance(decode(pixels))
    # Tables of its own, or XLA stores whole planes of light to share them with other users.
    tables = [np.float32(weight) * _light_of_codes(255) for weight in color.REC709]
    red, green, blue = (look_up(t, pixels[..., i].astype(jnp.int32)) for i, t in enumerate(tables))
    return red + green + blue


def encode(light: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Returns the nearest stored values, for light in [0, 1]."""
    if dtype == jnp.uint8:
        return _nearest_byte(light, jnp).astype(jnp.int32).astype(jnp.uint8)
    srgb = jnp.clip(color.linear_to_srgb(light), 0.0, 1.0)
    if jnp.issubdtype(dtype, jnp.integer):
        srgb = jnp.floor(srgb * white_code(dtype) + 0.5)
    return srgb.astype(dtype)


def white_code(dtype: DTypeLike) -> float:
    return float(jnp.iinfo(dtype).max) if jnp.issubdtype(dtype, jnp.integer) else 1.0


def decode_on_host(pixels: np.ndarray) -> np.ndarray:
    """Like `decode`, through a table, for work that should not compile for each image size."""
    if pixels.dtype.kind != "u":
        pixels = np.rint(pixels.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
    return _light_of_codes(int(white_code(pixels.dtype)))[pixels]


def encode_on_host(light: np.ndarray) -> np.ndarray:
    """Returns uint8 sRGB, for pictures that are only looked at."""
    return _nearest_byte(light.clip(0, 1), np).astype(np.uint8)


def _nearest_byte(light: Any, xp: Any) -> Any:
    root = xp.sqrt(xp.sqrt(light))
    curved = functools.reduce(lambda total, term: total * root + term, _BYTE_CURVE)
    return xp.where(light <= _TOE, 255 * 12.92 * light, curved) + 0.5


@functools.cache
def _light_of_codes(white: int) -> np.ndarray:
    return color.exact_linear(np.arange(white + 1) / white).astype(np.float32)
