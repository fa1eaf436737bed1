"""Between stored sRGB values (uint8, uint16 or float) and linear light."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax import color


def decode(pixels: ArrayLike) -> jax.Array:
    """Returns float32 linear light."""
    pixels = jnp.asarray(pixels)
    if pixels.dtype == jnp.uint8:
        table = jnp.asarray(_light_of_codes(255))
        index = pixels.astype(jnp.int32)
        return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return color.srgb_to_linear(pixels.astype(jnp.float32) / _white(pixels.dtype))


def encode(light: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Returns the nearest stored values."""
    srgb = jnp.clip(color.linear_to_srgb(light), 0.0, 1.0)
    if jnp.issubdtype(dtype, jnp.integer):
        srgb = jnp.floor(srgb * _white(dtype) + 0.5)
    return srgb.astype(dtype)


def _white(dtype: DTypeLike) -> float:
    return float(jnp.iinfo(dtype).max) if jnp.issubdtype(dtype, jnp.integer) else 1.0


def decode_on_host(pixels: np.ndarray) -> np.ndarray:
    """Like `decode`, through a table, for work that should not compile for each image size."""
    if pixels.dtype.kind == "f":
        pixels = np.rint(pixels.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
    return _light_of_codes(int(_white(pixels.dtype)))[pixels]


def encode_on_host(light: np.ndarray) -> np.ndarray:
    """Returns uint8 sRGB, for pictures that are only looked at."""
    return _bytes_of_light()[np.rint(light.clip(0, 1) * 65535).astype(np.uint16)]


@functools.cache
def _light_of_codes(white: int) -> np.ndarray:
    with jax.ensure_compile_time_eval():
        return np.asarray(jax.jit(color.srgb_to_linear)(np.linspace(0, 1, white + 1)), np.float32)


@functools.cache
def _bytes_of_light() -> np.ndarray:
    return np.asarray(jax.jit(encode, static_argnums=1)(np.linspace(0, 1, 65536), np.uint8))
