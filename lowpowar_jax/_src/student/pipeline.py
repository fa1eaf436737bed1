"""From a frame to a frame: analysis, network, gain grid, slicing and the budget."""

import os

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import chroma, notes
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import renderer, tiling
from lowpowar_jax._src.render.plans import Plan
from lowpowar_jax._src.student import gain_grids, views
from lowpowar_jax._src.student.views import Analysis, View
from lowpowar_jax._src.student.weights import Config, Design, Weights, require_weights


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
    analysis = analyse(weights.config, views.view(weights.config, image, display), display)
    asked = 0.0 if restore_color is None else restore_color
    restoration = chroma.restoration(asked, background_nits, power, display)
    background = chroma.background_share(background_nits, display)
    amount = restoration.amount if restoration else None
    grids = gain_grid(weights, analysis, power, background, display, amount)
    return renderer.render(image, plan(grids, image.shape), power, display, restoration).image


def plan(grids: jax.Array, shape: tuple[int, ...]) -> Plan:
    """Returns the plan that slices these grids over an image of that shape."""
    return Plan(gain_grids.gain_function(grids), tiling.zoom(shape), keeps_highlights=True)


def analyse(config: Config, view: View, display: Display) -> Analysis:
    """Does the work that is the same for every power and background."""
    return Design.of(config).analyse(view, display)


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
    design = Design.of(weights.config)
    grids = design.relative_gains(analysis, log_change, power, display, restore_color)
    return [grid.swapaxes(0, 1) * power for grid in grids]
