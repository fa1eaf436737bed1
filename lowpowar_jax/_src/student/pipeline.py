"""From a frame to a frame: decomposition, network, slicing and the budget.

A pixel's base, and so its gain, depends only on where it is and how bright. The gain is therefore
worked out on a small bilateral grid, and each pixel costs a single slice.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import bilateral
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import left_product, tent
from lowpowar_jax._src.light import chroma
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP, root
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.released import flatness
from lowpowar_jax._src.render import power_budget, tiling
from lowpowar_jax._src.render.patches import Gain, Patch
from lowpowar_jax._src.student import feature_maps
from lowpowar_jax._src.student.feature_maps import Features, View
from lowpowar_jax._src.student.weights import Config, Weights

CELLS, LEVELS = 25, 33
_LEAST_GAIN = 0.35  # Of the power fraction, as for the teacher.
_LEAST_TEXT_GAIN = 0.9  # Of the mean gain at the same luminance, on a screen.
_MOST_TRAINED_POWER = 0.9


class Analysis(NamedTuple):
    """The base layer's grid, the network's input, a few pixels' luminance, and `screen_share`."""

    grid: jax.Array | None
    features: Features
    sparse: jax.Array
    screen_share: jax.Array


@functools.partial(jax.jit, static_argnames="display")
def apply(
    weights: Weights,
    image: ArrayLike,
    power: ArrayLike,
    background_nits: ArrayLike,
    *,
    display: Display = Display(),
    restore_color: ArrayLike = 0.0,
) -> jax.Array:
    """Maps a `(height, width, 3)` sRGB image, keeping its dtype, within the budget.

    Args:
      weights: as from `lowpowar_jax.load_weights`.
      image: uint8, uint16, or float in [0, 1].
      power: a fraction of the image's dynamic power.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      display: its peak luminance, its pixel density and its power model.
      restore_color: from 0 to 1, as for `tone_map`.

    Returns:
      The light that the panel emits, as sRGB with the shape and dtype of `image`.

    Example:
        >>> import lowpowar_jax as lp
        >>> frame = jax.ShapeDtypeStruct((600, 600, 3), jnp.uint8)
        >>> jax.eval_shape(apply, lp.load_weights(), frame, 0.2, 12.0).shape
        (600, 600, 3)
    """
    image = jnp.asarray(image)
    if image.ndim != 3 or image.shape[-1] != 3:
        raise InputError(f"image must be (height, width, 3), not {image.shape}")
    analysis = analyse(weights.config, feature_maps.view(image, display))
    grid = gain_grid(
        weights, analysis, power, chroma.background_share(background_nits, display), display
    )
    restoration = chroma.restoration(restore_color, background_nits, power, display)
    zoom = tiling.zoom(image.shape)
    return power_budget.fit(image, gain_function(grid), power, display, zoom, restoration).image


def analyse(config: Config, view: View) -> Analysis:
    """Does the work that is the same for every power and background."""
    *_, luminance = light = feature_maps.linear_planes(view)
    decomposition = config.operator.decomposition
    grid = base_detail.base_grid(decomposition, luminance) if decomposition else None
    features = feature_maps.extract(config, view, light, grid)
    return Analysis(grid, features, luminance[2::4, 2::4], flatness.screen_share(luminance))


def gain_grid(
    weights: Weights, analysis: Analysis, power: ArrayLike, background: ArrayLike, display: Display
) -> jax.Array:
    """Returns `(rows, levels, columns)` gains, for a background given as a share of the peak."""
    from lowpowar_jax._src.student import hdrnet  # Flax is slow to import.

    if weights.config.affine:
        raise InputError("weights of the affine ablation change colours, so they cannot map frames")
    if panel_of(display).improves_at_full_power:  # The network knows only emissive panels.
        return jnp.full((CELLS, LEVELS, CELLS), power, jnp.float32)
    condition = (jnp.asarray(x, jnp.float32).reshape(1) for x in (power, background))
    log_change = hdrnet.predict(weights, analysis.features, *condition)[0]
    gains = bake(weights.config, analysis, log_change)
    if weights.config.design > 1:
        gains = _steadied(gains, analysis.screen_share, power)
    return gains * power


def _steadied(gains: jax.Array, screen_share: jax.Array, power: ArrayLike) -> jax.Array:
    """Tames the detail layer in deep shadow, where a slight weight on it is a large gain."""
    # Thin strokes of text have a detail layer and thick ones none, but both must look the same.
    gains = jnp.maximum(gains, screen_share * _LEAST_TEXT_GAIN * gains.mean((0, 2), keepdims=True))
    return 1 + jnp.clip((1 - power) / (1 - _MOST_TRAINED_POWER), 0.0, 1.0) * (gains - 1)


def gain_function(gains: ArrayLike) -> Gain:
    return jax.tree_util.Partial(_slice_patch, gains)


def _slice_patch(gains: jax.Array, patch: Patch) -> jax.Array:
    return slice_gains(gains, patch.luminance, patch.rows, patch.columns)


def bake(config: Config, analysis: Analysis, log_change: jax.Array) -> jax.Array:
    """Scales base and detail at each node of the gain grid, keeping the mean luminance."""
    operator, grid, sparse = config.operator, analysis.grid, analysis.sparse
    level = np.linspace(0, 1, LEVELS, dtype=np.float32).clip(0.25 / LEVELS)[:, None]
    base = luminance = jnp.broadcast_to(level**2, (CELLS, LEVELS, CELLS))
    if operator.decomposition and grid is not None:
        finer = tent(jnp.asarray(level.ravel()) * (grid.shape[1] - 1), grid.shape[1]).T
        smooth, kept = (left_product(finer, part.swapaxes(0, 1)) for part in grid)
        base = base_detail.blend(operator.decomposition, jnp.asarray(level), smooth, kept)
    centres = (jnp.arange(CELLS) + 0.5) * (tiling.CANVAS / CELLS)
    local = upsample(log_change, centres, centres)[:, :, None]
    gains = fusion_barrier(raw_gain(operator, local, luminance, fusion_barrier(base)))

    positions = (4 * jnp.arange(len(sparse)) + 2.5) * SAMPLE_STEP
    return normalized(gains, slice_gains(gains, sparse, positions, positions), sparse)


def upsample(coefficients: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    """Interpolates the network's `(..., n, n)` output at positions on the canvas."""
    nodes = coefficients.shape[-1]
    # The first and last nodes lie at the centres of the gain grid's outer cells.
    cell = tiling.CANVAS / CELLS
    down, across = (
        tent(jnp.clip((x / cell - 0.5) / (CELLS - 1), 0.0, 1.0) * (nodes - 1), nodes)
        for x in (rows, columns)
    )
    return jnp.einsum("...ij,iy,jx->...yx", coefficients, down, across, precision="highest")


def raw_gain(
    operator: Piecewise, log_change: jax.Array, luminance: jax.Array, base: jax.Array
) -> jax.Array:
    """Returns Y' / Y up to a factor."""
    identity = operator.identity()
    scales = jnp.exp(log_change[: len(identity)])
    parameters = fusion_barrier(identity.reshape(-1, *[1] * luminance.ndim) * scales)
    return (operator.apply(parameters, operator.split(luminance, base)) + 1e-7) / (luminance + 1e-7)


def normalized(gains: jax.Array, sampled_gains: jax.Array, luminance: jax.Array) -> jax.Array:
    """Scales gains to keep the mean luminance of some pixels, and applies the shadow floor."""
    weight = luminance + 1e-6
    mean = jnp.sum(jnp.maximum(sampled_gains, 0.0) * weight) / jnp.sum(weight)
    return jnp.maximum(gains / (mean + 1e-6), _LEAST_GAIN)


def slice_gains(
    gains: jax.Array, luminance: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    cell = tiling.CANVAS / CELLS
    grid = gains.swapaxes(0, 1)[None]  # Slicing swaps them back, so nothing moves.
    return bilateral.slice_at(grid, root(luminance), rows / cell, columns / cell)[0]
