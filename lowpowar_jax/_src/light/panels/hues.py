"""Turns colours into greys, so that those which differ only in hue stay apart.

A colour is a grey plus some of two neighbouring *hues*, out of red, yellow, green, cyan, blue and
magenta. Each hue has a weight that is added to lightness, like the sliders of a photo editor's
black-and-white filter. Greys never move. The six weights are fitted to the image's palette, and
are zero if luminance already tells its colours apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.light.gains import Planes

# Lightness is sqrt(light + flare). The flare stands for the background, which hides dark colours.
FLARE = 0.03  # Of the peak.
GAP_PER_CHROMA = 0.35  # The lightness wanted between two colours, for each unit between their hues.
WIDEST_GAP = 0.2  # In lightness: three of 16 linear levels, in the mid-tones.
RAREST_COLOR = 1e-3  # Of the image. A colour that covers this much counts half.
SAME_COLOR = 0.12  # In lightness and chroma. Colours within this of each other count as one.
STIFFNESS = (
    3e-4  # Times the number of colours cubed. A photo has no spare greys, so it moves least.
)
LEAST_SHARE = 0.4  # Of a colour's luminance, so that nothing is darkened until it is off.
# Of two colours with one luminance, the one that looks brighter to people becomes the lighter.
TIE_BREAK = np.array([0.03, -0.03, -0.015, 0.0, 0.05, 0.04], np.float32)
_TIE_WIDTH = 0.004  # In lightness. The order of two colours changes smoothly within this.
_BINS, _STEPS = 6, 32

_ANGLES = np.arange(6) * np.pi / 3
_HEXAGON = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32).T


class _Palette(NamedTuple):
    """The mean colour in each bin of the RGB cube. A distinct colour's `presence` sums to 1."""

    lightness: jax.Array  # (bins,)
    hues: jax.Array  # (bins, 6)
    presence: jax.Array  # (bins,)


def separated(linear_rgb: Planes, luminance: jax.Array, weights: jax.Array) -> jax.Array:
    """Returns the linear grey of each pixel, given the `(6,)` weights of the hues."""
    shift = sum(weights[index] * hue for index, hue in enumerate(_hues(linear_rgb)))
    lightness = jax.nn.relu(_lightness(luminance) + shift)
    return jnp.maximum(lightness**2 - FLARE, LEAST_SHARE * luminance)


def fit_weights(linear_rgb: Planes, luminance: jax.Array) -> jax.Array:
    """Returns the `(6,)` weights for a sample of an image's pixels.

    They descend on the squared shortfall of each pair of colours from the gap that it should have.
    The number of steps is fixed, so the weights are a continuous function of the image.
    """
    lightness, hues, presence = _palette(linear_rgb, luminance)
    gap = jnp.minimum(GAP_PER_CHROMA * _distances(_dot(hues, _HEXAGON)), WIDEST_GAP)
    pairs, lean = presence[:, None] * presence, _differences(_dot(hues, TIE_BREAK))
    stiffness = STIFFNESS * presence.sum() ** 3 + 1e-3
    # A bound on the curvature, so that no step overshoots.
    curvature = presence.sum() * _dot(presence * hues.sum(1), hues) + stiffness

    def descend(_: int, weights: jax.Array) -> jax.Array:
        apart = _differences(lightness + _dot(hues, weights))
        order = jnp.clip((apart + lean) / _TIE_WIDTH, -1, 1)
        push = (pairs * order * jax.nn.relu(gap - order * apart)).sum(1)
        return weights + (_dot(push, hues) - stiffness * weights) / curvature

    return jax.lax.fori_loop(0, _STEPS, descend, jnp.zeros(6, jnp.float32))


def _palette(linear_rgb: Planes, luminance: jax.Array) -> _Palette:
    def membership(light: jax.Array) -> jax.Array:
        place = (_lightness(light) - FLARE**0.5) / ((1 + FLARE) ** 0.5 - FLARE**0.5) * (_BINS - 1)
        return jnp.clip(
            2 - 3 * abs(place.ravel() - np.arange(_BINS, dtype=np.float32)[:, None]), 0, 1
        )

    red, green, blue = map(membership, linear_rgb)
    values = jnp.stack([jnp.ones_like(luminance), _lightness(luminance), *_hues(linear_rgb)])
    left = (red[:, None] * green).reshape(_BINS**2, -1)
    right = (blue[:, None] * values.reshape(8, -1)).reshape(_BINS * 8, -1)
    sums = _dot(left, right.T).reshape(_BINS**3, 8) / luminance.size
    area, means = sums[:, 0], sums[:, 1:] / (sums[:, :1] + 1e-12)
    lightness, hues = means[:, 0], means[:, 1:]
    distances = _distances(jnp.column_stack([lightness, _dot(hues, _HEXAGON)]))
    area_nearby = _dot(jax.nn.relu(1 - distances / SAME_COLOR), area)
    return _Palette(lightness, hues, area / (area_nearby + RAREST_COLOR))


def _hues(linear_rgb: Planes) -> list[jax.Array]:
    """Returns the amounts of red, yellow, green, cyan, blue and magenta."""
    red, green, blue = map(_lightness, linear_rgb)
    amounts = []
    for own, following, other in ((red, green, blue), (green, blue, red), (blue, red, green)):
        amounts += [own - jnp.maximum(following, other), jnp.minimum(own, following) - other]
    return [jnp.maximum(amount, 0) for amount in amounts]


def _lightness(light: jax.Array) -> jax.Array:
    return jnp.sqrt(light + FLARE)


def _differences(values: jax.Array) -> jax.Array:
    return values[:, None] - values


def _distances(points: jax.Array) -> jax.Array:
    return jnp.sqrt(sum(_differences(axis) ** 2 for axis in points.T))


def _dot(left: jax.Array, right: jax.Array | np.ndarray) -> jax.Array:
    return jnp.matmul(left, right, precision="highest")
