"""From a frame to a frame: decomposition, network, slicing and the budget.

A pixel's base, and so its gain, depends only on where it is and how bright. The gain is therefore
worked out on a small bilateral grid, and each pixel costs a single slice.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import bilateral
from lowpowar_jax._src.filters.interpolation import left_product, tent
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators import decomposing
from lowpowar_jax._src.operators.decomposing import SAMPLE_STEP, root
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import budgeting, tiling
from lowpowar_jax._src.student import describing, hdrnet
from lowpowar_jax._src.student.describing import Features
from lowpowar_jax._src.student.hdrnet import Config, Weights

CELLS, LEVELS = 25, 33
_LEAST_GAIN = 0.35  # Of the power fraction, as for the teacher.


@functools.partial(jax.jit, static_argnames="display")
def apply(
    weights: Weights,
    image: ArrayLike,
    power: ArrayLike,
    background_nits: ArrayLike,
    *,
    display: Display = Display(),
) -> jax.Array:
    """Maps a `(height, width, 3)` sRGB image, keeping its dtype, within the budget.

    Args:
      weights: as from `lowpowar_jax.load_weights`.
      image: uint8, uint16, or float in [0, 1].
      power: a fraction of the image's dynamic power.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      display: its peak luminance and its power model.
    """
    image, nits = jnp.asarray(image), jnp.asarray(background_nits, jnp.float32)
    if image.ndim != 3 or image.shape[-1] != 3 or nits.shape not in ((), (3,)):
        raise InputError(
            f"image must be (height, width, 3) and background_nits a number or RGB, not "
            f"{image.shape} and {nits.shape}"
        )
    # Equation 1 takes the background as achromatic, so its luminance is all that the teacher knows.
    background = (color.luminance(nits) if nits.ndim else nits) / display.peak_nits
    grid = gain_grid(weights, samples(image), power, background)
    return budgeting.fit(image, gain_function(grid), power, display, tiling.zoom(image.shape)).image


def samples(image: tiling.Pixels) -> tiling.Pixels:
    """Returns the 200x200 pixels that stand for an image of any size."""
    return tiling.canvas(image, SAMPLE_STEP)


@jax.jit
def gain_grid(
    weights: Weights, sampled: jax.Array, power: ArrayLike, background: ArrayLike
) -> jax.Array:
    """Returns `(rows, levels, columns)` gains, for a background given as a share of the peak."""
    if weights.config.affine:
        raise InputError("weights of the affine ablation change colours, so they cannot map frames")
    grid, features = decompose(weights.config, sampled)
    condition = (jnp.asarray(x, jnp.float32).reshape(1) for x in (power, background))
    log_change = hdrnet.predict(weights, features, *condition)[0]
    return bake(weights.config, grid, log_change, sampled) * power


def gain_function(gains: ArrayLike) -> budgeting.Gain:
    return jax.tree_util.Partial(slice_gains, gains)


def decompose(config: Config, sampled: jax.Array) -> tuple[jax.Array | None, Features]:
    """Returns the bilateral grid of the base layer, and the network's input."""
    light = coding.planes(sampled)
    decomposition = config.operator.decomposition
    grid = decomposing.base_grid(decomposition, color.weigh(*light)) if decomposition else None
    return grid, describing.describe(light, decomposition, grid)


def bake(
    config: Config, grid: jax.Array | None, log_change: jax.Array, sampled: jax.Array
) -> jax.Array:
    """Scales base and detail at each node of the gain grid, keeping the mean luminance."""
    operator = config.operator
    level = np.linspace(0, 1, LEVELS, dtype=np.float32).clip(0.25 / LEVELS)[:, None]
    base = luminance = jnp.broadcast_to(level**2, (CELLS, LEVELS, CELLS))
    if operator.decomposition and grid is not None:
        finer = tent(jnp.asarray(level.ravel()) * (grid.shape[1] - 1), grid.shape[1]).T
        smooth, kept = (left_product(finer, part.swapaxes(0, 1)) for part in grid)
        base = decomposing.blend(operator.decomposition, jnp.asarray(level), smooth, kept)
    centres = (jnp.arange(CELLS) + 0.5) * (tiling.CANVAS / CELLS)
    local = upsample(log_change, centres, centres)[:, :, None]
    gains = raw_gain(operator, local, luminance, base)

    sparse = color.luminance(coding.decode(sampled[2::4, 2::4]))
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
    parameters = identity.reshape(-1, *[1] * luminance.ndim) * jnp.exp(log_change[: len(identity)])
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
