"""Where a panel with few levels dithers, and with what noise."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import ramp, tent
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.color import Planes, brightest_channel

# Differences between pixels, in codes. Each pair is where a smooth step begins and ends.
NOISE = (1.5, 3.0)  # Less than this is the same colour, with noise.
EDGE = (12.0, 20.0)  # More than this is another object, and what lies between is shading.
STROKE = (35.0, 70.0)  # Within 5 by 5 samples, this may be the edge of a letter.
BEND = (0.2, 0.5)  # Of a difference: by how much the one at twice the distance may miss its double.
# Counts of a sample's 24 neighbours.
SAME_IF_FLAT = (3.0, 7.0)
SHADED_IF_NOT = (0.2, 0.9)
FLAT_SHARE = (0.2, 0.4)  # Of the samples around a cell. More than this is text or a panel.
_REACHES = (1, 2, 4, 8, 16, 32)  # In samples. The longest finds a gradient as gentle as a sky's.
_DIRECTIONS = np.array([[1, 0], [0, 1], [0, -1], [-1, 0]], np.int32)  # Reversed, they are opposite.
_CELL, _CELL_REACH = 3, 2  # Samples a side, and the cells to each side that span a line of text.
# It divides the side of a tile, so the pattern runs on from one tile to the next.
NOISE_SIDE = 60


class _Counts(NamedTuple):
    """How many of each sample's neighbours in one direction are of each kind."""

    same: jax.Array
    brighter: jax.Array
    darker: jax.Array
    sloping: jax.Array


def flatness(linear_rgb: Planes) -> jax.Array:
    """Returns 1 for each sample on a flat colour, and 0 for one in a photo or a gradient.

    Shading is a little brighter on one side and a little darker on the other, or has a difference
    that doubles with the distance. Two panels of similar colours have neither.
    """
    codes = fusion_barrier(255 * color.linear_to_srgb(jnp.stack(list(linear_rgb))))
    luma = color.weigh(*codes)
    highest, negated_lowest = (
        jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (5, 5), (1, 1), "SAME")
        for x in (luma, -luma)
    )
    # The soft rim of a letter would pass for shading.
    smooth = 1 - ramp(highest + negated_lowest, *STROKE)
    # A small blur, away from strokes, keeps noise of a code from changing the verdict.
    sums = jax.lax.reduce_window(_padded(codes, 1), 0.0, jax.lax.add, (1, 3, 3), (1, 1, 1), "VALID")
    codes += smooth * (sums / 9 - codes)
    around = _padded(jnp.stack([*codes, smooth]), _REACHES[-1])
    same, brighter, darker, sloping = jax.lax.map(
        functools.partial(_count_neighbours, codes, around), _DIRECTIONS
    )
    shaded = (jnp.minimum(brighter, darker[::-1]) + sloping).sum(0)
    return ramp(same.sum(0), *SAME_IF_FLAT) * (1 - ramp(shaded, *SHADED_IF_NOT))


def _count_neighbours(codes: jax.Array, around: jax.Array, direction: jax.Array) -> _Counts:
    same = brighter = darker = sloping = last_step = last_shading = jnp.zeros_like(codes[0])
    for reach in _REACHES:
        corner = (np.int32(0), *(_REACHES[-1] + reach * direction))
        there = fusion_barrier(jax.lax.dynamic_slice(around, corner, (4, *codes.shape[1:])))
        changes, smooth = there[:3] - codes, there[3]
        step, near = color.weigh(*changes), 1 - ramp(brightest_channel(list(abs(changes))), *EDGE)
        differs = ramp(abs(step), *NOISE)
        shading = near * differs * smooth
        same += near * (1 - differs)
        brighter += jnp.where(step > 0, shading, 0)
        darker += jnp.where(step < 0, shading, 0)
        bend = abs(step - 2 * last_step) / (abs(last_step) + 1e-3)
        sloping += last_shading * smooth * (1 - ramp(bend, *BEND))
        last_step, last_shading = step, shading
    return _Counts(*map(fusion_barrier, (same, brighter, darker, sloping)))


def _padded(planes: jax.Array, width: int) -> jax.Array:
    return jnp.pad(planes, ((0, 0), (width, width), (width, width)), "edge")


def strength_map(flat: jax.Array) -> jax.Array:
    """Returns the dither's strength in each cell. It ends inside a photo's rim, not outside."""
    cells = len(flat) // _CELL
    nearby = np.float32(
        abs(np.arange(cells)[:, None] - np.arange(len(flat)) // _CELL) <= _CELL_REACH
    )
    nearby /= nearby.sum(1, keepdims=True)
    share = jnp.einsum("iy,yx,jx->ij", nearby, flat, nearby, precision="highest")
    # A doubtful cell follows the rest of the image: a wall in a photo, or dense text on a page.
    return 1 - ramp(share * (0.4 + flat.mean()), *FLAT_SHARE)


def strength_at(strengths: jax.Array, down: jax.Array, across: jax.Array) -> jax.Array:
    """Interpolates the map at rows and columns, given as shares of the image's sides."""
    cells = len(strengths)
    rows, columns = (tent(jnp.clip(x * cells - 0.5, 0, cells - 1), cells) for x in (down, across))
    return jnp.einsum("iy,ij,jx->yx", rows, strengths, columns, precision="highest")


def noise(shape: tuple[int, ...]) -> jax.Array:
    """Returns blue noise, uniform between 0 and 1, that depends on a pixel's position alone."""
    repeats = [-(-side // NOISE_SIDE) for side in shape]
    return jnp.tile(_blue_noise(), repeats)[: shape[0], : shape[1]]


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
