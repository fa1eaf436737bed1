"""Between stored sRGB values (uint8, uint16 or float) and linear light.

*Pixels* are an image, or its `packed` form.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import look_up
from lowpowar_jax._src.light import color

# For bytes, both curves of sRGB are polynomials, which are cheaper than a power or a table. Light
# is within 2e-5 of itself, and a code, from the fourth root of light, within 0.01.
_TOE, _TOE_CODE = 0.0031308, 10.5
_CODES = np.arange(11, 256) / 255
_LIGHTS = color.exact_linear(_CODES)
_LIGHT_CURVE = np.polyfit(_CODES - 0.25, _LIGHTS, 9, w=1 / _LIGHTS).tolist()
_ROOTS = np.linspace(_TOE**0.25, 1, 256)
_BYTE_CURVE = np.polyfit(_ROOTS, 255 * color.exact_srgb(_ROOTS**4 + 1e-12), 5).tolist()


def decode(image: ArrayLike) -> jax.Array:
    """Returns float32 linear light."""
    image = jnp.asarray(image)
    if image.dtype == jnp.uint8:
        return light_of_byte(image.astype(jnp.int32))
    return color.srgb_to_linear(image.astype(jnp.float32) / white_code(image.dtype))


def packed(image: jax.Array) -> jax.Array:
    """Puts each pixel's three bytes in one int32, because XLA is slow on interleaved channels."""
    if image.dtype != jnp.uint8:
        return image
    return from_bytes([image[..., channel].astype(jnp.int32) for channel in range(3)])


def unpacked(pixels: jax.Array) -> jax.Array:
    """Undoes `packed`."""
    if pixels.dtype != jnp.int32:
        return pixels
    # From shifts, a TPU would put the channels last in memory, and pad those 3 to 128.
    return jax.lax.platform_dependent(
        pixels,
        tpu=lambda x: jnp.stack([codes.astype(jnp.uint8) for codes in to_bytes(x)], -1),
        default=lambda x: (x[..., None] >> np.array([0, 8, 16], np.int32)).astype(jnp.uint8),
    )


def to_bytes(pixels: jax.Array) -> list[jax.Array]:
    """Returns the int32 red, green and blue codes of packed pixels."""
    upper, blue = pixels >> 8, pixels >> 16
    return [pixels - 256 * upper, upper - 256 * blue, blue]  # ONNX has no bitwise "and".


def from_bytes(codes: Sequence[jax.Array]) -> jax.Array:
    return codes[0] + 2**8 * codes[1] + 2**16 * codes[2]


def planes(pixels: jax.Array) -> list[jax.Array]:
    """Returns linear red, green and blue."""
    if pixels.dtype == jnp.int32:
        return [light_of_byte(codes) for codes in to_bytes(pixels)]
    return [decode(pixels[..., channel]) for channel in range(3)]


def from_planes(light: Sequence[jax.Array], dtype: DTypeLike) -> jax.Array:
    """Undoes `planes`."""
    if dtype == jnp.int32:
        return from_bytes([_nearest_byte(plane, jnp).astype(jnp.int32) for plane in light])
    return encode(jnp.stack(list(light), -1), dtype)


def image_planes(image: jax.Array) -> list[jax.Array]:
    """Returns `planes`, for bytes by a table, which a CPU reads faster than it packs them."""
    if image.dtype != jnp.uint8:
        return planes(image)

    def from_table(image: jax.Array) -> list[jax.Array]:
        return [look_up(_light_of_codes(255), image[..., c].astype(jnp.int32)) for c in range(3)]

    return jax.lax.platform_dependent(image, cpu=from_table, default=lambda x: planes(packed(x)))


def stored_planes(pixels: jax.Array) -> list[jax.Array]:
    """Does the same, computed once for all their uses."""
    return [fusion_barrier(plane) for plane in image_planes(pixels)]


def to_image(light: Sequence[jax.Array], dtype: DTypeLike) -> jax.Array:
    """Returns the image of that type which is nearest to planes of light in [0, 1]."""
    return unpacked(fusion_barrier(from_planes(light, jnp.int32 if dtype == jnp.uint8 else dtype)))


def luminance(pixels: jax.Array) -> jax.Array:
    return color.weigh(*planes(pixels))


def peak(pixels: jax.Array) -> jax.Array:
    """Returns the light of each pixel's strongest channel."""
    if pixels.dtype != jnp.int32:
        return decode(pixels.max(-1))
    return light_of_byte(functools.reduce(jnp.maximum, to_bytes(pixels)))


def encode(light: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Returns the nearest stored values, for light in [0, 1]."""
    if dtype == jnp.uint8:
        return _nearest_byte(light, jnp).astype(jnp.int32).astype(jnp.uint8)
    srgb = jnp.clip(color.linear_to_srgb(light), 0.0, 1.0)
    if jnp.issubdtype(dtype, jnp.integer):
        srgb = jnp.floor(srgb * white_code(dtype) + 0.5)
    return srgb.astype(dtype)


def extremes(pixels: jax.Array) -> list[jax.Array]:
    """Returns each pixel's largest and smallest sRGB value, from 0 to 1."""
    is_packed = pixels.dtype == jnp.int32
    channels = to_bytes(pixels) if is_packed else jnp.unstack(pixels, axis=-1)
    unit = 1 / (255 if is_packed else white_code(pixels.dtype))
    found = (functools.reduce(pick, channels) for pick in (jnp.maximum, jnp.minimum))
    return [codes.astype(jnp.float32) * unit for codes in found]


def image_peak(image: Any) -> Any:
    """Returns the light of an image's brightest channel. A NumPy image compiles nothing."""
    if isinstance(image, np.ndarray):
        return np.float32(
            color.exact_linear(np.asarray(float(image.max()) / white_code(image.dtype)))
        )
    return decode(image.max())


def rounded_down(light: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Returns the light of the highest code that is no brighter, for pixels of this type."""
    if not jnp.issubdtype(dtype, jnp.integer):
        return light
    white = white_code(dtype)
    # The margin keeps a code's own light from rounding down, in spite of errors in float32.
    return color.srgb_to_linear(jnp.floor(color.linear_to_srgb(light * (1 + 5e-5)) * white) / white)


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


def light_of_byte(codes: jax.Array) -> jax.Array:
    value = codes.astype(jnp.float32)
    curved = _polynomial(_LIGHT_CURVE, value * (1 / 255) - 0.25)
    return jnp.where(value < _TOE_CODE, value * (1 / 255 / 12.92), curved)


def _nearest_byte(light: Any, xp: Any) -> Any:
    curved = _polynomial(_BYTE_CURVE, xp.sqrt(xp.sqrt(light)))
    return xp.where(light <= _TOE, 255 * 12.92 * light, curved) + 0.5


def _polynomial(terms: Sequence[float], x: Any) -> Any:
    """By Estrin's scheme, whose short chains a CPU overlaps. The highest term comes first."""
    while len(terms) > 1:
        odd = len(terms) % 2
        pairs = zip(terms[odd::2], terms[odd + 1 :: 2], strict=True)
        terms, x = [*terms[:odd], *(high * x + low for high, low in pairs)], x * x
    return terms[0]


@functools.cache
def _light_of_codes(white: int) -> np.ndarray:
    return color.exact_linear(np.arange(white + 1) / white).astype(np.float32)
