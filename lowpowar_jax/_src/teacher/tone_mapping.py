"""The mapping function f of equation 1: a solver's answer, and the gain that it gives a pixel."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.anchors import Sites
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import regional_decomposition

_DARKEST_LUMINANCE = 1e-7  # Gives black a finite gain.


class Mapping(NamedTuple):
    """A tone mapping for one image. The solvers stack one for each stage on a leading axis.

    One that comes from a solver or a teacher set also knows its operator, so `render` need not be
    told. One that you rebuild from the four arrays does not.

    Attributes:
      parameters: `(count, anchor rows, anchor columns)`: θ and w of the paper, or those of
        another operator.
      scale: a factor on the operator's output.
      least_gain: no pixel is dimmed below this share of its luminance.
      power: the target, as a fraction of the image's dynamic power.
    """

    parameters: jax.Array
    scale: jax.Array
    least_gain: jax.Array
    power: jax.Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Analysis:
    """What an operator and its anchors know about the whole image."""

    operator: Operator = dataclasses.field(metadata={"static": True})
    context: Any  # The pytree from `Operator.analyse`.
    sites: Sites


class Pixels(NamedTuple):
    """`(h, w)` pixels, with all that does not depend on the parameters worked out."""

    luminance: jax.Array
    layers: jax.Array  # (layers, h, w), from equations 3 and 4
    anchor_weights: jax.Array  # (anchors, h, w), from equation 6


def with_operator(operator: Operator, *arrays: ArrayLike) -> Mapping:
    """Returns a `Mapping` of these arrays that knows its operator."""
    return _type_for(operator)._make(arrays)


def operator_of(mapping: Mapping) -> Operator | None:
    return getattr(mapping, "_operator", None)


@functools.cache
def _type_for(operator: Operator) -> type[Mapping]:
    # A subclass stays a tuple of four arrays, and survives `_replace`, `jax.tree.map` and `jit`.
    members = {"__slots__": (), "_operator": operator, "__reduce__": _recipe_for_copying}
    return type("Mapping", (Mapping,), members)


def _recipe_for_copying(mapping: Mapping) -> tuple[Callable[..., Mapping], tuple]:
    return with_operator, (operator_of(mapping), *mapping)


bound = with_operator  # The name in mappings that users pickled with the first release.


def analyse(operator: Operator, luminance: jax.Array) -> Analysis:
    return Analysis(operator, operator.analyse(luminance), operator.anchors.sites(luminance))


def centres(shape: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    """Returns the positions of all the rows and columns of an image."""
    return jnp.arange(shape[0]) + 0.5, jnp.arange(shape[1]) + 0.5


def pixels_at(
    analysis: Analysis, luminance: jax.Array, rows: jax.Array, columns: jax.Array
) -> Pixels:
    """Prepares the pixels of `(h, w)` luminance that lie at `(h,)` rows and `(w,)` columns."""
    operator = analysis.operator
    weights = operator.anchors.weights(analysis.sites, luminance, rows[:, None], columns[None])
    weights = share_on_screens(weights, photo_share(analysis, luminance, rows, columns))
    return Pixels(luminance, operator.layers(analysis.context, luminance, rows, columns), weights)


def photo_share(
    analysis: Analysis, luminance: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array | None:
    """Returns `(h, w)`: 1 in a photo and 0 on a screen. None if the operator does not tell."""
    if not (settings := regional_decomposition(analysis.operator)):
        return None
    return base_detail.slice_at(settings, analysis.context, luminance, rows, columns)[1]


def share_on_screens(anchor_weights: jax.Array, photo_share: jax.Array | None) -> jax.Array:
    """Gives screens the mean of all the anchors, which is where equation 9 pulls them."""
    if photo_share is None or not jnp.issubdtype(anchor_weights.dtype, jnp.floating):
        return anchor_weights
    return photo_share * anchor_weights + (1 - photo_share) / len(anchor_weights)


def raw_gain(operator: Operator, parameters: jax.Array, pixels: Pixels) -> jax.Array:
    """Returns the `(h, w)` gain Y' / Y of equations 4 to 7, before any scale or limit."""
    return local_gain(operator, operator.anchors.spread(parameters, pixels.anchor_weights), pixels)


def local_gain(operator: Operator, local: jax.Array, pixels: Pixels) -> jax.Array:
    """Does the same from `(count, h, w)` parameters that are already upsampled."""
    mapped_luminance = operator.apply(local, pixels.layers)
    return (mapped_luminance + _DARKEST_LUMINANCE) / (pixels.luminance + _DARKEST_LUMINANCE)


def gain(operator: Operator, mapping: Mapping, pixels: Pixels) -> jax.Array:
    """Returns the `(h, w)` factor on each pixel's linear RGB."""
    return apply_scale_and_floor(mapping, raw_gain(operator, mapping.parameters, pixels))


def apply_scale_and_floor(mapping: Mapping, raw: jax.Array) -> jax.Array:
    return jnp.maximum(mapping.scale * raw, mapping.least_gain)
