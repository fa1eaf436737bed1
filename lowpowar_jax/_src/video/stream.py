"""The state of a stream, and one step of it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import changes, conditions, fixed_brightness, temporal_filter
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.steps import Mapped, Step


class State(NamedTuple):
    """What one frame hands to the next. Powers are of the last frame, without the static part.

    Attributes:
      dynamic_mw: the power of the output.
      budget_mw: the most that it was allowed.
      original_mw: the power of the input.
      memory: a pytree of arrays, whose layout may change between versions.
    """

    dynamic_mw: jax.Array
    budget_mw: jax.Array
    original_mw: jax.Array
    memory: Any


class _Memory(NamedTuple):
    has_frame: jax.Array
    pixels: jax.Array
    conditions: Conditions
    mapped: Mapped


def init(shape: Sequence[int]) -> State:
    """Starts a stream.

    Args:
      shape: of its frames, `(height, width, 3)`.

    Returns:
      The state before the first frame.

    Example:
        >>> float(init((600, 600, 3)).dynamic_mw)
        0.0
    """
    if len(shape) != 3 or shape[2] != 3 or min(shape) < 1:
        raise InputError(f"shape must be (height, width, 3), not {tuple(shape)}")
    sides = tuple(shape[:2])
    # Each is an array of its own, so that the state can be donated.
    black, zero = (lambda: jnp.zeros(sides, jnp.int32)), (lambda: jnp.float32(0))
    mapped = Mapped(black(), temporal_filter.init(sides), zero(), zero())
    memory = _Memory(jnp.array(False), black(), conditions.init(), mapped)
    return State(zero(), zero(), zero(), memory)


@functools.partial(jax.jit, static_argnames="display")
def update(
    weights: Weights | None,
    state: State,
    frame: ArrayLike,
    power: ArrayLike,
    background_nits: ArrayLike,
    *,
    power_mw: ArrayLike | None = None,
    display: Display = Display(),
    restore_color: ArrayLike = 0.0,
) -> tuple[jax.Array, State]:
    """Maps the next frame of a stream, always within its budget.

    A repeated frame gives the same output, and a cut starts afresh. Otherwise still pixels move by
    at most one code, unless the budget cannot be met that way. Where a number is NaN, or the
    background is negative or infinite, the last usable one holds. There is no gradient.

    Args:
      weights: as from `lowpowar_jax.load_weights`, or None for uniform dimming.
      state: from `init` or the last call.
      frame: `(height, width, 3)` uint8 sRGB.
      power: a fraction of the frame's dynamic power. Pass 1 for no limit but `power_mw`.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      power_mw: a cap on total power, static included. The lower limit holds.
      display: its peak luminance and its power model.
      restore_color: from 0 to 1, as for `tone_map`.

    Returns:
      The light that the panel emits, as `(height, width, 3)` uint8 sRGB, and the next state.

    Example:
        >>> grey = jnp.full((8, 8, 3), 200, jnp.uint8)
        >>> mapped, state = update(None, init(grey.shape), grey, 0.25, background_nits=12.0)
        >>> int(mapped[0, 0, 0]), bool(state.dynamic_mw <= state.budget_mw)
        (106, True)
    """
    last: _Memory = state.memory
    frame, shape = jnp.asarray(frame), (*last.pixels.shape, 3)
    if frame.dtype != jnp.uint8 or frame.shape != shape:
        raise InputError(f"frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
    restores_color = chroma.restoration(restore_color, 0.0, 1.0, display) is not None
    now = conditions.usable(
        last.conditions, power, power_mw, background_nits, restore_color, display
    )
    pixels = fusion_barrier(coding.packed(frame))
    change = changes.between(last.pixels, pixels)
    is_cut = change.is_cut | conditions.has_jumped(last.conditions, now) | ~last.has_frame
    step = Step(weights, pixels, change, is_cut, now, restores_color)

    is_same = change.is_repeat & (jnp.stack(now) == jnp.stack(last.conditions)).all()
    mapped = jax.lax.cond(
        is_same & last.has_frame,
        lambda: last.mapped,
        lambda: fixed_brightness.advance(step, last.mapped, display),
    )
    memory = _Memory(jnp.array(True), pixels, now, mapped)
    state = State(mapped.dynamic_mw, now.budget_mw(mapped.original_mw), mapped.original_mw, memory)
    return coding.unpacked(mapped.picture), state
