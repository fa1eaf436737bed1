"""Turns the network's output into a bilateral grid of gains, and slices that.

A pixel's base, and so its gain, depends only on where it is and how bright. The gain is therefore
worked out at the nodes of a small grid, and each pixel costs a single slice.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import bilateral, lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import coding, costs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import color_floor, constraints, tiling
from lowpowar_jax._src.render.plans import Patch
from lowpowar_jax._src.student.views import Analysis, Decomposed

CELLS, LEVELS = 25, 33
_CELL = tiling.CANVAS / CELLS
CENTRES = (np.arange(CELLS, dtype=np.float32) + 0.5) * _CELL
_GUIDE = np.linspace(0, 1, LEVELS, dtype=np.float32)[:, None, None]  # Root luminance.
_MAX_SAMPLED_GAIN = 1e3  # A black sample's gain has no bound, and would overflow float16.


def nodes(operator: Piecewise, grid: jax.Array, darkest: float) -> Decomposed:
    """Returns the `(LEVELS, CELLS, CELLS)` nodes, given the base layer's grid.

    `darkest` stands in for the root luminance of any lower level, since black has no gain.
    """
    guide = jnp.asarray(_GUIDE.clip(darkest))
    parts = _at_nodes(grid, guide)
    base = guide**2
    if operator.decomposition:
        base = fusion_barrier(base_detail.blend(operator.decomposition, guide, *parts[:2]))
    return Decomposed(guide**2, base, parts[-1])


def bake(
    operator: Piecewise,
    analysis: Analysis,
    log_change: jax.Array,
    power: ArrayLike,
    display: Display,
    restore_color: ArrayLike | None,
) -> list[jax.Array]:
    """Returns `(levels, rows, columns)` gains over uniform dimming's, at about the same power.

    The first four `constraints` apply here. With colour, a second grid is for coloured pixels.
    """
    # With black left out of the base, the gains of still darker pixels swing with any parameter.
    darkest = (4 if base_detail.protects_smooth(operator.decomposition) else 1) / (LEVELS - 1)
    samples, at_nodes = analysis.samples, nodes(operator, analysis.grid, darkest)
    positions = lattice.positions(samples.luminance.shape[-1])
    gains, sampled = (
        fusion_barrier(raw_gain(operator, log_change, pixels, where, where))
        for pixels, where in ((at_nodes, CENTRES), (samples, positions))
    )
    sampled = jnp.clip(sampled, 0.0, _MAX_SAMPLED_GAIN)
    cost = analysis.weights * analysis.cost
    mean = costs.paid_gain(display, mean_gain(sampled, cost), 1.0)
    gains, sampled = (constraints.lift_shadows(each / mean) for each in (gains, sampled))
    parts = _at_nodes(analysis.grid, jnp.asarray(_GUIDE))
    gains = constraints.keep_text_legible(gains, _GUIDE - parts[-2], parts[1])
    gains, sampled = (constraints.fade_near_full_power(x, power, display) for x in (gains, sampled))
    if restore_color is None or not panel_of(display).shows_color:
        return [gains]
    floor = color_floor.find(analysis.colored, cost, sampled, samples.photo_share, display)
    floored = color_floor.apply(gains, floor, at_nodes.photo_share)
    return [gains, gains + restore_color * (floored - gains)]


def _at_nodes(grid: jax.Array, guide: jax.Array) -> list[jax.Array]:
    finer = tent(guide.ravel() * (grid.shape[1] - 1), grid.shape[1]).T
    return [base_detail.mix_levels(finer, part) for part in grid]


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
    return jnp.maximum(gains / mean, constraints.SHADOW_FLOOR)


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
