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
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import (
    changes,
    conditions,
    fixed_brightness,
    host_arguments,
    light_follower,
    temporal_filter,
    variable_brightness,
)
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.steps import Mapped, Step


class State(NamedTuple):
    """What one frame hands to the next. Powers are of the last frame, without the static part.

    Attributes:
      dynamic_mw: the power of `frame` at `brightness`.
      budget_mw: the most that it was allowed.
      original_mw: the power of the input.
      memory: a pytree of arrays, whose layout may change between versions.
    """

    dynamic_mw: jax.Array
    budget_mw: jax.Array
    original_mw: jax.Array
    memory: Any

    @property
    def frame(self) -> jax.Array:
        """What the panel is sent: uint8 sRGB, or a monochrome panel's `(height, width)` levels."""
        return coding.unpacked(self.memory.mapped.frame)

    @property
    def brightness(self) -> jax.Array:
        """The panel's global, linear brightness, from 0 to 1. Without a control for it, it is 1."""
        return jnp.asarray(self.memory.mapped.brightness)


class _Memory(NamedTuple):
    has_frame: jax.Array
    pixels: jax.Array
    conditions: Conditions
    follower: light_follower.Follower
    mapped: Mapped


def init(shape: Sequence[int], display: Display = Display()) -> State:
    """Starts a stream.

    Args:
      shape: of its frames, `(height, width, 3)`.
      display: the one that `update` will be given. It is needed only for a monochrome panel under
        `jax.lax.scan`, where the first state must have the shapes of the later ones.

    Returns:
      The state before the first frame.

    Example:
        >>> init((600, 800, 3)).frame.shape
        (600, 800, 3)
    """
    if len(shape) != 3 or shape[2] != 3 or min(shape) < 1:
        raise InputError(f"shape must be (height, width, 3), not {tuple(shape)}")
    sides = tuple(shape[:2])
    mapped = Mapped(
        picture=jnp.zeros(sides, jnp.int32),
        frame=jnp.zeros(sides, jnp.uint8 if display.levels else jnp.int32),
        brightness=jnp.float32(1),
        dynamic_mw=jnp.float32(0),
        original_mw=jnp.float32(0),
        gains=temporal_filter.init(sides),
        exposure=variable_brightness.init(sides, display),
        is_settled=jnp.array(False),
    )
    no, zero = jnp.array(False), jnp.float32(0)
    memory = _Memory(no, mapped.picture, conditions.init(), light_follower.init(), mapped)
    # No two leaves may be one array, or the state could not be donated.
    state: State = jax.tree.map(jnp.array, State(zero, zero, zero, memory))
    return state


def follower_of(state: State) -> light_follower.Follower:
    """Returns the last automatic power, and the background that it was chosen for."""
    follower: light_follower.Follower = state.memory.follower
    return follower


@host_arguments.checked
@functools.partial(jax.jit, static_argnames="display")
def update(
    weights: Weights | None,
    state: State,
    frame: ArrayLike,
    power: ArrayLike | str,
    background_nits: ArrayLike,
    *,
    power_mw: ArrayLike | None = None,
    display: Display = Display(),
    restore_color: ArrayLike = 0.0,
    reference_ratio: ArrayLike | None = None,
    seconds: ArrayLike = 1 / 30,
) -> tuple[jax.Array, State]:
    """Maps the next frame of a stream, always within its budget.

    A cut starts afresh. Otherwise still pixels move by at most one code, unless the budget cannot
    be met that way or an automatic power is changing. Where a number is NaN, or the background is
    negative or infinite, the last usable one holds. There is no gradient.

    Args:
      weights: as from `lowpowar_jax.load_weights`, or None for uniform dimming.
      state: from `init` or the last call.
      frame: `(height, width, 3)` uint8 sRGB.
      power: a fraction of the frame's dynamic power. Pass 1 for no limit but `power_mw`. `"auto"`
        follows the background: quickly up, slowly down, and not through noise or a shadow.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      power_mw: a cap on total power, static included. The lower limit holds.
      display: its peak luminance, its kind of panel and its power model.
      restore_color: from 0 to 1, as for `tone_map`.
      reference_ratio: for `"auto"`, as for `tone_map`.
      seconds: the time since the last frame, which sets how far the brightness may move.

    Returns:
      The light that the panel emits, as `(height, width, 3)` uint8 sRGB, and the next state, whose
      `frame` and `brightness` are what the panel is sent.

    Example:
        >>> grey = jnp.full((8, 8, 3), 200, jnp.uint8)
        >>> mapped, state = update(None, init(grey.shape), grey, 0.25, background_nits=12.0)
        >>> int(mapped[0, 0, 0]), bool(state.dynamic_mw <= state.budget_mw)
        (106, True)
    """
    frame, shape = jnp.asarray(frame), (*state.memory.pixels.shape, 3)
    if frame.dtype != jnp.uint8 or frame.shape != shape:
        raise InputError(f"frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
    last = _suited(state.memory, init(shape, display).memory)
    seconds = light_follower.elapsed(seconds)
    follower, is_auto = light_follower.init(), isinstance(power, host_arguments.Auto)
    share: Any = power
    if is_auto:
        nits = chroma.background_share(background_nits, display) * display.peak_nits
        ratio = DEFAULT_REFERENCE_RATIO if reference_ratio is None else reference_ratio
        follower = light_follower.update(last.follower, nits, seconds, display, ratio)
        share, background_nits = follower.power, follower.background_nits
    elif reference_ratio is not None:
        raise InputError('reference_ratio is only for power="auto"')
    restores_color = chroma.restoration(restore_color, 0.0, 1.0, display) is not None
    now = conditions.usable(
        last.conditions, share, power_mw, background_nits, restore_color, display
    )
    # What the follower changes is never a jump, however quickly it brightens.
    followed = last.conditions._replace(power=now.power, background=now.background)
    has_jumped = conditions.has_jumped(followed if is_auto else last.conditions, now)
    has_jumped |= follower.has_reading & ~last.follower.has_reading

    pixels = fusion_barrier(coding.packed(frame))
    change = changes.between(last.pixels, pixels)
    is_cut = change.is_cut | has_jumped | ~last.has_frame
    step = Step(
        weights, pixels, change, is_cut, seconds, now, last.conditions, restores_color, is_auto
    )
    mapper = variable_brightness if display.brightness_control else fixed_brightness
    is_same = change.is_repeat & (jnp.stack(now) == jnp.stack(last.conditions)).all()
    count = 2 if restores_color and weights is not None else 1  # Each grid costs a slice.
    mapped = jax.lax.cond(
        is_same & last.mapped.is_settled,
        lambda: last.mapped,
        lambda: _with_grids(2, mapper.advance(step, _with_grids(count, last.mapped), display)),
    )
    memory = _Memory(jnp.array(True), pixels, now, follower, mapped)
    state = State(mapped.dynamic_mw, now.budget_mw(mapped.original_mw), mapped.original_mw, memory)
    return coding.unpacked(mapped.picture), state


def _with_grids(count: int, mapped: Mapped) -> Mapped:
    grid = jnp.broadcast_to(mapped.gains.grid[:count], (count, *temporal_filter.GRID))
    return mapped._replace(gains=mapped.gains._replace(grid=grid))


def _suited(memory: _Memory, blank: _Memory) -> _Memory:
    """Starts afresh if the memory was made for another kind of panel."""
    shapes, wanted = ([jnp.shape(x) for x in jax.tree.leaves(each)] for each in (memory, blank))
    return memory if shapes == wanted else blank
