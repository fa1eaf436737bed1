"""Moves the gains towards those of the still result, slowly enough not to be seen.

Still and changed pixels read the same grid, so the place where something moved leaves no trace.
Once the filter has arrived, as on any held frame, the result does not depend on the past.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light import chroma, coding, color
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.plans import Patch
from lowpowar_jax._src.student import gain_grids, pipeline
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import changes

GRID = (gain_grids.CELLS, gain_grids.LEVELS, gain_grids.CELLS)
_SAMPLE_SIDE = 96
# Shares of the way to the target, in a frame.
_MOVING_RATE = 0.25  # Settled in a third of a second at 30 Hz.
_RATE_PER_FADING = 20.0  # Times the relative change of the codes.
_MAX_STEP_CODES = 0.8  # For a still pixel. The rest is for unsampled ones, and for the exposure.
_MAX_COARSENESS = 17.0  # Codes. Even a panel of two levels must follow the gains in the end.
# Codes rise by this times light ** (1 / 2.4), for each unit of log light.
_CODES_PER_LOG_LIGHT = 255 * 1.055 / 2.4
_ROOT_OFFSET = 0.068  # With this added, the square root of light is never under that power of it.
_ALMOST_ONE_CODE = 0.97

_Tree = TypeVar("_Tree")


class Tones(NamedTuple):
    """What is filtered: grids for `gain_grids.slice_patch`, the colour, and a followed peak."""

    grids: jax.Array
    restoration: Restoration
    peak: jax.Array


class Pace(NamedTuple):
    """What a frame allows.

    Attributes:
      change: from the last frame.
      is_cut: whether to start afresh, which a jump in the conditions also asks for.
      is_held: whether the input has been the same for a while.
      seconds: since the last frame.
    """

    change: changes.Change
    is_cut: jax.Array
    is_held: jax.Array
    seconds: jax.Array

    @property
    def is_afresh(self) -> jax.Array:
        """Whether the whole picture is another, or is becoming brighter or darker."""
        return self.is_cut | (self.change.fading > 0)

    @property
    def is_steady(self) -> jax.Array:
        """Whether the frame has still pixels, in which flicker would be seen."""
        return ~(self.is_afresh | self.change.is_widespread)


def sample(pixels: jax.Array) -> Patch:
    """Returns packed pixels spread over the frame. The canvas would count some twice."""
    few, rows, columns = tiling.probe(pixels, tiling.zoom(pixels.shape), _SAMPLE_SIDE)
    return Patch(few, coding.luminance(few), jnp.asarray(rows), jnp.asarray(columns))


def target(
    weights: Weights | None,
    pixels: jax.Array,
    peak: jax.Array,
    original_mw: jax.Array,
    wanted: Restoration,
    restores_color: bool,
    display: Display,
) -> Tones:
    """Returns the tones of the still result for a packed frame, at the power that is `wanted`."""
    grids = jnp.full((1, *GRID), wanted.power, jnp.float32)
    if weights is not None:
        analysis = pipeline.analyse(weights.config, pixels, display)
        amount = wanted.amount if restores_color else None
        grids = pipeline.gain_grid(
            weights, analysis, wanted.power, wanted.background, display, amount
        )
    if restores_color:
        luminance = changes.mean(coding.luminance(pixels))
        wanted = chroma.for_image(wanted, luminance, original_mw, display)
    return jax.tree.map(jnp.float32, Tones(grids, wanted, peak))


def codes_apart(grids: jax.Array, wanted: jax.Array, few: Patch, scale: jax.Array) -> jax.Array:
    """Returns the most that a sample's code moves on the way to other grids, at that scale."""
    brightest = scale * coding.peak(few.pixels)
    before, after = (
        color.linear_to_srgb(jnp.clip(gain_grids.slice_patch(each, few) * brightest, 0.0, 1.0))
        for each in (grids, wanted)
    )
    return 255 * abs(after - before).max()


def rate(codes: jax.Array, pace: Pace, has_overlay: jax.Array, display: Display) -> jax.Array:
    """Returns the share of the way to go in this frame, to a target that is `codes` away."""
    # A panel with few levels would show only flicker for a small move.
    is_worthwhile = pace.is_held | (codes >= coarseness(display) - 1)
    slewed = is_worthwhile * _MAX_STEP_CODES / jnp.maximum(codes, _MAX_STEP_CODES)
    moving = jnp.clip(_RATE_PER_FADING * pace.change.fading, _MOVING_RATE, 1.0)
    return jnp.select([pace.is_cut, has_overlay, pace.is_steady], [1.0, 0.0, slewed], moving)


def blend(last: _Tree, new: _Tree, way: jax.Array) -> _Tree:
    """Goes that share of the way. All of it forgets the past, even a NaN."""

    def mix(old: jax.Array, wanted: jax.Array) -> jax.Array:
        return jnp.where(way >= 1, wanted, old + way * (wanted - old)).astype(old.dtype)

    return jax.tree.map(mix, last, new)


def one_code(light: ArrayLike) -> jax.Array:
    """Returns a factor on this much light that moves its code by less than one."""
    return 1 + _ALMOST_ONE_CODE / (_CODES_PER_LOG_LIGHT * (jnp.sqrt(light) + _ROOT_OFFSET))


def coarseness(display: Display) -> float:
    """Returns the mean number of sRGB codes from one of the panel's levels to the next."""
    return min(255 / ((display.levels or 256) - 1), _MAX_COARSENESS)
