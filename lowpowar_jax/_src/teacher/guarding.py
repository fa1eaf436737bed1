"""Costs that keep a converged solver from gaming the metric."""

import dataclasses

import jax
import jax.numpy as jnp

from lowpowar_jax._src.teacher import applying
from lowpowar_jax._src.teacher.posing import Problem

_HARD_FLOOR, _SOFT_FLOOR = 0.35, 0.45
_LIT = 0.005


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
    """

    smooth_curves: float = 0.1
    even_anchors: float = 30.0
    shadows: float = 10.0
    edges: float = 3.0
    restraint: float = 20.0


def locality(guards: Guards, problem: Problem) -> jax.Array:
    """Returns the share of their own offsets that the anchors may use."""
    return jnp.where(guards.even_anchors > 0, problem.locality, 1.0)


def least_gain(guards: Guards, power: jax.Array) -> jax.Array:
    return jnp.where(guards.shadows > 0, _HARD_FLOOR * power, 0.0)


def cost(guards: Guards, problem: Problem, mapping: applying.Mapping, gain: jax.Array) -> jax.Array:
    """Returns the guards' costs for a mapping whose gain on the small copy is `gain`."""
    log_change = jnp.log(mapping.parameters / problem.identity)
    pairs, brightest = problem.edges
    edge_gain = mapping.scale * applying.raw_gain(problem.operator, mapping.parameters, pairs)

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
    return (
        guards.restraint * jnp.mean(problem.linear_rgb * change**2) / (1 - mapping.power)
        + guards.smooth_curves * problem.operator.roughness(log_change)
        + guards.shadows * shadows
        + guards.edges * (weakened**2 + jnp.mean(overshoot**2))
    )
