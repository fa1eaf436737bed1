"""Keeps coloured objects nearly as bright as uniform dimming would. This is not in the paper.

A curve on luminance takes a saturated blue or red for a shadow and darkens it, and a colour that is
already saturated cannot be restored afterwards. A floor on each pixel's gain would flatten a
photo's shading, so there the floor is on an object's mean gain. Gains here are relative to uniform
dimming's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.light import costs
from lowpowar_jax._src.light.display import Display

# A pixel starts to count as coloured where its largest sRGB value, less a multiple of its smallest,
# passes a threshold. Paler colours are left to `chroma.restored`.
PALENESS, LEAST_COLOR = 1.4, 0.03
# The width of the ramp grows with brightness, or it would draw edges in a pale, bright texture.
COLOR_RAMP_SLOPE = 0.3
# The least gains: of an object in a photo, of each of its pixels, and of a pixel on a screen.
_OBJECT_FLOOR, _PIXEL_FLOOR, _SCREEN_FLOOR = 0.96, 0.65, 0.97
CELL, _OBJECT_SIGMA = 32, 12.0  # Pixels: of the map, and of the neighbourhood that is averaged.
_EMPTY_CELL = 0.05  # The weight of one dark sample. Less colour than this hardly lifts a cell.


class Floor(NamedTuple):
    """What the floor needs to know about the whole image.

    Attributes:
      lift: `(1, rows, columns)`: the gain to add, to bring a cell's objects up to their floor.
        A factor would also multiply the contrast that the mapping has already raised.
      excess: the power with the floor, over that without. The budget will take this back.
    """

    lift: jax.Array
    excess: jax.Array


def coloredness(largest: jax.Array, smallest: jax.Array) -> jax.Array:
    """Returns 1 for pixels that have a floor and 0 for others, from sRGB values in [0, 1]."""
    beyond = largest - PALENESS * smallest - LEAST_COLOR
    return jnp.clip(beyond / (LEAST_COLOR + COLOR_RAMP_SLOPE * largest), 0.0, 1.0)


def find(
    colored: jax.Array, cost: jax.Array, gains: jax.Array, photo_share: jax.Array, display: Display
) -> Floor:
    """Works out the floor from `(1, h, w)` pixels at `lattice.positions`.

    Args:
      colored: their `coloredness`.
      cost: their light, with each channel weighted by its share of the power.
      gains: with no floor.
      photo_share: 1 in a photo and 0 on a screen.
      display: says whether more light costs more power.
    """
    added = cost * colored * jax.nn.relu(_OBJECT_FLOOR - gains)
    excess = costs.paid_gain(display, 1 + added.mean() / (cost.mean() + 1e-4), 1.0)
    # The mean is harmonic, so that a dark object counts beside a light one.
    weight = colored * photo_share * jnp.sqrt(cost + 1e-4)
    total, inverse = (
        lattice.blurred(plane, CELL, _OBJECT_SIGMA) + _EMPTY_CELL
        for plane in (weight, weight / jnp.maximum(gains, 0.3))
    )
    return Floor(jax.nn.relu(_OBJECT_FLOOR * excess - total / inverse), excess)


def apply(gains: jax.Array, floor: Floor, photo_share: ArrayLike) -> jax.Array:
    """Returns the gains of coloured pixels, given a floor whose `lift` broadcasts against them."""
    least = floor.excess * _SCREEN_FLOOR * (1 - photo_share) + _PIXEL_FLOOR * photo_share
    return jnp.maximum(gains + photo_share * floor.lift, least)
