"""Applies a solver's mapping at full size."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import budgeting
from lowpowar_jax._src.teacher import applying
from lowpowar_jax._src.teacher.applying import Analysis, Mapping

# A pixel has a weight for every anchor. Those of a strip stay in the cache, unlike a whole tile's.
_STRIP_ROWS = 40


@functools.partial(jax.jit, static_argnames=("operator", "display"))
def render(
    image: ArrayLike,
    mapping: Mapping,
    *,
    operator: Operator = Piecewise(),
    display: Display = Display(),
) -> jax.Array:
    """Maps a `(height, width, 3)` sRGB image, keeping its dtype, within the mapping's budget.

    The image is the one that was solved, but encoded: uint8, uint16, or float in [0, 1].
    """
    image = jnp.asarray(image)
    gain = gain_function(operator, analyse_stored(image, operator), mapping)
    return budgeting.fit(image, gain, mapping.power, display, 1.0).image


@functools.partial(jax.jit, static_argnames="operator")
def analyse_stored(image: ArrayLike, operator: Operator) -> Analysis:
    return applying.analyse(operator, color.luminance(coding.decode(image)))


def gain_function(operator: Operator, analysis: Analysis, mapping: Mapping) -> budgeting.Gain:
    return jax.tree_util.Partial(_gain_for(operator), analysis, mapping)


@functools.cache  # One function object an operator, so that `jax.jit` knows it again.
def _gain_for(operator: Operator) -> functools.partial[jax.Array]:
    return functools.partial(_gain, operator)


def _gain(
    operator: Operator,
    analysis: Analysis,
    mapping: Mapping,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> jax.Array:
    def lit(strip: jax.Array, its_rows: jax.Array) -> jax.Array:
        pixels = applying.pixels_at(operator, analysis, strip, its_rows, columns)
        return applying.gain(operator, mapping, pixels).astype(strip.dtype)

    def black(strip: jax.Array, _: jax.Array) -> jax.Array:
        return jnp.full_like(strip, mapping.power)

    overhang = (0, -len(rows) % _STRIP_ROWS)
    strips = (
        jnp.pad(luminance, [overhang, (0, 0)]).reshape(-1, _STRIP_ROWS, len(columns)),
        jnp.pad(rows, overhang, "edge").reshape(-1, _STRIP_ROWS),
    )
    gains = jax.lax.map(lambda each: jax.lax.cond(each[0].any(), lit, black, *each), strips)
    return gains.reshape(-1, len(columns))[: len(rows)]
