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

from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.light.color import Planes

# Lightness is sqrt(light + flare). The flare stands for the background, which hides dark colours.
FLARE = 0.15  # Of the peak.
GAP_PER_CHROMA = 1.3  # The lightness wanted between two colours, for each unit between their hues.
WIDEST_GAP = 0.22  # In lightness: a little over four of 16 linear levels, in the mid-tones.
ALREADY_APART = (0.3, 0.6)  # Of that gap. Luminance is enough for a pair that it parts so far.
KEPT_GAP = 0.23  # In lightness. Such a pair keeps its own gap, up to this.
# A colour with this much shading keeps all of its gap, as a lamp's core must over its glow.
SHADED = (0.2, 0.6)
KEEPING = 16.0  # How firmly, times its share of the image, so that text stays clear of its panel.
# Shares of the image at which a colour counts half. The edges of text hold a little of every grey.
RAREST_COLOR, RAREST_GREY = 1e-3, 3e-2
GREY = (0.03, 0.1)  # The chroma at which a grey becomes a colour.
SAME_COLOR = 0.1  # In lightness and chroma. Colours within this of each other count as one.
SHADED_WEIGHT = 0.08  # Of a colour in a photo, whose shading tells objects apart as well.
STIFFNESS = 0.015  # Holds the weights at zero, against a pull of 1 from a pair of flat colours.
AREA_STIFFNESS = 2.0  # More, times a hue's share of the image, so that small things move first.
LARGEST_WEIGHT = 0.37  # Or parting two pastels would send a vivid mark to black or to white.
# A light stroke is so much lighter than both its sides, and has so much less of their hue.
STROKE_STEP = (0.04, 0.1)
STROKE_AREA = (5e-5, 2e-4)  # Shares of the image, from a speck to a word.
LEAST_SHARE = 0.4  # Of a colour's luminance, so that nothing is darkened until it is off.
# Of two colours with one luminance, the one that looks brighter to people becomes the lighter.
TIE_BREAK = np.array([0.03, -0.03, -0.015, 0.0, 0.05, 0.04], np.float32)
# But a small thing beside a large one moves away from the image's mean, where it has more room.
OUTWARD_LEAN = 0.08  # In lightness, times the difference between their shares of the image.
_TIE_WIDTH = 0.01  # In lightness. The order of two colours changes smoothly within this.
_BINS, _STEPS, _MOMENTUM = 6, 32, 0.85

_ANGLES = np.arange(6) * np.pi / 3
_HEXAGON = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32).T


class _Palette(NamedTuple):
    """The mean colour in each bin of the RGB cube. A distinct colour's `presence` sums to 1."""

    lightness: jax.Array  # (bins,)
    hues: jax.Array  # (bins, 6)
    presence: jax.Array  # (bins,)
    area: jax.Array  # (bins,) shares of the image
    size: jax.Array  # (bins,) the same, with the bins of similar colours
    shading: jax.Array  # (bins,) 0 for a flat colour, and 1 in a photo


def separated(linear_rgb: Planes, luminance: jax.Array, weights: jax.Array) -> jax.Array:
    """Returns the linear grey of each pixel, given the `(6,)` weights of the hues."""
    shift = sum(weights[index] * hue for index, hue in enumerate(_hues(linear_rgb)))
    lightness = jax.nn.relu(_lightness(luminance) + shift)
    return jnp.maximum(lightness**2 - FLARE, LEAST_SHARE * luminance)


def fit_weights(linear_rgb: Planes, luminance: jax.Array, shaded: jax.Array) -> jax.Array:
    """Returns the `(6,)` weights for a sample of an image's pixels, some of them `shaded`.

    Each pair of colours that is closer than it should be pushes them, by gradient descent.
    The number of steps is fixed, so the weights are a continuous function of the image.
    """
    lightness, hues, presence, area, size, shading = _palette(linear_rgb, luminance, shaded)
    gap = jnp.clip(GAP_PER_CHROMA * _distances(_dot(hues, _HEXAGON)), 1e-6, WIDEST_GAP)
    natural = abs(_differences(lightness))
    is_apart = ramp(natural / gap, *ALREADY_APART)
    keeping = is_apart * KEEPING * (presence[:, None] * area + area[:, None] * presence)
    # A shaded colour keeps its gaps as firmly as a flat one, but asks less for new ones.
    importance = 1 - (1 - SHADED_WEIGHT) * shading
    presence, area, size = (importance * each for each in (presence, area, size))
    parting = (1 - is_apart) * presence[:, None] * presence
    side = jnp.tanh((lightness - _dot(area, lightness) / area.sum()) / SAME_COLOR)
    outward = -OUTWARD_LEAN * (side[:, None] + side) * _differences(size)
    lean = (1 - is_apart) * (_differences(_dot(hues, TIE_BREAK)) + outward)
    stiffness = STIFFNESS + AREA_STIFFNESS * _dot(area, hues**2)
    # A bound on the curvature, so that no step overshoots.
    curvature = _dot((2 * parting + keeping).sum(1) * hues.sum(1), hues) + stiffness
    darkest = _lightness(LEAST_SHARE * (lightness**2 - FLARE))
    is_shaded = ramp(jnp.maximum(shading[:, None], shading), *SHADED)
    kept = jnp.maximum(jnp.minimum(natural, KEPT_GAP), is_shaded * natural)
    highest = LARGEST_WEIGHT * (1 - _bears_light_text(linear_rgb, luminance))

    def descend(_: int, last: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        latest, earlier = last
        weights = latest + _MOMENTUM * (latest - earlier)
        apart = _differences(jnp.maximum(lightness + _dot(hues, weights), darkest))
        order = jnp.clip((apart + lean) / _TIE_WIDTH, -1, 1)
        # Squared, so that in a crowd the closest pair comes first.
        short = jax.nn.relu(gap - order * apart) ** 2 / gap
        lost = jax.nn.relu(kept - order * apart)
        push = (order * (parting * short + keeping * lost)).sum(1)
        weights += (_dot(push, hues) - stiffness * weights) / curvature
        return jnp.clip(weights, -LARGEST_WEIGHT, highest), latest

    return jax.lax.fori_loop(0, _STEPS, descend, (jnp.zeros_like(curvature, jnp.float32),) * 2)[0]


def _bears_light_text(linear_rgb: Planes, luminance: jax.Array) -> jax.Array:
    """Returns 1 for each hue that lies on both sides of light strokes, and 0 for the others."""
    planes = jnp.stack([-_lightness(luminance), *_hues(linear_rgb)])
    steps = ramp(jnp.minimum(planes[..., :-2], planes[..., 2:]) - planes[..., 1:-1], *STROKE_STEP)
    return ramp((steps[:1] * steps[1:]).sum((1, 2)) / luminance.size, *STROKE_AREA)


def _palette(linear_rgb: Planes, luminance: jax.Array, shaded: jax.Array) -> _Palette:
    def membership(light: jax.Array) -> jax.Array:
        place = (_lightness(light) - FLARE**0.5) / ((1 + FLARE) ** 0.5 - FLARE**0.5) * (_BINS - 1)
        return jnp.clip(
            2 - 3 * abs(place.ravel() - np.arange(_BINS, dtype=np.float32)[:, None]), 0, 1
        )

    red, green, blue = map(membership, linear_rgb)
    values = jnp.stack([jnp.ones_like(shaded), shaded, _lightness(luminance), *_hues(linear_rgb)])
    left = (red[:, None] * green).reshape(_BINS**2, -1)
    right = (blue[:, None] * values.reshape(len(values), -1)).reshape(-1, luminance.size)
    sums = _dot(left, right.T).reshape(_BINS**3, -1) / luminance.size
    area, means = sums[:, 0], sums[:, 1:] / (sums[:, :1] + 1e-12)
    shading, lightness, hues = means[:, 0], means[:, 1], means[:, 2:]
    distances = _distances(jnp.column_stack([lightness, _dot(hues, _HEXAGON)]))
    area_nearby = _dot(jax.nn.relu(1 - distances / SAME_COLOR), area)
    rarest = RAREST_GREY + (RAREST_COLOR - RAREST_GREY) * ramp(hues.sum(1), *GREY)
    return _Palette(lightness, hues, area / (area_nearby + rarest), area, area_nearby, shading)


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
