"""What kind of change lies between two frames, and which pixels it leaves alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.fusion import total_of
from lowpowar_jax._src.light import coding

CODEC_NOISE = 3  # Codes. A lossy codec moves a still pixel by this much.
_STRONG = 16  # Codes. A larger change is other content, and not a shift of the same.
_REACH = 4  # Pixels, each way: wider than a stroke of text.
# Shares.
_SURROUNDED = 0.6  # Of the pixels within reach. Beside a straight edge, under half change.
_MOVING_IF_WIDESPREAD = 0.1  # Of the frame. Less than this is a still picture with noise.
_KEPT_IF_REPLACED = 1e-3  # Of the strongly changed pixels: this many keep their value by chance.
_MAJORITY_IF_FADING = 0.3  # Of the lit pixels: by how many more shift one way than the other.


class Change(NamedTuple):
    """The change from one frame to the next.

    Attributes:
      distance: `(height, width)`, each pixel's largest change in codes.
      still: `(height, width)`, the pixels that neither changed nor lie amid a change.
      replaced: the share of the pixels that show something else.
      fading: the relative change of the codes, if the whole picture is fading, and otherwise 0.
      is_repeat: whether the frames are identical.
      is_widespread: whether most pixels changed, as from a moving camera.
      is_cut: whether the picture is another one.
    """

    distance: jax.Array
    still: jax.Array
    replaced: jax.Array
    fading: jax.Array
    is_repeat: jax.Array
    is_widespread: jax.Array
    is_cut: jax.Array


def between(before: jax.Array, after: jax.Array) -> Change:
    """Compares two packed frames."""
    step = distance(before, after)
    moved, is_lit = step > CODEC_NOISE, after > 0
    differing, moving, strong, lit, kept = (
        mean(plane) for plane in (step > 0, moved, step > _STRONG, is_lit, is_lit & (step == 0))
    )
    # Black is the glasses' empty space, so a picture can be replaced without filling the frame.
    is_replaced = (strong > lit / 2) & (kept < _KEPT_IF_REPLACED * strong)
    return Change(
        distance=step,
        still=~(moved | _is_surrounded(moved)),
        replaced=strong,
        fading=_fading(before, after, step <= _STRONG, lit),
        is_repeat=differing == 0,
        is_widespread=(differing > 0.5) & (moving > _MOVING_IF_WIDESPREAD),
        is_cut=(strong > 0.5) | is_replaced,
    )


def distance(before: jax.Array, after: jax.Array) -> jax.Array:
    """Returns each pixel's largest change, in codes."""
    pairs = zip(coding.to_bytes(before), coding.to_bytes(after), strict=True)
    return functools.reduce(jnp.maximum, (jnp.abs(a - b) for a, b in pairs))


def mean(plane: jax.Array) -> jax.Array:
    return total_of(plane.astype(jnp.float32)) / plane.size


def _fading(before: jax.Array, after: jax.Array, is_gentle: jax.Array, lit: jax.Array) -> jax.Array:
    old, new = (is_gentle * sum(coding.to_bytes(frame)) for frame in (before, after))
    is_fading = abs(mean(jnp.sign(new - old))) > _MAJORITY_IF_FADING * lit
    return jnp.where(is_fading, abs(mean(new - old)) / (mean(new) + 1e-9), 0.0)


def _is_surrounded(moved: jax.Array) -> jax.Array:
    """Finds pixels amid a change: white text would otherwise show through a white pop-up."""
    (height, width), side = moved.shape, 2 * _REACH + 1
    count = jnp.pad(moved.astype(jnp.uint8), _REACH)
    count = functools.reduce(jnp.add, (count[i : i + height] for i in range(side)))
    count = functools.reduce(jnp.add, (count[:, i : i + width] for i in range(side)))
    return count > int(_SURROUNDED * side**2)
