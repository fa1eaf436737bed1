"""Follows the brightest light of a stream's frames, but not that of a cursor or a lone pixel.

A frame is cut into square cells. Its *robust peak* leaves out the brightest few, so it ignores what
is compact, and still sees text that is thin. Whatever is brighter than the followed peak clips.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.video.frame_analysis import coarseness
from lowpowar_jax._src.video.light_follower import UNNOTICED_RATE
from lowpowar_jax._src.video.steps import Step

CELLS, LEAST_CELL = 25, 16  # Along the longer side; and pixels, about the size of a cursor.
_IGNORED_CELLS = 4  # As many as a cursor can touch.
# Ratios of light.
ALONE = 40.0  # A highlight this far above the rest is the picture itself, such as an icon on black.
MET = 0.015  # For each code of a panel's coarseness. A peak within this is reached.
# Beyond that.
TOLERANCE = 0.085  # Ten codes. A peak within this is not worth a quick move.
HIGHLIGHT = 0.25  # Over the robust peak: room for a small highlight that stays, so that it shows.
# Seconds.
_LASTING_SECONDS = 2.0  # Longer than the blink of a caret.
MOVE_SECONDS = 0.1  # The time constant of a quick move.
_DARKEST = 1e-9


class Peak(NamedTuple):
    """The followed peak.

    Attributes:
      light: its linear light.
      clipped_seconds: for each cell, how long it has been brighter than that.
      unused_seconds: how long the whole frame has been much darker.
      is_rising: whether a quick rise is under way.
      is_settled: whether it would stay as it is, if the frame did.
    """

    light: jax.Array
    clipped_seconds: jax.Array
    unused_seconds: jax.Array
    is_rising: jax.Array
    is_settled: jax.Array


def init(sides: tuple[int, ...]) -> Peak:
    cells = jnp.zeros(jax.eval_shape(_cell_peaks, jax.ShapeDtypeStruct(sides, "float32")).shape)
    no = jnp.array(False)
    return Peak(jnp.float32(1), cells.astype(jnp.float32), jnp.float32(0), no, ~no)


def update(
    last: Peak, plane: jax.Array, step: Step, display: Display, *, robust_at_cut: bool
) -> Peak:
    """Takes in a frame's `(height, width)` light. A cut starts from the frame's own peak."""
    seconds, is_cut, met = step.seconds, step.is_cut, 1 + MET * coarseness(display)
    cells = _cell_peaks(plane)
    brightest = jax.lax.top_k(cells, 1 + min(_IGNORED_CELLS, len(cells) // _IGNORED_CELLS))[0]
    true = brightest[0]
    robust = jnp.where(true > ALONE * brightest[-1], true, brightest[-1])
    most = jnp.minimum(true, (met + HIGHLIGHT) * robust)
    first = jnp.where(robust_at_cut & (true > most), robust, true)
    light = jnp.maximum(jnp.where(is_cut & (true > 0), first, last.light), _DARKEST)

    def timed(condition: jax.Array, so_far: jax.Array) -> jax.Array:
        return jnp.where(condition & ~is_cut, so_far + seconds, 0.0)

    def quickly_to(goal: jax.Array) -> jax.Array:
        return light * (goal / light) ** -jnp.expm1(-seconds / MOVE_SECONDS)

    is_clipped = cells > met * light
    is_unused = (true > 0) & ((met + TOLERANCE) * true < light)
    clipped_seconds = timed(is_clipped, last.clipped_seconds)
    unused_seconds = timed(is_unused, last.unused_seconds)
    is_rising = robust > light * jnp.where(last.is_rising, met, met + TOLERANCE)
    lasting = jnp.minimum(
        jnp.where(clipped_seconds > _LASTING_SECONDS, cells, 0.0).max(), most / met
    )
    is_settled = ~is_unused & (most / met <= light)
    light = jnp.select(
        [is_rising, unused_seconds > _LASTING_SECONDS],
        [quickly_to(robust), quickly_to(true)],
        jnp.clip(lasting, light, light * (1 + UNNOTICED_RATE) ** seconds),
    )
    return Peak(light, clipped_seconds, unused_seconds, is_rising, is_settled)


def _cell_peaks(plane: jax.Array) -> jax.Array:
    side = max(-(-max(plane.shape) // CELLS), LEAST_CELL)
    padded = jnp.pad(plane, [(0, -length % side) for length in plane.shape])
    rows = padded.reshape(-1, side, padded.shape[1]).max(1)
    return rows.reshape(-1, side).max(1)
