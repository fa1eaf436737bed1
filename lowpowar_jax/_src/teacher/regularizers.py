"""Regularisers that keep a converged solver from gaming the metric. The paper has none of them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light import chroma, costs
from lowpowar_jax._src.render import constraints
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.problems import SPOT_CONTRAST, Problem
from lowpowar_jax._src.teacher.tone_mapping import Mapping

# Where light is free, only its cost tells the solver that thin white text cannot get brighter.
_FREE_LIGHT_CLIPPING_COST = 10.0
# There the power times this stands for the share saved: as free as an emissive panel is at 10%.
_FREE_LIGHT_FREEDOM = 9.0
_EDGE_SHADOW_COST = 0.1  # Of a crushed pixel beside an edge, relative to one on the small copy.
_LIT_LUMINANCE = 0.005  # Of the peak. Darker pixels are lost in the background anyway.
_MOST_CHROMA, _CHROMA_COST = 0.25, 0.3  # In CIELAB units above the original's, and for each one.
_LEAST_CONTRAST = 0.95  # Of a screen's edges, as a share of uniform dimming's.
_DARKEST_LUMINANCE = 5e-4  # Keeps the original's contrast finite in black.
_TINY_SHARE = 1e-4  # Keeps roots and logarithms of gains and backgrounds finite.


class Thresholds(NamedTuple):
    """Where faults begin to cost."""

    soft_floor: float = 0.42  # The gain, as a share of dimming's, under which shadows cost.
    most_contrast: float = 1.1  # As a multiple of the original's. Skin looks coarse above it.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Guards:
    """The weights of the regularisers, beside the logarithm of the loss. Zero turns one off.

    Attributes:
      smooth_curves: on the operator's roughness. Jagged curves band.
      even_anchors: on the mean square of the anchors' log-parameters around the shared ones. This
        takes the place of equation 9, and covers the detail weights too. Flat regions get one curve
        in any case, because they would show any blotch.
      shadows: on gains under 0.42 of the power fraction. With it on, none is under 0.35.
      edges: on edges left weaker than under uniform dimming, or driven past the display's peak.
      restraint: on the squared change from uniform dimming, over the share of power saved. It
        removes changes that buy almost no score, and lets the mapping fade out towards 100%.
      harshness: on local contrast or chroma that is seen much above the original's.
      legibility: on each edge of a screen that is seen fainter than under uniform dimming. For
        this and `harshness`, None is twice `edges`.

    Example:
        >>> Guards(shadows=0).shadows
        0
    """

    smooth_curves: float = 0.1
    even_anchors: float = 30.0
    shadows: float = 10.0
    edges: float = 3.0
    restraint: float = 20.0
    harshness: float | None = None
    legibility: float | None = None


def least_gain(guards: Guards, power: jax.Array) -> jax.Array:
    return jnp.where(guards.shadows > 0, constraints.SHADOW_FLOOR * power, 0.0)


def artefact_cost(
    guards: Guards,
    thresholds: Thresholds,
    problem: Problem,
    mapping: Mapping,
    gain: jax.Array,
    screen_share: jax.Array,
) -> jax.Array:
    """Returns the cost of visible faults, given the `(3, h, w)` gain on the small copy."""
    power, spots, display = mapping.power, problem.spots, problem.display
    pairs, brightest, weight = problem.edges
    edge_gain = mapping.scale * tone_mapping.raw_gain(problem.operator, mapping.parameters, pairs)
    # The small copy averages away the dark side of a sharpened edge.
    crushed = _crushed(thresholds, problem.linear_rgb, gain / power)
    crushed += _EDGE_SHADOW_COST * _crushed(thresholds, pairs.luminance, edge_gain / power, weight)

    edge_gain = jnp.maximum(edge_gain, mapping.least_gain)
    ceiling = constraints.ceiling(brightest, power, problem.image_peak, display)
    overshoot = jax.nn.relu(edge_gain * brightest / ceiling - 1)
    mapped = edge_gain / (1 + overshoot) * pairs.luminance / power  # (2, n), over dimming's
    weakened = _weakened(pairs.luminance, mapped, weight)
    clipping_cost = _FREE_LIGHT_CLIPPING_COST if costs.has_free_light(display) else 1.0
    clipped = clipping_cost * jnp.mean(weight * overshoot**2)
    cost = guards.shadows * crushed + guards.edges * (weakened**2 + clipped)

    background = problem.relative_background() + _TINY_SHARE
    harshness, legibility = (
        2 * guards.edges if given is None else given
        for given in (guards.harshness, guards.legibility)
    )
    both = spots.pixels, spots.darker
    gains = [
        constraints.keep_highlights(
            tone_mapping.gain(problem.operator, mapping, pixels),
            share * spots.linear_rgb.max(0),
            power,
            problem.image_peak,
            display,
        )
        for pixels, share in zip(both, (1.0, SPOT_CONTRAST), strict=True)
    ]
    luminances = [pixels.luminance for pixels in both]
    harsh = exaggeration(thresholds, spots.linear_rgb, luminances, gains, power, background)
    cost += harshness * harsh
    faded = _faded(power * mapped + background, power * pairs.luminance + background, weight)
    return cost + legibility * (weakened**2 + screen_share * faded)


def prior_cost(guards: Guards, problem: Problem, mapping: Mapping, gain: jax.Array) -> jax.Array:
    """Returns the cost of changing the image at all, and of jagged curves."""
    change = change_from_dimming(problem, mapping, gain)
    return guards.restraint * change + guards.smooth_curves * roughness(problem, mapping)


def roughness(problem: Problem, mapping: Mapping) -> jax.Array:
    return problem.operator.roughness(jnp.log(mapping.parameters / problem.identity))


def change_from_dimming(problem: Problem, mapping: Mapping, gain: jax.Array) -> jax.Array:
    """Returns the mean squared change in root light, where it matters, over the power saved."""
    change = jnp.sqrt(gain + _TINY_SHARE) - jnp.sqrt(mapping.power + _TINY_SHARE)
    importance = 1.0 if problem.importance is None else problem.importance
    is_free = costs.has_free_light(problem.display)
    saved = _FREE_LIGHT_FREEDOM * mapping.power if is_free else 1 - mapping.power
    return jnp.mean(importance * problem.linear_rgb * change**2) / saved


def exaggeration(
    thresholds: Thresholds,
    linear_rgb: jax.Array,
    luminances: Sequence[jax.Array],
    gains: Sequence[jax.Array],
    power: jax.Array,
    background: jax.Array,
) -> jax.Array:
    """Returns the cost of contrast and chroma that are seen above the original's.

    Args:
      thresholds: gives the most contrast that is free.
      linear_rgb: `(3, h, w)`.
      luminances: `(h, w)`, of those pixels and of a slightly darker copy.
      gains: `(h, w)`, of the same two.
      power: the fraction, which sets the white that the eye adapts to.
      background: as a share of the peak.
    """
    upper, lower = luminances
    before = jnp.log((upper + _DARKEST_LUMINANCE) / (lower + _DARKEST_LUMINANCE))
    after = jnp.log((gains[0] * upper + background) / (gains[1] * lower + background))
    harsh = jax.nn.relu(after / (before + 1e-6) - thresholds.most_contrast)
    seen = (gains[0] * linear_rgb + background) / (power + background)
    added_chroma = chroma.cielab_chroma(list(seen)) - chroma.cielab_chroma(list(linear_rgb))
    garish = jax.nn.relu(added_chroma - _MOST_CHROMA)
    lit = upper > _LIT_LUMINANCE
    return jnp.sum(lit * (harsh**2 + _CHROMA_COST * garish**2)) / (lit.sum() + 1)


def _crushed(
    thresholds: Thresholds,
    luminance: jax.Array,
    gain_over_dimming: jax.Array,
    weight: ArrayLike = 1.0,
) -> jax.Array:
    shortfall = jax.nn.relu(thresholds.soft_floor - gain_over_dimming)
    return jnp.mean(weight * (luminance > _LIT_LUMINANCE) * shortfall**2 / (1 + shortfall))


def _weakened(original: jax.Array, mapped: jax.Array, weight: ArrayLike) -> jax.Array:
    """Returns the share of the RMS luminance gradient that `(2, n)` pairs of `Edges` have lost."""
    before, after = (pair[1] - pair[0] for pair in (original, mapped))
    return jax.nn.relu(1 - jnp.sqrt(jnp.mean(weight * (after**2 + 1e-12) / (before**2 + 1e-12))))


def _faded(seen: jax.Array, seen_dimmed: jax.Array, weight: ArrayLike) -> jax.Array:
    """Returns the cost of `(2, n)` pairs whose contrast is less than under uniform dimming."""
    ours, dimmed = (jnp.diff(jnp.log(pair), axis=0) for pair in (seen, seen_dimmed))
    kept = (ours * dimmed + 1e-12) / (dimmed**2 + 1e-12)
    return jnp.mean(weight * jax.nn.relu(_LEAST_CONTRAST - kept) ** 2)
