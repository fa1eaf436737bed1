"""What a method is shown of an image, and how its gains become stored pixels."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.gains import Planes, brightest_channel, clip_gain
from lowpowar_jax._src.light.panels.emissive import Emissive
from lowpowar_jax._src.render.tiling import Tile


class Patch(NamedTuple):
    """A tile's pixels as `coding.packed` gives them, with their `(h, w)` linear luminance.

    `rows` is `(h,)` and `columns` is `(w,)`: positions on the canvas.
    """

    pixels: jax.Array
    luminance: jax.Array
    rows: Any
    columns: Any


# A `jax.tree_util.Partial` that returns a patch's `(h, w)` gains.
Gain = Callable[[Patch], jax.Array]


def patch_of(tile: Tile) -> Patch:
    pixels = fusion_barrier(coding.packed(tile.pixels))
    return Patch(pixels, fusion_barrier(coding.luminance(pixels)), tile.rows, tile.columns)


def constant(gain: ArrayLike) -> Gain:
    """Returns a gain that does not look at the pixels."""
    return jax.tree_util.Partial(_broadcast, gain)


def bounded(gain: Gain, power: ArrayLike, image_peak: ArrayLike, display: Display) -> Gain:
    """Returns `gain` within the bounds that keep highlights on this kind of panel."""
    return jax.tree_util.Partial(_bounded_on(panel_of(display)), gain, power, image_peak)


def for_tile(gain: Any, tile: Tile) -> Gain:
    """Returns a `Gain` as it is, and cuts a finished plane of gains, NumPy or JAX, to the tile."""
    if callable(gain):
        return gain
    for axis, positions in enumerate((tile.rows, tile.columns)):
        if not np.array_equal(index := positions.astype(int), np.arange(gain.shape[axis])):
            gain = gain.take(index, axis, mode="clip")
    return constant(gain)


def mapped_light(
    pixels: jax.Array,
    gains: jax.Array,
    restoration: Restoration | None,
    display: Display,
    analysis: Any = None,
) -> Planes:
    """Returns the linear RGB of the pixels times their gains, with their colour restored."""
    linear_rgb = panel_of(display).visible(coding.planes(pixels), analysis)
    gains = clip_gain(gains, brightest_channel(linear_rgb))
    if restoration is not None:
        linear_rgb = chroma.restored(linear_rgb, gains, restoration, display)
    return [gains * plane for plane in linear_rgb]


def emit(
    pixels: jax.Array, gains: jax.Array, restoration: Restoration | None, display: Display
) -> jax.Array:
    """Returns `mapped_light`, rounded to the form of `pixels`."""
    return coding.from_planes(mapped_light(pixels, gains, restoration, display), pixels.dtype)


@functools.cache  # One function object for each panel, so that `jax.jit` knows it again.
def _bounded_on(panel: Emissive) -> Callable[..., jax.Array]:
    def apply(gain: Gain, power: jax.Array, image_peak: jax.Array, patch: Patch) -> jax.Array:
        return panel.bounded(gain(patch), coding.peak(patch.pixels), power, image_peak)

    return apply


def _broadcast(gain: jax.Array, patch: Patch) -> jax.Array:
    return jnp.broadcast_to(gain, patch.luminance.shape)
