"""Where a panel with few levels dithers, and with what noise."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import color

# Differences between pixels, in codes. Each pair is where a smooth step begins and ends.
NOISE = (2.0, 3.5)  # Less than this is the same colour, with noise.
EDGE = (12.0, 20.0)  # More than this is another object, and what lies between is shading.
# Counts of a pixel's 24 neighbours.
SAME_IF_FLAT = (3.0, 7.0)
SHADED_IF_NOT = (0.2, 0.9)
FLAT_SHARE = (0.15, 0.4)  # Of the pixels around a cell. More than this is text or a panel.
_REACHES = (1, 2, 4, 8, 16, 32)  # In samples. The longest finds a gradient as gentle as a sky's.
_CELL = 3  # Samples a side.
# It divides the side of a tile, so the pattern runs on from one tile to the next.
NOISE_SIDE = 60


def flatness(luminance: jax.Array) -> jax.Array:
    """Returns 1 for each sample on a flat colour, and 0 for one in a photo or a gradient.

    Shading has neighbours that are a little brighter *and* neighbours that are a little darker, or
    a difference that doubles with the distance. Two panels of similar colours have neither.
    """
    codes, most = 255 * color.linear_to_srgb(luminance), _REACHES[-1]
    padded, (height, width) = jnp.pad(codes, most, "edge"), codes.shape
    same = brighter = darker = sloping = jnp.zeros_like(codes)
    for down, across in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        steps = [
            padded[most + down * reach :, most + across * reach :][:height, :width] - codes
            for reach in _REACHES
        ]
        for step, further in itertools.zip_longest(steps, steps[1:]):
            differs = ramp(abs(step), NOISE)
            shading = differs - ramp(abs(step), EDGE)
            same += 1 - differs
            brighter += jnp.where(step > 0, shading, 0)
            darker += jnp.where(step < 0, shading, 0)
            if further is not None:
                sloping += shading * (1 - ramp(abs(further - 2 * step), NOISE))
    shaded = jnp.minimum(brighter, darker) + sloping
    return ramp(same, SAME_IF_FLAT) * (1 - ramp(shaded, SHADED_IF_NOT))


def strength_map(flat: jax.Array) -> jax.Array:
    """Returns the dither's strength in each cell. It ends inside a photo's rim, not outside."""
    cells = len(flat) // _CELL
    nearby = np.float32(abs(np.arange(cells)[:, None] - np.arange(len(flat)) // _CELL) <= 1)
    nearby /= nearby.sum(1, keepdims=True)
    share = jnp.einsum("iy,yx,jx->ij", nearby, flat, nearby, precision="highest")
    return 1 - ramp(share, FLAT_SHARE)


def strength_at(strengths: jax.Array, down: jax.Array, across: jax.Array) -> jax.Array:
    """Interpolates the map at rows and columns, given as shares of the image's sides."""
    cells = len(strengths)
    rows, columns = (tent(jnp.clip(x * cells - 0.5, 0, cells - 1), cells) for x in (down, across))
    return jnp.einsum("iy,ij,jx->yx", rows, strengths, columns, precision="highest")


def noise(shape: tuple[int, ...]) -> jax.Array:
    """Returns blue noise, uniform between 0 and 1, that depends on a pixel's position alone."""
    repeats = [-(-side // NOISE_SIDE) for side in shape]
    return jnp.tile(_blue_noise(), repeats)[: shape[0], : shape[1]]


def ramp(value: jax.Array, ends: tuple[float, float]) -> jax.Array:
    return jnp.clip((value - ends[0]) * (1 / (ends[1] - ends[0])), 0, 1)


@functools.cache
def _blue_noise() -> np.ndarray:
    """Ranks pixels by filling the largest void again and again (after Ulichney 1993)."""
    side, count = NOISE_SIDE, NOISE_SIDE**2
    offsets = np.minimum(np.arange(side), side - np.arange(side)) ** 2
    squared = offsets[:, None] + offsets
    # Whole numbers, so that every machine breaks ties alike. The tail spaces the first few points.
    kernel = np.tile(2**40 // (4 + squared) ** 3, (2, 2))
    crowding = np.random.RandomState(0).randint(2**26, size=(side, side)).astype(np.int64)
    ranks = np.empty((side, side), np.float32)
    for rank in range(count):
        y, x = divmod(int(crowding.argmin()), side)
        ranks[y, x] = (rank + 0.5) / count
        crowding += kernel[side - y : 2 * side - y, side - x : 2 * side - x]
        crowding[y, x] = 2**60
    return ranks
