"""Applies a solver's mapping at full size."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier, program
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import power_budget
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.optimize import NATURAL
from lowpowar_jax._src.teacher.tone_mapping import Analysis, Mapping

# A pixel has a weight for every anchor. Those of a strip stay in the cache, unlike a whole tile's.
_STRIP_ROWS = 40


def render(
    image: ArrayLike,
    mapping: Mapping,
    *,
    operator: Operator = Piecewise(),
    display: Display = Display(),
    restore_color: ArrayLike = 0.0,
    background_nits: ArrayLike | None = None,
) -> jax.Array:
    """Maps a `(height, width, 3)` sRGB image, keeping its dtype, within the mapping's budget.

    The image is the one that was solved, but encoded: uint8, uint16, or float in [0, 1]. The
    default `operator` also serves mappings of the default solver, which have more parameters.
    `restore_color`, from 0 to 1, needs the `background_nits` that it is to make up for.
    """
    operator = _matching(operator, len(mapping.parameters))
    nits = 0.0 if background_nits is None else background_nits
    restoration = chroma.restoration(restore_color, nits, mapping.power, display)
    if restoration and background_nits is None:
        raise InputError("restore_color needs background_nits")
    return _render(jnp.asarray(image), mapping, restoration, operator, display)


@functools.partial(jax.jit, static_argnames=("operator", "display"))
def _render(
    image: jax.Array,
    mapping: Mapping,
    restoration: chroma.Restoration | None,
    operator: Operator,
    display: Display,
) -> jax.Array:
    gain = gain_function(operator, _analysed(image, operator), mapping)
    return power_budget.fit(image, gain, mapping.power, display, 1.0, restoration).image


def _analysed(image: jax.Array, operator: Operator) -> Analysis:
    return tone_mapping.analyse(operator, coding.luminance(image))


analyse_stored = program(_analysed, "operator")


def gain_function(operator: Operator, analysis: Analysis, mapping: Mapping) -> power_budget.Gain:
    return jax.tree_util.Partial(_gain_for(operator), analysis, mapping)


def _matching(operator: Operator, count: int) -> Operator:
    """Lets one default serve both `Piecewise()` and the operator of `Optimize()`."""
    if operator in (defaults := (Piecewise(), NATURAL)):
        operator = next((one for one in defaults if len(one.identity()) == count), operator)
    if count != (expected := len(operator.identity())):
        raise InputError(f"the mapping has {count} parameters, but its operator takes {expected}")
    return operator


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
    stacked = jax.tree.map(lambda x: jnp.asarray(x)[None], mapping)
    return gains(operator, analysis, stacked, luminance, rows, columns)[0]


def gains(
    operator: Operator,
    analysis: Analysis,
    mappings: Mapping,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> jax.Array:
    """Returns `(n, height, width)` gains for `n` stacked mappings, which share most of the work."""
    count, parameters = len(mappings.power), mappings.parameters
    corner = parameters[..., :1, :1]
    strip_rows = max(_STRIP_ROWS // count, 2)

    def lit(spread: bool, strip: jax.Array, its_rows: jax.Array) -> jax.Array:
        pixels, local = tone_mapping.pixels_at(operator, analysis, strip, its_rows, columns), corner
        if spread:
            local = operator.anchors.spread(
                jax.lax.collapse(parameters, 0, 2), pixels.anchor_weights
            )
        local = local.reshape(*parameters.shape[:2], *local.shape[-2:])
        local = jnp.broadcast_to(local, (*parameters.shape[:2], *strip.shape))
        pixels = pixels._replace(
            layers=fusion_barrier(pixels.layers) if count > 1 else pixels.layers
        )
        raw = jax.vmap(lambda each: tone_mapping.local_gain(operator, each, pixels))(local)
        return jax.vmap(tone_mapping.limited)(mappings, raw).astype(strip.dtype)

    def black(strip: jax.Array, _: jax.Array) -> jax.Array:
        return jnp.broadcast_to(mappings.power[:, None, None], (count, *strip.shape)).astype(
            strip.dtype
        )

    # A screen has one curve, so it needs no anchor weights.
    branches = black, functools.partial(lit, False), functools.partial(lit, True)
    if_lit = 1 + (parameters != corner).any()
    overhang = (0, -len(rows) % strip_rows)
    strips = (
        jnp.pad(luminance, [overhang, (0, 0)]).reshape(-1, strip_rows, len(columns)),
        jnp.pad(rows, overhang, "edge").reshape(-1, strip_rows),
    )
    found = jax.lax.map(
        lambda each: jax.lax.switch(each[0].any() * if_lit, branches, *each), strips
    )
    return found.swapaxes(0, 1).reshape(count, -1, len(columns))[:, : len(rows)]
