"""Moves the gain grid towards the network's answer, slowly enough not to be seen.

Still and changed pixels read the same grid, so the place where something moved leaves no trace.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.sums import total_of
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.gains import brightest_channel, clip_gain
from lowpowar_jax._src.render import patches, tiling
from lowpowar_jax._src.student import gain_grids, pipeline, views
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import changes

GRID = (gain_grids.CELLS, gain_grids.LEVELS, gain_grids.CELLS)
LEAST_GAIN = 1e-9  # So that ratios of gains are numbers.
SAMPLE_SIDE = 96  # Pixels: enough to tell a frame's power to about 1%.
SMOOTHING = 0.25  # Of the way, in a frame: settled in a third of a second at 30 Hz.
_MOST_STEP = 0.9  # Codes in a frame, for a still pixel. The rest is a margin for unsampled ones.
_MOST_RESCALING = 4.0  # Either way. More than this means that the samples missed the picture.
# Headroom, in shares of the budget.
RECOVERABLE = 0.004  # An excess that dimming by less than one code wins back.
MOST_UNUSED = 0.04  # Beyond this, the gains move towards uniform dimming instead.
HEADROOM_FRAMES = 300  # Ten seconds at 30 Hz. A window that stays longer is no pop-up.
_TINY = 1e-9


class Costliest(NamedTuple):
    """Samples of the recent frame that the gains suit worst, and the frames of headroom for it."""

    pixels: jax.Array
    age: jax.Array


class Gains(NamedTuple):
    """The gain grids, the `(height, width)` gains that were applied, and the case for headroom.

    `grid` stacks one for grey pixels and one for coloured ones, as `gain_grids.slice_patch` takes.
    """

    grid: jax.Array
    applied: jax.Array
    costliest: Costliest


def init(sides: tuple[int, ...]) -> Gains:
    costliest = Costliest(jnp.zeros((SAMPLE_SIDE,) * 2, jnp.int32), jnp.int32(0))
    return Gains(jnp.ones((2, *GRID), jnp.float32), jnp.zeros(sides, jnp.float32), costliest)


def sample(pixels: jax.Array) -> tiling.Tile:
    """Returns pixels spread irregularly over the frame. The canvas would count some twice."""
    spread = tiling.irregular(SAMPLE_SIDE)
    rows, columns = ((spread * side).astype(np.int32) for side in pixels.shape[:2])
    where = (tiling.positions(line, tiling.zoom(pixels.shape)) for line in (rows, columns))
    return tiling.Tile(pixels[rows][:, columns], *where)


def predicted(
    weights: Weights,
    pixels: jax.Array,
    share: jax.Array,
    background: jax.Array,
    display: Display,
    restore_color: jax.Array | None,
) -> jax.Array:
    """Returns the network's gain grids for a packed frame."""
    analysis = pipeline.analyse(
        weights.config, views.view(weights.config, pixels, display), display
    )
    grids = pipeline.gain_grid(weights, analysis, share, background, display, restore_color)
    return grids.astype(jnp.float32)


def gains_of(grid: jax.Array, tile: tiling.Tile) -> jax.Array:
    """Returns each pixel's gain."""
    patch = patches.Patch(tile.pixels, coding.luminance(tile.pixels), tile.rows, tile.columns)
    return gain_grids.slice_patch(grid, patch)


def one_code(light: jax.Array) -> jax.Array:
    """Returns a relative change of this much light that moves its code by less than one."""
    # Codes rise by 112 light^(1 / 2.4) for each unit of log light, and the root bounds that power.
    return 0.97 / (112.1 * (jnp.sqrt(light) + 0.068))


def scaled_to(grid: jax.Array, share: jax.Array, now: tiling.Tile, display: Display) -> jax.Array:
    """Scales a grid so that the samples use that share of their power."""
    used = share_used(gains_of(grid, now), now.pixels, share, display)
    return grid * jnp.clip(share / used, 1 / _MOST_RESCALING, _MOST_RESCALING)


def with_headroom(
    target: jax.Array,
    share: jax.Array,
    power: jax.Array,
    now: tiling.Tile,
    costliest: Costliest,
    steady: jax.Array,
    display: Display,
) -> tuple[jax.Array, Costliest]:
    """Keeps a `steady` frame's target affordable if the screen goes back to what it recently was.

    The network dims a bright pop-up and spends the saving elsewhere. When the pop-up closed, the
    rest would have to darken at once. Uniform dimming suits every frame, so the target leans to it.
    """
    gains = gains_of(target, now._replace(pixels=costliest.pixels))
    # Pixels that would change on the way back can be dimmed then, without flicker.
    would_change = changes.distance(costliest.pixels, now.pixels) > changes.CODEC_NOISE
    gains = jnp.where(would_change, jnp.minimum(gains, power), gains)
    excess = share_used(gains, costliest.pixels, power, display) / power - 1
    over = jnp.maximum(excess - RECOVERABLE, 0.0)
    kept = jnp.minimum(MOST_UNUSED / (over + _TINY), 1.0)
    affordable = (kept * target + (1 - kept) * share) / (1 + kept * over)
    forget = (excess <= 0) | (costliest.age >= HEADROOM_FRAMES) | ~steady
    age = jnp.where(forget, 0, costliest.age + (over > 0))
    costliest = Costliest(jnp.where(forget, now.pixels, costliest.pixels), age)
    return jnp.where(steady, affordable, target), costliest


def codes_apart(target: jax.Array, grid: jax.Array, now: tiling.Tile) -> jax.Array:
    """Returns a bound on how many codes any sample moves on the way from one grid to the other."""
    current, wanted = gains_of(grid, now), gains_of(target, now)
    peak = coding.peak(now.pixels)
    codes = jnp.abs(wanted / current - 1) / one_code(jnp.minimum(current * peak, 1.0))
    return jnp.where(peak > 0, codes, 0.0).max()


def step_towards(
    target: jax.Array, grid: jax.Array, codes: jax.Array, steady: jax.Array
) -> jax.Array:
    """Takes one step to a target that is `codes` away, with a slew limit if the frame is `steady`.

    A blend of two tone curves is a tone curve, so all nodes go equally far.
    """
    limit = _MOST_STEP / (jnp.where(steady, codes, 0.0) + _TINY)
    return grid + jnp.minimum(SMOOTHING, limit) * (target - grid)


def share_used(
    gains: jax.Array, pixels: jax.Array, dimming: jax.Array, display: Display
) -> jax.Array:
    """Returns the share of their power that pixels use, or `dimming` where gains cost nothing."""
    panel = panel_of(display)
    light = panel.visible(coding.planes(pixels))
    gains = clip_gain(gains, brightest_channel(light))
    before, after = (total_of(panel.milliwatts(x)) for x in (light, [gains * p for p in light]))
    return jnp.where(before > 0, panel.priced(after / (before + _TINY), dimming), dimming)
