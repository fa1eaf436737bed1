"""Follows the brightest light of a stream's frames, but not that of a passing cursor or caret.

A frame is cut into square cells. Its *robust peak* leaves out the brightest few, so it ignores what
is compact, and still sees text that is thin. Whatever is brighter than the followed peak clips.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

_CELLS, _MIN_CELL = 25, 16  # Along the longer side; and pixels, about the size of a cursor.
_IGNORED_CELLS = 4  # As many as a cursor can touch.
_ALONE = 40.0  # A highlight this far above the rest is the picture, such as an icon on black.
LASTING_SECONDS = 2.0  # Longer than the blink of a caret.
_RISE_SECONDS = 0.1  # The time constant of a rise to the robust peak.
_OVERSHOOT = 1.02  # That rise aims past its goal, so that it arrives.
_LASTING_RATE = 0.28  # Of the logarithm, in a second: the rise to a small highlight that stays.
_DARKEST = 1e-9


class Peak(NamedTuple):
    """The followed peak's linear light, and for how long each cell has been brighter than that."""

    light: jax.Array
    clipped_seconds: jax.Array


def init(sides: tuple[int, ...]) -> Peak:
    cells = jax.eval_shape(_cell_peaks, jax.ShapeDtypeStruct(sides, "float32"))
    return Peak(jnp.float32(1), jnp.zeros(cells.shape, jnp.float32))


def update(
    last: Peak,
    plane: jax.Array,
    seconds: jax.Array,
    *,
    limit: ArrayLike,
    is_moving: jax.Array,
    is_afresh: jax.Array,
) -> Peak:
    """Takes in a frame's `(height, width)` light.

    Args:
      last: from `init` or the last call.
      plane: each pixel's brightest channel.
      seconds: since the last frame.
      limit: the most to rise to.
      is_moving: whether the whole picture moves, so that no highlight is a cursor.
      is_afresh: whether to take the frame's own peak at once.
    """
    cells = _cell_peaks(plane)
    true, robust, light = cells.max(), robust_peak(plane), jnp.maximum(last.light, _DARKEST)
    robust = jnp.where(is_moving | (true > _ALONE * robust), true, robust)
    way = -jnp.expm1(-seconds / _RISE_SECONDS)
    quickly = jnp.minimum(light * (_OVERSHOOT * robust / light) ** way, robust)

    clipped_seconds = jnp.where((cells > light) & ~is_afresh, last.clipped_seconds + seconds, 0.0)
    lasting = jnp.where(clipped_seconds > LASTING_SECONDS, cells, 0.0).max()
    slowly = jnp.minimum(light * jnp.exp(_LASTING_RATE * seconds), lasting)
    light = jnp.maximum(light, jnp.minimum(jnp.maximum(quickly, slowly), limit))
    return Peak(jnp.where(is_afresh, true, jnp.minimum(light, true)), clipped_seconds)


def robust_peak(plane: jax.Array) -> jax.Array:
    cells = _cell_peaks(plane)
    return jax.lax.top_k(cells, 1 + min(_IGNORED_CELLS, len(cells) // _IGNORED_CELLS))[0][-1]


def _cell_peaks(plane: jax.Array) -> jax.Array:
    side = max(-(-max(plane.shape) // _CELLS), _MIN_CELL)
    padded = jnp.pad(plane, [(0, -length % side) for length in plane.shape])
    rows = padded.reshape(-1, side, padded.shape[1]).max(1)
    return rows.reshape(-1, side).max(1)
