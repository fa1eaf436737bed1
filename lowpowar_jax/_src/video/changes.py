"""What kind of change lies between two frames, and which pixels it leaves alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light import coding

CODEC_NOISE, STRONG = 3, 16  # Code values.
REACH = 4


class Change(NamedTuple):
    """`distance`, in code values, and `still` are planes. The others describe the whole frame."""

    distance: jax.Array
    still: jax.Array
    is_repeat: jax.Array
    is_widespread: jax.Array
    is_cut: jax.Array


def between(before: jax.Array, after: jax.Array) -> Change:
    """Compares two packed frames."""
    step = distance(before, after)
    moved, is_lit = step > CODEC_NOISE, after > 0
    differing, moving, strong, lit, kept = (
        mean(plane) for plane in (step > 0, moved, step > STRONG, is_lit, is_lit & (step == 0))
    )
    # Black is the glasses' empty space, so a picture can be replaced without filling the frame.
    is_replaced = (strong > lit / 2) & (kept < 1e-3 * strong)
    return Change(
        distance=step,
        still=~(moved | _is_engulfed(moved)),
        is_repeat=differing == 0,
        is_widespread=(differing > 0.5) & (moving > 0.1),
        is_cut=(strong > 0.5) | is_replaced,
    )


def distance(before: jax.Array, after: jax.Array) -> jax.Array:
    """Returns each pixel's largest change, in code values."""
    pairs = zip(coding.to_bytes(before), coding.to_bytes(after), strict=True)
    return functools.reduce(jnp.maximum, (jnp.abs(a - b) for a, b in pairs))


def mean(plane: jax.Array) -> jax.Array:
    """Averages by a product, which on a CPU is much faster than a reduction."""
    columns = jnp.matmul(jnp.ones(len(plane)), plane.astype(jnp.float32), precision="highest")
    return columns.sum() / plane.size


def _is_engulfed(moved: jax.Array) -> jax.Array:
    """Finds pixels amid a change: white text would otherwise show through a white pop-up."""
    (height, width), side = moved.shape, 2 * REACH + 1
    count = jnp.pad(moved.astype(jnp.uint8), REACH)
    count = functools.reduce(jnp.add, (count[i : i + height] for i in range(side)))
    count = functools.reduce(jnp.add, (count[:, i : i + width] for i in range(side)))
    return count > int(0.6 * side**2)
