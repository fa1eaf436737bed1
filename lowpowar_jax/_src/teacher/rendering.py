"""Applies a solver's mapping at full size."""

import functools
import os
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier, program
from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import chroma, coding, color, costs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.anchors import counts
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import (
    DEFAULT_OPERATORS,
    Piecewise,
    regional_decomposition,
)
from lowpowar_jax._src.render import color_floor, renderer
from lowpowar_jax._src.render.color_floor import CELL, Floor
from lowpowar_jax._src.render.plans import Gain, Patch, Plan
from lowpowar_jax._src.render.tiling import Pixels
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.tone_mapping import Analysis, Mapping

# A pixel has a weight for every anchor. Those of a strip stay in the cache, unlike a whole tile's.
# On a CPU, stacked mappings share these rows between them.
_STRIP_ROWS = 40
_BLACK, _SINGLE_CURVE, _PER_ANCHOR = range(3)  # The ways to find a strip's gains.


@entry.with_default_settings
def render(
    image: ArrayLike,
    mapping: Mapping,
    *,
    operator: Operator = Piecewise(),
    display: Display | str | os.PathLike[str] = Display(),
    restore_color: ArrayLike = 0.0,
    background_nits: ArrayLike | None = None,
) -> jax.Array:
    """Applies a solver's mapping at full size, within the mapping's budget.

    Args:
      image: the `(height, width, 3)` image that was solved, but as sRGB: uint8, uint16, or float
        in [0, 1].
      mapping: one stage's or one sample's.
      operator: needed only for a mapping that you built from arrays, since a solver's knows its
        own.
      display: the one that was solved for, or its name or file.
      restore_color: from 0 to 1, as for `tone_map`.
      background_nits: the background that `restore_color` is to make up for, in cd/m².

    Returns:
      The light that the panel emits, as sRGB with the shape and dtype of `image`.

    Example:
        >>> unchanged = Piecewise().identity()[:, None, None]
        >>> half = Mapping(unchanged, scale=0.5, least_gain=0.0, power=0.5)
        >>> render(jnp.full((8, 8, 3), 255, jnp.uint8), half)[0, 0].tolist()
        [187, 187, 187]
    """
    image, display = entry.srgb_image(image), displays.resolve(display)
    operator = _operator_for(mapping, operator, image.shape)
    nits = 0.0 if background_nits is None else background_nits
    restoration = chroma.restoration(restore_color, nits, mapping.power, display)
    if restoration and background_nits is None:
        raise InputError("restore_color needs background_nits")
    return _render(image, Mapping(*mapping), restoration, operator, display)


@functools.partial(jax.jit, static_argnames="operator")
def _render(
    image: jax.Array,
    mapping: Mapping,
    restoration: chroma.Restoration | None,
    operator: Operator,
    display: Display,
) -> jax.Array:
    amount = restoration.amount if restoration else None
    plan = plan_for(image, analyse_stored(image, operator), mapping, display, amount)
    return renderer.render(image, plan, mapping.power, display, restoration).image


def _analyse_stored(image: Pixels, operator: Operator) -> Analysis:
    return tone_mapping.analyse(operator, coding.luminance(image))


analyse_stored = program(_analyse_stored, "operator")


def plan_for(
    image: Pixels,
    analysis: Analysis,
    mapping: Mapping,
    display: Display,
    restore_color: ArrayLike | None,
) -> Plan:
    """Returns what the renderer needs to apply a mapping to the image that was analysed."""
    gain = jax.tree_util.Partial(_gain, analysis, mapping)
    has_floor = regional_decomposition(analysis.operator) and panel_of(display).shows_color
    if has_floor and restore_color is not None:
        floor = _find_floor(image, analysis, mapping, display)
        bound = gain, analysis, mapping.power, floor, restore_color
        gain = jax.tree_util.Partial(_gain_with_floor, *bound)
    return Plan(gain, keeps_highlights=True)


@program
def _find_floor(image: jax.Array, analysis: Analysis, mapping: Mapping, display: Display) -> Floor:
    """Gives a mapping the floor of `render/color_floor.py`, for when colour is restored."""
    samples = base_detail.sample(image, regional_decomposition(analysis.operator))[::2, ::2]
    linear_rgb = coding.planes(samples)
    luminance = color.weigh(*linear_rgb)
    where = luminance, *(jnp.asarray(lattice.positions(side)) for side in luminance.shape)
    pixels = tone_mapping.pixels_at(analysis, *where)
    planes = (
        color_floor.coloredness(*coding.extremes(samples)),
        costs.relative_cost(display, linear_rgb),
        tone_mapping.gain(analysis.operator, mapping, pixels) / mapping.power,
        jnp.asarray(tone_mapping.photo_share(analysis, *where)),
    )
    colored, cost, gains, photo_share = (plane[None] for plane in planes)
    return color_floor.find(colored, cost, gains, photo_share, display)


def _gain_with_floor(
    gain: Gain, analysis: Analysis, power: jax.Array, floor: Floor, amount: ArrayLike, patch: Patch
) -> jax.Array:
    """Returns `gain(patch)`, raised by the share `amount` towards the floor where it has colour."""
    pixels, *where = patch
    down, across = (
        tent(jnp.clip(positions / CELL - 0.5, 0.0, cells - 1.0), cells)
        for positions, cells in zip(where[1:], floor.lift.shape[1:], strict=True)
    )
    lift = jnp.einsum("iy,ij,jx->yx", down, floor.lift[0], across, precision="highest")
    photo_share = jnp.asarray(tone_mapping.photo_share(analysis, *where))
    grey = gain(patch)
    colored = power * color_floor.apply(grey / power, floor._replace(lift=lift), photo_share)
    return grey + amount * color_floor.coloredness(*coding.extremes(pixels)) * (colored - grey)


def _operator_for(mapping: Mapping, given: Operator, shape: tuple[int, ...]) -> Operator:
    """Returns the operator that the mapping was solved for, or refuses if that is in doubt.

    Only a mapping that was rebuilt from arrays does not know its own. Unless the caller names
    another, it is taken for the default operator whose parameters have its shape.
    """
    own, count = tone_mapping.operator_of(mapping), len(mapping.parameters)
    if given in DEFAULT_OPERATORS:
        alike = [op for op in DEFAULT_OPERATORS if len(op.identity()) == count] or [given]
        grid = jnp.shape(mapping.parameters)[1:]
        given = own or next((op for op in alike if counts(op.anchors, shape) == grid), alike[0])
        if not own and given == Piecewise() and _may_be_the_papers(mapping):
            raise InputError(
                "this mapping does not know its operator, and looks like one from `Paper`: "
                "pass operator=Paper().operator"
            )
    if count != (expected := len(given.identity())):
        raise InputError(f"the mapping has {count} parameters, but its operator takes {expected}")
    if own not in (None, given):
        raise InputError(f"the mapping was solved for {own}, and not for {given}")
    return given


def _may_be_the_papers(mapping: Mapping) -> bool:
    """Only `Paper` sets no scale and no floor, and its first segment is ten times as wide."""
    if any(isinstance(x, jax.core.Tracer) for x in mapping) or len(mapping.parameters) != 11:
        return False
    first_rise = np.mean(mapping.parameters[0]) / np.mean(np.sum(mapping.parameters[:-1], 0))
    return bool(mapping.scale == 1 and mapping.least_gain == 0 and first_rise > 0.04)


def _gain(analysis: Analysis, mapping: Mapping, patch: Patch) -> jax.Array:
    stacked = jax.tree.map(lambda x: jnp.asarray(x)[None], mapping)
    return gains(analysis, stacked, patch.luminance, patch.rows, patch.columns)[0]


def gains(
    analysis: Analysis,
    mappings: Mapping,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> jax.Array:
    """Returns `(n, height, width)` gains for `n` stacked mappings, which share most of the work."""
    inputs = analysis, mappings, luminance, rows, columns
    analysis, mappings, luminance, rows, columns = entry.varying_alike(inputs)  # For the switch.
    operator, count, parameters = analysis.operator, len(mappings.power), mappings.parameters
    corner = parameters[..., :1, :1]

    def lit(spread: bool, strip: jax.Array, its_rows: jax.Array) -> jax.Array:
        pixels, local = tone_mapping.pixels_at(analysis, strip, its_rows, columns), corner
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
        return jax.vmap(tone_mapping.apply_scale_and_floor)(mappings, raw).astype(strip.dtype)

    def black(strip: jax.Array, _: jax.Array) -> jax.Array:
        return jnp.broadcast_to(mappings.power[:, None, None], (count, *strip.shape)).astype(
            strip.dtype
        )

    def with_shortcuts() -> jax.Array:
        # A screen has one curve, so it needs no anchor weights.
        branches = black, functools.partial(lit, False), functools.partial(lit, True)
        if_lit = jnp.where((parameters == corner).all(), _SINGLE_CURVE, _PER_ANCHOR)

        def shortest(strip: jax.Array, its_rows: jax.Array) -> jax.Array:
            return jax.lax.switch(jnp.where(strip.any(), if_lit, _BLACK), branches, strip, its_rows)

        return _by_strips(shortest, luminance, rows, max(_STRIP_ROWS // count, 2))

    def with_no_branches() -> jax.Array:
        return _by_strips(functools.partial(lit, True), luminance, rows, _STRIP_ROWS)

    return jax.lax.platform_dependent(cpu=with_shortcuts, default=with_no_branches)


def _by_strips(
    function: Callable[..., jax.Array], luminance: jax.Array, rows: jax.Array, strip_rows: int
) -> jax.Array:
    """Joins the `(n, strip_rows, width)` results for each strip of luminance and its rows."""
    overhang, width = (0, -len(rows) % strip_rows), luminance.shape[1]
    strips = (
        jnp.pad(luminance, [overhang, (0, 0)]).reshape(-1, strip_rows, width),
        jnp.pad(rows, overhang, "edge").reshape(-1, strip_rows),
    )
    found = jax.lax.map(lambda each: function(*each), strips)
    return jax.lax.collapse(found.swapaxes(0, 1), 1, 3)[:, : len(rows)]
