"""A coarse grid of square cells over an image, and morphology on it. Colours are sRGB codes."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from lowpowar_jax._src.filters.fusion import fusion_barrier

DARK, PALE, WHITISH = 60, 175, 200  # Levels of luma.
NOISE, CONTRAST = 3, 50  # Differences of luma.

Combine = Callable[[jax.Array, jax.Array], jax.Array]


class Cells(NamedTuple):
    """Each field has a value for each cell."""

    low: jax.Array  # The least luma.
    high: jax.Array
    whiteness: jax.Array  # The most of any pixel's weakest channel. It tells sky from grey paper.
    rgb: list[jax.Array]  # Of one pixel.


def luma_of(rgb: jax.Array | list[jax.Array]) -> jax.Array:
    """Weighs codes as Rec. 601 does, which follows lightness better than Rec. 709 would."""
    return 0.299 * rgb[0] + 0.587 * rgb[1] + 0.114 * rgb[2]


def summarise(rgb: list[jax.Array], luma: jax.Array, side: int) -> Cells:
    def pool(plane: jax.Array, pick: Combine) -> jax.Array:
        # On a CPU, slices are quicker than a reduction.
        rows = fusion_barrier(functools.reduce(pick, [plane[i::side] for i in range(side)]))
        return fusion_barrier(functools.reduce(pick, [rows[:, i::side] for i in range(side)]))

    whiteness = pool(functools.reduce(jnp.minimum, rgb), jnp.maximum)
    samples = [fusion_barrier(plane[::side, ::side]) for plane in rgb]
    return Cells(pool(luma, jnp.minimum), pool(luma, jnp.maximum), whiteness, samples)


def dilate(values: jax.Array, radius: int = 1, combine: Combine = jnp.maximum) -> jax.Array:
    """Combines the square around each cell, with zeros beyond the frame."""
    (height, width), offsets = values.shape, range(2 * radius + 1)
    padded = fusion_barrier(jnp.pad(values, radius))
    rows = fusion_barrier(functools.reduce(combine, [padded[i : i + height] for i in offsets]))
    return functools.reduce(combine, [rows[:, i : i + width] for i in offsets])


def erode(mask: jax.Array) -> jax.Array:
    return ~dilate(~mask)


def window_sum(values: jax.Array, radius: int = 1) -> jax.Array:
    return dilate(values.astype(jnp.float32), radius, jnp.add)


def component_max(values: jax.Array, mask: jax.Array) -> jax.Array:
    """Returns the largest value in each cell's 4-connected component of `mask`, and 0 outside."""

    def sweep(values: jax.Array) -> jax.Array:
        return _run_max(_run_max(values.T, mask.T).T, mask)

    def differs_along_a_row(values: jax.Array) -> jax.Array:
        return (mask[:, 1:] & mask[:, :-1] & (values[:, 1:] != values[:, :-1])).any()

    return lax.while_loop(differs_along_a_row, sweep, _run_max(values, mask))


def _run_max(values: jax.Array, mask: jax.Array) -> jax.Array:
    """Returns the largest value in each vertical run of `mask`."""

    def step(last: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        largest = jnp.where(row[1], jnp.maximum(last, row[0]), jnp.zeros_like(last))
        return largest, largest

    for reverse in (False, True):
        _, values = lax.scan(step, jnp.zeros_like(values[0]), (values, mask), reverse=reverse)
    return values
