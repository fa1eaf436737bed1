"""From a frame to a frame: analysis, network, gain grid, slicing and the budget."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.released import student as released
from lowpowar_jax._src.render import color_floor, patches, power_budget, tiling
from lowpowar_jax._src.student import feature_maps, gain_grids, views
from lowpowar_jax._src.student.feature_maps import Analysis
from lowpowar_jax._src.student.gain_grids import CENTRES, LEVELS
from lowpowar_jax._src.student.views import View
from lowpowar_jax._src.student.weights import Config, Weights

_LARGEST_SAMPLED_GAIN = 1e3  # A black sample's gain has no bound, and would overflow float16.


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
    analysis = analyse(weights.config, views.view(weights.config, image, display), display)
    restoration = chroma.restoration(restore_color, background_nits, power, display)
    background = chroma.background_share(background_nits, display)
    amount = restoration.amount if restoration else None
    gain = gain_grids.gain_function(
        gain_grid(weights, analysis, power, background, display, amount)
    )
    gain = patches.bounded(gain, power, coding.image_peak(image), display)
    zoom = tiling.zoom(image.shape)
    return power_budget.fit(image, gain, power, display, zoom, restoration).image


def analyse(config: Config, view: View, display: Display) -> Any:
    """Does the work that is the same for every power and background."""
    if config.design < 3:
        return released.analyse(config, view)
    return feature_maps.analyse(config, view, display)


def gain_grid(
    weights: Weights,
    analysis: Any,
    power: ArrayLike,
    background: ArrayLike,
    display: Display,
    restore_color: ArrayLike | None = None,
) -> jax.Array:
    """Returns `(1, rows, levels, columns)` gains, for a background given as a share of the peak.

    With `restore_color` a second grid may follow the first, for coloured pixels.
    """
    return jnp.stack(each_grid(weights, analysis, power, background, display, restore_color))


def each_grid(
    weights: Weights,
    analysis: Any,
    power: ArrayLike,
    background: ArrayLike,
    display: Display,
    restore_color: ArrayLike | None,
) -> list[jax.Array]:
    """Returns the same grids apart, since mobile GPUs take a fourth axis for a batch."""
    from lowpowar_jax._src.student import hdrnet  # Flax is slow to import.

    if weights.config.affine:
        raise InputError("weights of the affine ablation change colours, so they cannot map frames")
    condition = (jnp.asarray(x, jnp.float32).reshape(1) for x in (power, background))
    log_change = hdrnet.predict(weights, analysis.features, *condition)[0]
    if weights.config.design < 3:
        grids = [released.bake(weights.config, analysis, log_change, power, display)]
    else:
        grids = _bake(weights.config, analysis, log_change, power, display, restore_color)
    return [grid.swapaxes(0, 1) * power for grid in grids]


def _bake(
    config: Config,
    analysis: Analysis,
    log_change: jax.Array,
    power: ArrayLike,
    display: Display,
    restore_color: ArrayLike | None,
) -> list[jax.Array]:
    """Returns `(levels, rows, columns)` gains over uniform dimming's, at about the same power."""
    panel, samples = panel_of(display), analysis.samples
    nodes = gain_grids.nodes(config.operator, analysis.grid, darkest=1 / (LEVELS - 1))
    positions = lattice.positions(samples.luminance.shape[-1])
    gains, sampled = (
        fusion_barrier(gain_grids.raw_gain(config.operator, log_change, pixels, where, where))
        for pixels, where in ((nodes, CENTRES), (samples, positions))
    )
    sampled = jnp.clip(sampled, 0.0, _LARGEST_SAMPLED_GAIN)
    cost = analysis.weights * analysis.cost
    mean = panel.priced(gain_grids.mean_gain(sampled, cost), 1.0)
    gains, sampled = (gain_grids.softly_normalized(each, mean) for each in (gains, sampled))
    gains = gain_grids.with_legible_text(gains, analysis.grid)
    if not panel.improves_at_full_power:
        gains, sampled = (gain_grids.faded(each, power) for each in (gains, sampled))
    if restore_color is None or not panel.shows_color:
        return [gains]
    floor = color_floor.find(analysis.colored, cost, sampled, samples.photo_share, panel)
    floored = color_floor.floored(gains, floor, nodes.photo_share)
    return [gains, gains + restore_color * (floored - gains)]
