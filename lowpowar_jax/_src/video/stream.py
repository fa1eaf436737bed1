"""The state of a stream, and one step of it."""

import functools
import os
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display, pixel_mw
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO
from lowpowar_jax._src.student.weights import Weights, require_weights
from lowpowar_jax._src.video import changes, conditions, frames, light_follower
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.peak_follower import LASTING_SECONDS
from lowpowar_jax._src.video.temporal_filter import Pace

_MIN_SECONDS = 1 / 240  # Of a frame, so that every wait ends even if the caller's clock stands.
# Their powers tell one display from another.
_TEST_COLORS = np.array([[1, 0, 0, 0.5], [0, 1, 0, 0.5], [0, 0, 1, 0.5]], np.float32)

_Tree = TypeVar("_Tree")


class _Memory(NamedTuple):
    """`source` is a checksum of the weights and the display. It is 0 before the first frame."""

    source: jax.Array
    pixels: jax.Array
    repeated_seconds: jax.Array
    conditions: Conditions
    follower: light_follower.Follower
    mapping: frames.Memory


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
    memory: _Memory

    @property
    def frame(self) -> jax.Array:
        """What the panel is sent: uint8 sRGB, or a monochrome panel's `(height, width)` levels."""
        return jnp.asarray(self.memory.mapping.frame)

    @property
    def brightness(self) -> jax.Array:
        """The panel's global, linear brightness, from 0 to 1. Without a control for it, it is 1."""
        return jnp.asarray(self.memory.mapping.brightness)


@entry.with_default_settings
def init(shape: Sequence[int], display: Display | str | os.PathLike[str] = Display()) -> State:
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
    return _init(tuple(shape[:2]), displays.resolve(display))


@functools.partial(jax.jit, static_argnames="sides")
def _init(sides: tuple[int, ...], display: Display) -> State:
    mapping, zero = frames.init(sides, display), jnp.float32(0)
    source = jnp.zeros_like(_checksum(None, display))
    memory = _Memory(
        source, mapping.pixels, zero, conditions.init(), light_follower.init(), mapping
    )
    return State(zero, zero, zero, memory)


def follower_of(state: State) -> light_follower.Follower:
    """Returns the last automatic power, and the background that it was chosen for."""
    return state.memory.follower


@entry.with_jit_methods("display")
@entry.with_default_settings
def update(
    weights: Weights | None,
    state: State,
    frame: ArrayLike,
    power: ArrayLike | str,
    background_nits: ArrayLike | None,
    *,
    power_mw: ArrayLike | None = None,
    display: Display | str | os.PathLike[str] = Display(),
    restore_color: ArrayLike = 0.0,
    reference_ratio: ArrayLike | None = None,
    seconds: ArrayLike = 1 / 30,
) -> tuple[jax.Array, State]:
    """Maps the next frame of a stream, always within its budget.

    The result moves towards that of `tone_map`, and on a held frame it arrives. A cut, other
    weights or another display start afresh. Otherwise still pixels move by at most one code, unless
    the budget cannot be met that way or the power is changing. Where a number is NaN, or the
    background is negative or infinite, the last usable one holds. There is no gradient.

    Args:
      weights: as from `lowpowar_jax.load_weights`, or None for uniform dimming.
      state: from `init` or the last call.
      frame: `(height, width, 3)` uint8 sRGB. Its buffer is free again when the call returns.
      power: a fraction of the frame's dynamic power. Pass 1 for no limit but `power_mw`. `"auto"`
        follows the background: quickly up, slowly down, and not through noise or a shadow.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m². None
        is a missing reading, as NaN is.
      power_mw: a cap on total power, static included. The lower limit holds.
      display: a `Display`, a preset's name or a JSON file.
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
    display = displays.resolve(display)
    if weights is not None:
        require_weights(weights)
    background_nits = np.nan if background_nits is None else background_nits
    conditions.check(power, power_mw, background_nits, reference_ratio, display)
    frame, shape = entry.owned(frame), (*state.memory.pixels.shape, 3)
    if frame.dtype != jnp.uint8 or frame.shape != shape:
        raise InputError(f"frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
    numbers = _Numbers(
        None if isinstance(power, str) else power,
        background_nits,
        np.inf if power_mw is None else power_mw,
        restore_color if chroma.is_restored(restore_color) else None,
        DEFAULT_REFERENCE_RATIO if reference_ratio is None else reference_ratio,
        seconds,
    )
    return _update(weights, state, frame, jax.tree.map(entry.owned, numbers), display)


class _Numbers(NamedTuple):
    """The arguments of `update`. `power` is None for "auto", and `restore_color` for none."""

    power: ArrayLike | None
    background_nits: ArrayLike
    power_mw: ArrayLike
    restore_color: ArrayLike | None
    reference_ratio: ArrayLike
    seconds: ArrayLike


@jax.jit
def _update(
    weights: Weights | None, state: State, frame: jax.Array, given: _Numbers, display: Display
) -> tuple[jax.Array, State]:
    last = _if_alike(state.memory, _init(frame.shape[:2], display).memory)
    seconds = light_follower.elapsed(given.seconds)
    follower, power, background_nits = light_follower.init(), given.power, given.background_nits
    if power is None:
        nits = chroma.background_share(background_nits, display) * display.peak_nits
        ratio = given.reference_ratio
        follower = light_follower.update(last.follower, nits, seconds, display, ratio)
        power, background_nits = follower.power, follower.background_nits
    restores_color = given.restore_color is not None
    amount = 0.0 if given.restore_color is None else given.restore_color
    now = conditions.usable(
        last.conditions, power, given.power_mw, background_nits, amount, display
    )
    has_jumped = conditions.has_jumped(last.conditions, now, is_auto=given.power is None)
    has_jumped |= follower.has_reading & ~last.follower.has_reading

    pixels, source = fusion_barrier(coding.packed(frame)), _checksum(weights, display)
    change = changes.between(last.pixels, pixels)
    is_cut = change.is_cut | has_jumped | ~jnp.allclose(source, last.source, 1e-6, 0)
    seconds = jnp.maximum(seconds, _MIN_SECONDS)
    repeated_seconds = jnp.where(change.is_repeat & ~is_cut, last.repeated_seconds + seconds, 0.0)
    pace = Pace(change, is_cut, repeated_seconds > LASTING_SECONDS, seconds)
    original_mw = frames.dynamic_mw(coding.planes(pixels), display)
    step = frames.Step(
        weights, pixels, original_mw, pace, now, last.conditions, restores_color, display
    )
    rendered, mapping = frames.advance(step, last.mapping)

    budget_mw = now.budget_mw(original_mw)
    memory = _Memory(source, pixels, repeated_seconds, now, follower, mapping)
    # A frame that is left as it is may measure a rounding error more than itself.
    used_mw = jnp.minimum(rendered.dynamic_mw, original_mw)
    return rendered.image[0], State(used_mw, budget_mw, original_mw, memory)


def _checksum(weights: Weights | None, display: Display) -> jax.Array:
    total = sum(abs(leaf).sum() for leaf in jax.tree.leaves(weights))
    numbers = total, display.peak_nits, display.pixels_per_degree, display.brightness_control
    levels = display.levels or 0, display.level_gamma
    colors = pixel_mw(display, list(jnp.asarray(_TEST_COLORS)))
    return jnp.stack([jnp.float32(x) for x in (*numbers, *levels, *colors)])


def _if_alike(memory: _Tree, blank: _Tree) -> _Tree:
    """Starts afresh if the memory was made for a panel whose frames have another form."""
    shapes, wanted = ([jnp.shape(x) for x in jax.tree.leaves(each)] for each in (memory, blank))
    return memory if shapes == wanted else blank
