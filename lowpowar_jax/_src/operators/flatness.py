"""Finds the flat parts of an image, such as the panels and text of an app.

There a halo or a blotch would show, while in a photo it would not. Every step is continuous, so
noise of a code or two, or JPEG, changes the answer only a little. This is not in the paper.

Arrays are `(..., rows, columns)` samples of luminance, 8 pixels apart. `phases` are four of them,
a few pixels from one another, and answers are for the first.
"""

import functools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import ramp, smooth_step

# Luminance between which a pixel passes from black to lit: codes 3 and 13.
LIT = (0.001, 0.004)
# Light of codes 1.2 and 4. The metric would take noise in black for strong contrast.
NOISE_IN_BLACK = (3.6e-4, 1.2e-3)
# Differences in codes, between which a neighbour comes to count: as the same but for noise, so that
# it is averaged in; after that, as equal; and as part of the same surface.
_NOISE, _EQUAL, _SAME_SURFACE = (8.0, 3.0), (0.9, 0.25), (25.0, 8.0)
_RINGING = 0.03  # Of the contrast nearby. Resampling and JPEG leave that much beside text.
# Shares of the same surface that are equal, from shaded to flat. A sky has less than a half.
_FLAT = (0.3, 0.77)
_ALIKE, _SMOOTH = (5.5, 1.0), (0.2, 0.85)  # As `_EQUAL` and `_FLAT`, for a sky with its gradient.
_DOUBT = 0.5  # In neighbours: a lone equal one proves little.
# Shares of black neighbours. One in four is the edge of a black bar, and two is text on black.
_AMID_BLACK = (0.25, 0.5)
_SCREEN = (0.2, 0.55)  # Shares of flat pixels among the lit ones, from a photo to a screen.
# The mean deviation of the lit pixels' root luminance, over its mean: from a map to a photo.
_RANGE = (0.08, 0.16)
_TOE = 0.003  # Luminance that makes the root follow sRGB codes in the shadows too.


def phases_of(samples: jax.Array) -> list[jax.Array]:
    """Splits `(height, width)` samples that are 4 pixels apart into `(1, rows, columns)` phases."""
    even = jnp.pad(samples, [(0, side % 2) for side in samples.shape])[None]
    return [fusion_barrier(even[:, row::2, column::2]) for row in (0, 1) for column in (0, 1)]


def lit(samples: jax.Array) -> jax.Array:
    """Returns 0 for black, which counts for nothing, and 1 for pixels that are clearly lit."""
    return smooth_step(samples, *LIT)


def surfaces(phases: Sequence[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """Returns whether each sample is flat and whether it is smooth, both from 0 to 1.

    A flat one lies on a surface of one luminance, or amid black. A smooth one may lie on a slope.
    """
    first, *beside = (jnp.sqrt(phase + _TOE) for phase in phases)
    to_beside = [255 * (other - first) for other in beside]

    def steps(shift: jax.Array, axes: Sequence[int], distances: Sequence[int]) -> list[jax.Array]:
        """The denoised codes are kept as a sum of two, since float16 would round off the shift."""
        pairs = zip(*(_neighbours(x, axes, distances) for x in (first, shift)), strict=True)
        return [255 * (other - first) + (other_shift - shift) for other, other_shift in pairs]

    shift = _denoising(to_beside)
    for axis in (-2, -1):
        shift += _denoising(steps(shift, [axis], (1, 2)))
    distances = [jnp.abs(step) for step in steps(shift, (-2, -1), (2, 4))]
    ringing = _RINGING * _sum(jnp.abs(step) for step in to_beside) / len(beside)
    ringing = _sum([ringing, *_neighbours(ringing, (-2, -1), (1,))]) / 5
    same_surface = _sum(ramp(distance, *_SAME_SURFACE) for distance in distances) + _DOUBT
    equal = _sum(ramp(distance - ringing, *_EQUAL) for distance in distances)
    alike = _sum(ramp(distance, *_ALIKE) for distance in distances)
    black_share = 1 - _sum(_neighbours(lit(phases[0]), (-2, -1), (1,))) / 4
    flat = jnp.maximum(ramp(equal / same_surface, *_FLAT), ramp(black_share, *_AMID_BLACK))
    return fusion_barrier(flat), fusion_barrier(ramp(alike / same_surface, *_SMOOTH))


def exactly_flat(samples: jax.Array) -> jax.Array:
    """Marks samples that equal four neighbours: around them, or in a line as on a gradient.

    They are `(height, width)`, and 4 pixels apart. Noise of one code defeats this.
    """
    height, width = samples.shape
    around = jnp.pad(samples, 2, mode="edge")

    def change(down: int, across: int) -> jax.Array:
        before, after = (around[2 + s * down :, 2 + s * across :][:height, :width] for s in (-1, 1))
        return jnp.abs(before - samples) + jnp.abs(after - samples)

    vertical, horizontal = change(1, 0), change(0, 1)
    in_line = jnp.minimum(vertical + change(2, 0), horizontal + change(0, 2))
    return (jnp.minimum(vertical + horizontal, in_line) <= 1e-5 * samples).astype(jnp.float32)


def screen_share(is_lit: jax.Array, is_flat: jax.Array) -> jax.Array:
    """Returns 1 if the whole image is a screen, whose lit pixels are mostly flat, and 0 if not."""
    return smooth_step((jnp.mean(is_lit * is_flat) + 1e-4) / (is_lit.mean() + 1e-4), *_SCREEN)


def has_range(samples: jax.Array, is_lit: jax.Array) -> jax.Array:
    """Returns 0 if all lit pixels are so alike that one curve can give them any contrast."""
    lightness = is_lit * jnp.sqrt(samples + 1e-4)
    mean = lightness.mean() / (is_lit.mean() + 1e-4)
    return ramp(jnp.abs(lightness - is_lit * mean).mean() / (lightness.mean() + 1e-4), *_RANGE)


def _denoising(steps: list[jax.Array]) -> jax.Array:
    """Averages in those that differ only by noise (Lee's sigma filter), so that text stays out."""
    weights = [ramp(jnp.abs(step), *_NOISE) for step in steps]
    shift = _sum(weight * step for weight, step in zip(weights, steps, strict=True))
    return fusion_barrier(shift / (1 + _sum(weights)))


def _neighbours(plane: jax.Array, axes: Iterable[int], distances: Sequence[int]) -> list[jax.Array]:
    """Returns the samples at these distances before and after, on each axis. Outside is black."""
    found, reach = [], max(distances)
    for axis in axes:
        padding = [(0, 0)] * plane.ndim
        padding[axis] = (reach, reach)
        padded = fusion_barrier(jnp.pad(plane, padding))
        starts = (reach + sign * distance for distance in distances for sign in (-1, 1))
        found += [jax.lax.slice_in_dim(padded, i, i + plane.shape[axis], axis=axis) for i in starts]
    return found


def _sum(planes: Iterable[jax.Array]) -> jax.Array:
    return functools.reduce(jnp.add, planes)
