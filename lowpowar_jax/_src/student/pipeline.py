"""From a frame to a frame: analysis, network, gain grid, slicing and the budget."""

import os
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import program
from lowpowar_jax._src.light import chroma, notes
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import renderer, tiling
from lowpowar_jax._src.render.plans import Deferred, Gain, Plan
from lowpowar_jax._src.student import gain_grids
from lowpowar_jax._src.student.views import Analysis, View
from lowpowar_jax._src.student.weights import Config, Weights, design_of, require_weights


class _Condition(NamedTuple):
    power: ArrayLike
    background: ArrayLike
    display: Display
    restore_color: ArrayLike | None


@entry.with_jit_methods("display")
@entry.with_default_settings
def apply(
    weights: Weights,
    image: ArrayLike,
    power: ArrayLike,
    background_nits: ArrayLike,
    *,
    display: Display | str | os.PathLike[str] = Display(),
    restore_color: ArrayLike = 0.0,
) -> jax.Array:
    """Maps a `(height, width, 3)` sRGB image, keeping its dtype, within the budget.

    Args:
      weights: as from `lowpowar_jax.load_weights`.
      image: uint8, uint16, or float in [0, 1].
      power: a fraction of the image's dynamic power.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      display: a `Display`, a preset's name or a JSON file.
      restore_color: from 0 to 1, as for `tone_map`.

    Returns:
      The light that the panel emits, as sRGB with the shape and dtype of `image`.

    Example:
        >>> import lowpowar_jax as lp
        >>> frame = jax.ShapeDtypeStruct((600, 600, 3), jnp.uint8)
        >>> jax.eval_shape(apply, lp.load_weights(), frame, 0.2, 12.0).shape
        (600, 600, 3)
    """
    require_weights(weights)
    image = entry.srgb_image(entry.owned(image))
    notes.warn_of_power(power)
    power = entry.numbers(entry.owned(power), "power", ())
    nits = entry.numbers(jax.tree.map(entry.owned, background_nits), "background_nits", (), (3,))
    amount = entry.owned(restore_color) if chroma.is_restored(restore_color) else None
    return _apply(weights, image, power, nits, amount, displays.resolve(display))


@jax.jit
def _apply(
    weights: Weights,
    image: jax.Array,
    power: jax.Array,
    background_nits: jax.Array,
    restore_color: jax.Array | None,
    display: Display,
) -> jax.Array:
    asked = 0.0 if restore_color is None else restore_color
    restoration = chroma.restoration(asked, background_nits, power, display)
    background = chroma.background_share(background_nits, display)
    amount = restoration.amount if restoration else None
    planned = plan(weights, image.shape, power, background, display, amount)
    return renderer.render(image, planned, power, display, restoration).image


def plan(
    weights: Weights,
    shape: tuple[int, ...],
    power: ArrayLike,
    background: ArrayLike,
    display: Display,
    restore_color: ArrayLike | None,
) -> Plan:
    """Returns the network's plan for an image of that shape, with arguments as for `gain_grid`."""
    gain = jax.tree_util.Partial(
        _gain, weights, _Condition(power, background, display, restore_color)
    )
    return Plan(Deferred(gain), tiling.zoom(shape), keeps_highlights=True)


def _gain(weights: Weights, condition: _Condition, image: tiling.Pixels) -> Gain:
    view = design_of(weights.config).view(image, condition.display)
    return jax.tree_util.Partial(gain_grids.slice_patch, _grids(weights, view, condition))


@program
def _grids(weights: Weights, view: View, condition: _Condition) -> jax.Array:
    analysis = design_of(weights.config).analyse(view, condition.display)
    return gain_grid(weights, analysis, *condition)


def analyse(config: Config, image: tiling.Pixels, display: Display) -> Analysis:
    """Samples an image, and does the work that is the same for every power and background."""
    design = design_of(config)
    return design.analyse(design.view(image, display), display)


def gain_grid(
    weights: Weights,
    analysis: Analysis,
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
    analysis: Analysis,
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
    design = design_of(weights.config)
    grids = design.relative_gains(analysis, log_change, power, display, restore_color)
    return [grid.swapaxes(0, 1) * power for grid in grids]
