"""What the network sees of an image: a small map of local measures, and histograms of them.

Both come from the 200x200 samples of the canvas. The teacher's curve follows how much contrast
lies at each brightness, which convolutions would need many thousands of images to discover.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import color
from lowpowar_jax._src.operators import decomposing
from lowpowar_jax._src.operators.decomposing import SAMPLE_STEP, Decomposition, root

_BINS = 12


class Features(NamedTuple):
    """A `(50, 50, channels)` map, a vector of histograms, and the teacher's scalar `locality`."""

    map: jax.Array
    histograms: jax.Array
    locality: jax.Array


def describe(
    light: list[jax.Array], decomposition: Decomposition | None, grid: jax.Array | None
) -> Features:
    """Describes the samples, given as three planes of linear light."""
    luminance = color.weigh(*light)
    red, green, blue = (_halve(plane) for plane in light)
    mean = root(color.weigh(red, green, blue))
    first = luminance[::2, ::2]
    level = root(first)
    detail = jnp.zeros_like(level)
    if decomposition and grid is not None:
        positions = (2 * jnp.arange(len(level)) + 0.5) * SAMPLE_STEP
        detail = level - root(decomposing.base_at(decomposition, grid, first, positions, positions))

    fine = jnp.abs(level - root(luminance[1::2, 1::2]))
    warmth, blueness = root(red) - root(green), root(blue) - mean
    # Relative to the surroundings, as the metric measures contrast.
    adaptation = 0.2 / (mean + 0.05)
    measures = jnp.stack(
        [
            jnp.ones_like(level),
            8 * fine,
            8 * jnp.abs(detail),
            8 * _slope(mean),
            8 * _slope(mean) * adaptation,
            16 * (_slope(warmth) + _slope(blueness)) * adaptation,
            4 * (jnp.abs(warmth) + jnp.abs(blueness)),
            (fine < 1e-5).astype(jnp.float32),
        ]
    )
    shares = tent(level.ravel() * (_BINS - 1), _BINS)
    by_level = jnp.matmul(shares, measures.reshape(len(measures), -1).T, precision="highest")
    histograms = jnp.log(by_level / level.size + 1e-3).ravel() / 2 + 2

    planes = [2 * mean - 1, 4 * warmth, 4 * blueness, *measures[1:]]
    small = jnp.stack([_halve(plane) for plane in planes], axis=-1)
    return Features(small, histograms, decomposing.locality(luminance))


def _halve(plane: jax.Array) -> jax.Array:
    return (plane[::2, ::2] + plane[::2, 1::2] + plane[1::2, ::2] + plane[1::2, 1::2]) / 4


def _slope(plane: jax.Array) -> jax.Array:
    around = jnp.pad(plane, 1, mode="edge")
    down, across = around[2:, 1:-1] - around[:-2, 1:-1], around[1:-1, 2:] - around[1:-1, :-2]
    return (jnp.abs(down) + jnp.abs(across)) / 2
