"""Costs that keep a converged solver from gaming the metric."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light import chroma
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.problems import Problem

_HARD_FLOOR, _SOFT_FLOOR = 0.35, 0.45
_LIT = 0.005
# Contrast as a multiple of the original's, CIELAB chroma above it, and the cost of the second.
_MOST_CONTRAST, _MOST_CHROMA, _CHROMA_COST = 1.08, 0.25, 0.3
_LEAST_CONTRAST = 0.95  # Of uniform dimming's.
_DARKEST_CONTRAST = 5e-4
_MOTTLING_COST = 400.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Guards:
    """Weights beside the logarithm of the perceptual loss. Zero turns a guard off.

    Attributes:
      smooth_curves: on the operator's roughness. Jagged curves band.
      even_anchors: on the variance of the log-parameters across anchors (equation 9). With it on,
        an image with lit flat areas gets one curve, because they would show any blotch.
      shadows: on gains under 0.45 of the power fraction. With it on, none is under 0.35.
      edges: on edges left weaker than under uniform dimming, or driven past the display's peak.
      restraint: on the squared change from uniform dimming, over the share of power saved. It
        removes changes that buy almost no score, and lets the mapping fade out towards 100%.
      harshness: on local contrast or chroma that is seen much above the original's.
      legibility: on each edge of a screen that is seen fainter than under uniform dimming, and on
        a mottled panel. For this and `harshness`, None is twice `edges`.
    """

    smooth_curves: float = 0.1
    even_anchors: float = 30.0
    shadows: float = 10.0
    edges: float = 3.0
    restraint: float = 20.0
    harshness: float | None = None
    legibility: float | None = None


def locality(guards: Guards, problem: Problem) -> jax.Array:
    """Returns the share of their own offsets that the anchors may use."""
    return jnp.where(guards.even_anchors > 0, problem.locality, 1.0)


def least_gain(guards: Guards, power: jax.Array) -> jax.Array:
    return jnp.where(guards.shadows > 0, _HARD_FLOOR * power, 0.0)


def costs(
    guards: Guards, problem: Problem, mapping: tone_mapping.Mapping, gain: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the costs of visible faults, and those of being unlike uniform dimming.

    `gain` is the mapping's on the small copy.
    """
    log_change = jnp.log(mapping.parameters / problem.identity)
    pairs, brightest = problem.edges
    edge_gain = mapping.scale * tone_mapping.raw_gain(problem.operator, mapping.parameters, pairs)

    def crushed(luminance: jax.Array, gain: jax.Array) -> jax.Array:
        shortfall = jax.nn.relu(_SOFT_FLOOR - gain / mapping.power)
        return jnp.mean((luminance > _LIT) * shortfall**2 / (1 + shortfall))

    # The small copy averages away the dark side of a sharpened edge.
    shadows = crushed(problem.linear_rgb, gain) + 0.1 * crushed(pairs.luminance, edge_gain)
    edge_gain = jnp.maximum(edge_gain, mapping.least_gain)
    overshoot = jax.nn.relu(edge_gain * brightest - 1)
    mapped = edge_gain / (1 + overshoot) * pairs.luminance / mapping.power
    before, after = (x[1] - x[0] for x in (pairs.luminance, mapped))
    # Given how the pairs were drawn, this is the squared ratio of RMS luminance gradients.
    kept = jnp.mean((after**2 + 1e-12) / (before**2 + 1e-12))
    weakened = jax.nn.relu(1 - jnp.sqrt(kept))
    change = jnp.sqrt(gain + 1e-4) - jnp.sqrt(mapping.power + 1e-4)
    limits = guards.shadows * shadows + guards.edges * (weakened**2 + jnp.mean(overshoot**2))
    background = jnp.mean(problem.background_nits) / problem.display.peak_nits + 1e-4
    harshness, legibility = (
        2 * guards.edges if weight is None else weight
        for weight in (guards.harshness, guards.legibility)
    )
    light, panel, *pair = problem.spots
    gains = [tone_mapping.gain(problem.operator, mapping, pixels) for pixels in pair]
    if harshness:
        luminances = [pixels.luminance for pixels in pair]
        limits += harshness * exaggeration(light, luminances, gains, mapping.power, background)
    if legibility:
        ours, dimmed = (
            jnp.diff(jnp.log(mapping.power * y + background), axis=0)
            for y in (mapped, pairs.luminance)
        )
        faded = jax.nn.relu(_LEAST_CONTRAST - (ours * dimmed + 1e-12) / (dimmed**2 + 1e-12))
        limits += legibility * (weakened**2 + problem.flatness * jnp.mean(faded**2))
        level = base_detail.root(gains[0] * pair[0].luminance)
        mottling = jnp.sum(panel * (level - jnp.sum(panel * level)) ** 2)
        limits += legibility * _MOTTLING_COST * mottling
    restraint = jnp.mean(problem.linear_rgb * change**2) / (1 - mapping.power)
    roughness = problem.operator.roughness(log_change)
    return limits, guards.restraint * restraint + guards.smooth_curves * roughness


def exaggeration(
    light: jax.Array,
    luminances: Sequence[jax.Array],
    gains: Sequence[jax.Array],
    power: jax.Array,
    background: jax.Array,
) -> jax.Array:
    """Returns the cost of contrast and chroma that are seen above the original's.

    `light` is `(3, h, w)`. The two luminances and gains are its own, and those of a darker copy.
    """
    upper, lower = luminances
    before = jnp.log((upper + _DARKEST_CONTRAST) / (lower + _DARKEST_CONTRAST))
    after = jnp.log((gains[0] * upper + background) / (gains[1] * lower + background))
    harsh = jax.nn.relu(after / (before + 1e-6) - _MOST_CONTRAST)
    seen = (gains[0] * light + background) / (power + background)
    garish = chroma.cielab_chroma(list(seen)) - chroma.cielab_chroma(list(light)) - _MOST_CHROMA
    lit = upper > _LIT
    return jnp.sum(lit * (harsh**2 + _CHROMA_COST * jax.nn.relu(garish) ** 2)) / (lit.sum() + 1)
