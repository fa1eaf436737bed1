"""Moves the gain grid towards the network's answer, slowly enough not to be seen.

Still and changed pixels read the same grid, so the place where something moved leaves no trace.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.sums import total_of
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.gains import brightest_channel, clip_gain
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.video import changes

SAMPLE_SIDE = 96
SMOOTHING = 0.25
# How far a remembered frame may be over budget: less than one code value wins back.
RECOVERABLE = 0.004
MOST_UNUSED = 0.04
PATIENCE = 300  # Frames.
_TINY = 1e-9


class Fallback(NamedTuple):
    """Samples of the recent frame that the gains suit worst, and how long it has held them back."""

    pixels: jax.Array
    age: jax.Array


def sample(frame: jax.Array) -> tiling.Tile:
    """Returns pixels spread irregularly over the frame. The canvas would count some twice."""
    spread = tiling.irregular(SAMPLE_SIDE)
    rows, columns = ((spread * side).astype(np.int32) for side in frame.shape[:2])
    where = (tiling.positions(line, tiling.zoom(frame.shape)) for line in (rows, columns))
    return tiling.Tile(frame[rows][:, columns], *where)


def gains_of(grid: jax.Array, tile: tiling.Tile) -> jax.Array:
    """Returns each pixel's gain."""
    luminance = coding.luminance(tile.pixels)
    return pipeline.slice_gains(grid, luminance, jnp.asarray(tile.rows), jnp.asarray(tile.columns))


def one_code(light: jax.Array) -> jax.Array:
    """Returns a relative change of this much light that moves its code value by less than one."""
    # Codes rise by 112 light^(1 / 2.4) for each unit of log light, and the root bounds that power.
    return 0.97 / (112.1 * (jnp.sqrt(light) + 0.068))


def scaled_to(grid: jax.Array, share: jax.Array, now: tiling.Tile, display: Display) -> jax.Array:
    """Scales a grid so that the samples use that share of their power."""
    used = _share(gains_of(grid, now), now.pixels, display, if_black=share)
    return grid * jnp.clip(share / used, 0.25, 4.0)


def hedged(
    target: jax.Array,
    share: jax.Array,
    power: jax.Array,
    now: tiling.Tile,
    fallback: Fallback,
    display: Display,
) -> tuple[jax.Array, Fallback]:
    """Keeps the target affordable if the screen goes back to what it recently was.

    The network dims a bright pop-up and spends the saving elsewhere. When the pop-up closed, the
    rest would have to darken at once. Uniform dimming suits every frame, so the target leans to it.
    """
    gains = gains_of(target, now._replace(pixels=fallback.pixels))
    # Pixels that would change on the way back can be made to pay for themselves then.
    would_change = changes.distance(fallback.pixels, now.pixels) > changes.CODEC_NOISE
    gains = jnp.where(would_change, jnp.minimum(gains, power), gains)
    excess = _share(gains, fallback.pixels, display, if_black=power) / power - 1
    over = jnp.maximum(excess - RECOVERABLE, 0.0)
    trust = jnp.minimum(MOST_UNUSED / (over + _TINY), 1.0)
    target = (trust * target + (1 - trust) * share) / (1 + trust * over)
    forget = (excess <= 0) | (fallback.age >= PATIENCE)
    age = jnp.where(forget, 0, fallback.age + (over > 0))
    return target, Fallback(jnp.where(forget, now.pixels, fallback.pixels), age)


def towards(target: jax.Array, grid: jax.Array, now: tiling.Tile, gently: jax.Array) -> jax.Array:
    """Takes one step. A blend of two tone curves is a tone curve, so all nodes go equally far."""
    current, wanted = gains_of(grid, now), gains_of(target, now)
    peak = coding.peak(now.pixels)
    codes = jnp.abs(wanted / current - 1) / one_code(jnp.minimum(current * peak, 1.0))
    farthest = jnp.where(gently & (peak > 0), codes, 0.0).max()
    return grid + jnp.minimum(SMOOTHING, 0.9 / (farthest + _TINY)) * (target - grid)


def _share(gains: jax.Array, pixels: jax.Array, display: Display, if_black: jax.Array) -> jax.Array:
    gains = clip_gain(gains, brightest_channel(light := coding.planes(pixels)))
    before, after = (total_of(display.power_model(*x)) for x in (light, [gains * p for p in light]))
    return jnp.where(before > 0, after / (before + _TINY), if_black)
