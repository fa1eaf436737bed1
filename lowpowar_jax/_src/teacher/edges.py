"""Draws pairs of neighbouring pixels that stand for all the edges of an image."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.operators.base_detail import root

_BLOCKS = 32  # On each side. Each gives one pair.
_NOISE = (2.5 / 255, 5 / 255)  # Steps in root luminance, between which noise passes into an edge.
_SEQUENCE = (0.7548777, 0.5698403)  # Roberts's steps, which spread numbers evenly over a plane.


class Pairs(NamedTuple):
    """`(2, n)` rows and columns, and `(n,)` weights whose mean is 1."""

    rows: jax.Array
    columns: jax.Array
    weight: jax.Array | float


def draw(luminance: jax.Array) -> Pairs:
    """Draws from each block in proportion to the squared step, and weighs it by their sum there.

    Every pixel has a fixed random number, and the largest step over that number wins (priority
    sampling). So nearly equal images give nearly the same pairs.
    """
    height, width = luminance.shape
    tall, wide = (-(-side // _BLOCKS) for side in luminance.shape)
    padded = jnp.pad(luminance, [(0, 1 + -height % tall), (0, 1 + -width % wide)], "edge")
    here = padded[:-1, :-1]
    down, right = (
        (other - here) ** 2 * ramp(jnp.abs(root(other) - root(here)), *_NOISE)
        for other in (padded[1:, :-1], padded[:-1, 1:])
    )
    rows, columns = jnp.indices(here.shape, sparse=True)
    random = (_SEQUENCE[0] * rows + _SEQUENCE[1] * columns) % 1 + 1e-4
    energy = (down + right).reshape(-1, tall, here.shape[1] // wide, wide)
    priority = energy / random.reshape(energy.shape)

    # First the best row of each column, and then the best column of each block.
    column = priority.max(1).argmax(-1)
    row = jnp.take_along_axis(priority, column[:, None, :, None], -1)[..., 0].argmax(1)
    top, left = jnp.indices(row.shape)
    y = jnp.minimum(top * tall + row, height - 1).ravel()
    x = jnp.minimum(left * wide + column, width - 1).ravel()
    is_down = (down + right)[y, x] * (jnp.arange(len(y)) * _SEQUENCE[0] % 1) < down[y, x]
    total = energy.sum((1, 3)).ravel()
    return Pairs(
        jnp.stack([y, jnp.minimum(y + is_down, height - 1)]),
        jnp.stack([x, jnp.minimum(x + ~is_down, width - 1)]),
        (total + 1e-9) / (total.mean() + 1e-9),
    )
