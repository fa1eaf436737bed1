"""Turns the network's output into a bilateral grid of gains, and slices that.

A pixel's base, and so its gain, depends only on where it is and how bright. The gain is therefore
worked out at the nodes of a small grid, and each pixel costs a single slice.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import bilateral
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import ramp, tent
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import color_floor, tiling
from lowpowar_jax._src.render.patches import Gain, Patch
from lowpowar_jax._src.teacher.regularizers import HARD_FLOOR

CELLS, LEVELS = 25, 33
_CELL = tiling.CANVAS / CELLS
CENTRES = (np.arange(CELLS, dtype=np.float32) + 0.5) * _CELL
_GUIDE = np.linspace(0, 1, LEVELS, dtype=np.float32)[:, None, None]  # Root luminance.
# In root luminance. The straight edge of a large panel is at most 0.14 above its base.
_TEXT_ABOVE_BASE = (0.17, 0.27)
_MOST_TRAINED_POWER = 0.9  # On emissive panels.
_LEAST_TEXT_GAIN = 0.92  # Of uniform dimming's.
_KNEE = 0.25  # Of uniform dimming's gain, on each side of the floor. Codes are steepest there.


class Decomposed(NamedTuple):
    """Luminance, its base (equation 3), and 1 in a photo or 0 on a screen, as `(..., h, w)`."""

    luminance: jax.Array
    base: jax.Array
    photo_share: jax.Array


def nodes(operator: Piecewise, grid: jax.Array, darkest: float) -> Decomposed:
    """Returns the `(LEVELS, CELLS, CELLS)` nodes, given the base layer's grid.

    `darkest` stands in for the root luminance of the first level, since black has no gain.
    """
    guide = jnp.asarray(_GUIDE.clip(darkest))
    smooth, photo_share = _at_nodes(grid, guide)
    base = guide**2
    if operator.decomposition:
        base = fusion_barrier(base_detail.blend(operator.decomposition, guide, smooth, photo_share))
    return Decomposed(guide**2, base, photo_share)


def with_legible_text(gains: jax.Array, grid: jax.Array) -> jax.Array:
    """Keeps light text on a flat label about as bright as under dimming.

    The curve for a frame of photos darkens highlights, and its detail layer wins them back. A flat
    region has that curve but no detail layer.
    """
    smooth, photo_share = _at_nodes(grid, jnp.asarray(_GUIDE))
    is_text = (1 - photo_share) * ramp(_GUIDE - smooth, *_TEXT_ABOVE_BASE)
    return gains + is_text * jax.nn.relu(_LEAST_TEXT_GAIN - gains)


def _at_nodes(grid: jax.Array, guide: jax.Array) -> list[jax.Array]:
    finer = tent(guide.ravel() * (grid.shape[1] - 1), grid.shape[1]).T
    parts = (jnp.matmul(finer, part.reshape(len(part), -1), precision="highest") for part in grid)
    return [part.reshape(LEVELS, CELLS, CELLS) for part in parts]


def upsample(coefficients: jax.Array, rows: ArrayLike, columns: ArrayLike) -> jax.Array:
    """Interpolates the network's `(outputs, n, n)` coefficients at positions on the canvas."""
    count = coefficients.shape[-1]
    # The first and last of them lie at the centres of the gain grid's outer cells.
    down, across = (
        tent(jnp.clip((jnp.asarray(x) / _CELL - 0.5) / (CELLS - 1), 0.0, 1.0) * (count - 1), count)
        for x in (rows, columns)
    )
    return jnp.einsum("...ij,iy,jx->...yx", coefficients, down, across, precision="highest")


def raw_gain(
    operator: Piecewise,
    log_change: jax.Array,
    pixels: Decomposed,
    rows: ArrayLike,
    columns: ArrayLike,
) -> jax.Array:
    """Returns Y' / Y (equations 4 to 7) up to a factor, from `(outputs, n, n)` coefficients.

    Photos take the local parameters and screens their mean, as in the teacher.
    """
    identity = operator.identity()[:, None, None]
    log_change = log_change[: len(identity)]
    local = fusion_barrier(identity * jnp.exp(upsample(log_change, rows, columns)))
    mean = identity * jnp.exp(log_change.mean((1, 2), keepdims=True))
    layers = operator.split(pixels.luminance, pixels.base)
    photo, screen = (operator.apply(parameters, layers) for parameters in (local, mean))
    mapped = pixels.photo_share * photo + (1 - pixels.photo_share) * screen
    # Scaled up, because float16 cannot hold the 1e-7 that gives black a gain of 1.
    return (1e3 * mapped + 1e-4) / (1e3 * pixels.luminance + 1e-4)


def mean_gain(gains: jax.Array, weights: jax.Array) -> jax.Array:
    """Returns a weighted mean, or 1 if the weights are 0."""
    floor = 1e-4
    return (jnp.mean(jax.nn.relu(gains) * weights) + floor) / (weights.mean() + floor)


def normalized(gains: jax.Array, mean: ArrayLike) -> jax.Array:
    """Divides gains by their mean, and applies the teacher's floor for shadows."""
    return jnp.maximum(gains / mean, HARD_FLOOR)


def softly_normalized(gains: jax.Array, mean: ArrayLike) -> jax.Array:
    """Does the same with a soft knee, so that a shadow does not race to the floor and stop dead."""
    above = gains / mean - HARD_FLOOR
    return normalized(gains, mean) + jax.nn.relu(_KNEE - jnp.abs(above)) ** 2 / (4 * _KNEE)


def faded(gains: jax.Array, power: ArrayLike) -> jax.Array:
    """Fades gains out towards full power. In deep shadow a slight detail weight is a large gain."""
    return 1 + ramp(power, 1.0, _MOST_TRAINED_POWER) * (gains - 1)


def gain_function(grids: ArrayLike) -> Gain:
    return jax.tree_util.Partial(slice_patch, grids)


def slice_patch(grids: jax.Array, patch: Patch) -> jax.Array:
    """Returns `(h, w)` gains from `(1 or 2, CELLS, LEVELS, CELLS)` grids.

    Where there is a second grid, coloured pixels take their gains from it.
    """
    grey, *colored = slice_at(grids, patch.luminance, patch.rows, patch.columns)
    if not colored:
        return grey
    return grey + color_floor.coloredness(*coding.extremes(patch.pixels)) * (colored[0] - grey)


def slice_at(
    grids: jax.Array, luminance: jax.Array, rows: ArrayLike, columns: ArrayLike
) -> jax.Array:
    """Returns `(grids, h, w)` values."""
    cells = (jnp.asarray(positions) / _CELL for positions in (rows, columns))
    # Slicing swaps the axes back, so nothing moves.
    return bilateral.slice_at(grids.swapaxes(1, 2), base_detail.root(luminance), *cells)
