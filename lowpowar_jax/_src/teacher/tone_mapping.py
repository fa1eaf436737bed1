"""A solver's answer, and the gain that it gives to any pixel."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.anchors import Sites
from lowpowar_jax._src.operators.operator import Operator

_DARKEST = 1e-7


class Mapping(NamedTuple):
    """A tone mapping for one image. The solvers stack one a stage on a leading axis.

    Attributes:
      parameters: `(count, anchor rows, anchor columns)`, in the operator's terms.
      scale: a factor on the operator's output.
      least_gain: no pixel is dimmed below this share of its luminance.
      power: the target, as a fraction of the image's dynamic power.
    """

    parameters: jax.Array
    scale: jax.Array
    least_gain: jax.Array
    power: jax.Array


class Analysis(NamedTuple):
    """What an operator and its anchors know about the whole image."""

    context: Any
    sites: Sites


class Pixels(NamedTuple):
    """Some pixels, with all that does not depend on the parameters worked out."""

    luminance: jax.Array
    layers: jax.Array
    anchor_weights: jax.Array


def analyse(operator: Operator, luminance: jax.Array) -> Analysis:
    return Analysis(operator.analyse(luminance), operator.anchors.sites(luminance))


def centres(shape: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    """Returns the positions of all the rows and columns of an image."""
    return jnp.arange(shape[0]) + 0.5, jnp.arange(shape[1]) + 0.5


def pixels_at(
    operator: Operator,
    analysis: Analysis,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> Pixels:
    weights = operator.anchors.weights(analysis.sites, luminance, rows[:, None], columns[None])
    return Pixels(luminance, operator.layers(analysis.context, luminance, rows, columns), weights)


def raw_gain(operator: Operator, parameters: jax.Array, pixels: Pixels) -> jax.Array:
    """Returns Y' / Y, before any scale or limit."""
    return local_gain(operator, operator.anchors.spread(parameters, pixels.anchor_weights), pixels)


def local_gain(operator: Operator, local: jax.Array, pixels: Pixels) -> jax.Array:
    """Does the same from each pixel's own parameters."""
    return (operator.apply(local, pixels.layers) + _DARKEST) / (pixels.luminance + _DARKEST)


def gain(operator: Operator, mapping: Mapping, pixels: Pixels) -> jax.Array:
    """Returns the factor on each pixel's linear RGB."""
    return limited(mapping, raw_gain(operator, mapping.parameters, pixels))


def limited(mapping: Mapping, raw: jax.Array) -> jax.Array:
    return jnp.maximum(mapping.scale * raw, mapping.least_gain)
