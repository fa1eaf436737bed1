"""One step of the stream: what changed, where the gains go, and the budget."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import search, tiling
from lowpowar_jax._src.student import feature_maps, pipeline
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import changes, rate_control, temporal_filter

_GRID = (pipeline.CELLS, pipeline.LEVELS, pipeline.CELLS)
# From one frame to the next, more than these ratios is a jump and not a drift.
LIMIT_JUMP, LIGHT_JUMP = 1.05, 2.0
DIM_LIGHT = 0.03  # Of the display's peak. Changes far below it hardly matter.
_LEAST_GAIN = 1e-9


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


class _Conditions(NamedTuple):
    power: jax.Array
    cap_mw: jax.Array
    background: jax.Array
    restore_color: jax.Array


class _Memory(NamedTuple):
    frame: jax.Array
    output: jax.Array
    gains: jax.Array
    grid: jax.Array
    fallback: temporal_filter.Fallback
    conditions: _Conditions


def init(shape: Sequence[int]) -> State:
    """Returns the state before the first of some `(height, width, 3)` frames."""
    if len(shape) != 3 or shape[2] != 3 or min(shape) < 1:
        raise InputError(f"shape must be (height, width, 3), not {tuple(shape)}")
    floats, codes = (functools.partial(jnp.zeros, dtype=x) for x in (jnp.float32, jnp.int32))
    fallback = temporal_filter.Fallback(codes((temporal_filter.SAMPLE_SIDE,) * 2), codes(()))
    # No real power is near -1, so the first frame is a cut.
    conditions = _Conditions(floats(()) - 1, floats(()), floats(()), floats(()))
    sides = tuple(shape[:2])
    memory = _Memory(
        codes(sides), codes(sides), floats(sides), floats(_GRID) + 1, fallback, conditions
    )
    return State(floats(()), floats(()), floats(()), memory)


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
    """Returns a mapped frame, which is always within its budget, and the next state.

    A repeated frame gives the same output, and a cut starts afresh. Otherwise still pixels move by
    at most one code value, unless the budget cannot be met that way.

    Args:
      weights: as from `lowpowar_jax.load_weights`, or None for uniform dimming.
      state: from `init` or the last call.
      frame: `(height, width, 3)` uint8 sRGB.
      power: a fraction of the frame's dynamic power. Pass 1 for no limit but `power_mw`.
      background_nits: the background's mean luminance or its mean linear RGB, in cd/m².
      power_mw: a cap on total power, static included. The lower limit holds.
      display: its peak luminance and its power model.
      restore_color: from 0 to 1, as for `tone_map`.
    """
    frame, shape = jnp.asarray(frame), (*state.memory.frame.shape, 3)
    if frame.dtype != jnp.uint8 or frame.shape != shape:
        raise InputError(f"frame must be uint8 {shape}, not {frame.dtype} {frame.shape}")
    cap_mw = jnp.asarray(math.inf if power_mw is None else power_mw, jnp.float32)
    if jnp.ndim(power) or cap_mw.ndim:
        raise InputError("power and power_mw must be numbers")
    restoration = chroma.restoration(restore_color, background_nits, power, display)
    conditions = _Conditions(
        jnp.clip(jnp.asarray(power, jnp.float32), 0.0, 1.0),
        jnp.clip(cap_mw - display.static_mw, 0.0, 1e30),
        chroma.background_share(background_nits, display),
        restoration.amount if restoration else jnp.float32(0),
    )
    pixels = fusion_barrier(coding.packed(frame))
    change = changes.between(state.memory.frame, pixels)
    is_held = change.is_repeat & (jnp.stack(conditions) == jnp.stack(state.memory.conditions)).all()
    arguments = weights, state.memory, pixels, change, conditions, restoration, display
    state = jax.lax.cond(is_held, lambda: state, lambda: _advance(*arguments))
    return coding.unpacked(state.memory.output), state


def _advance(
    weights: Weights | None,
    last: _Memory,
    frame: jax.Array,
    change: changes.Change,
    conditions: _Conditions,
    restoration: chroma.Restoration | None,
    display: Display,
) -> State:
    milliwatts = display.power_model(*coding.planes(frame))
    original_mw = changes.mean(milliwatts)
    is_capped = conditions.cap_mw < conditions.power * original_mw
    share = jnp.where(is_capped, conditions.cap_mw / original_mw, conditions.power)
    # A frame that is left as it is must still pass a check of the cap in any precision, and one
    # with restored colour is not left as it is.
    is_marginal = (conditions.cap_mw * search.SAFETY < original_mw) | (conditions.restore_color > 0)
    share = jnp.where(is_marginal & (share >= 1), search.SAFETY, share)
    is_cut = change.is_cut | _has_jumped(last.conditions, conditions)
    steady = ~(is_cut | change.is_widespread)

    now = temporal_filter.sample(frame)
    target = jnp.full(_GRID, share)
    if weights is not None:
        analysis = pipeline.analyse(weights.config, feature_maps.view(frame, display))
        predicted = pipeline.gain_grid(weights, analysis, share, conditions.background, display)
        target = jnp.where(
            share < 1, temporal_filter.scaled_to(predicted, share, now, display), 1.0
        )
    hedged, fallback = temporal_filter.hedged(
        target, share, conditions.power, now, last.fallback, display
    )
    fallback = temporal_filter.Fallback(
        jnp.where(steady, fallback.pixels, now.pixels), jnp.where(steady, fallback.age, 0)
    )
    grid = temporal_filter.towards(jnp.where(steady, hedged, target), last.grid, now, gently=steady)
    grid = jnp.fmax(jnp.where(is_cut | (~steady & (share >= 1)), target, grid), _LEAST_GAIN)

    proposed = temporal_filter.gains_of(grid, tiling.whole(frame, tiling.zoom(frame.shape)))
    if restoration:
        luminance = changes.mean(coding.luminance(frame))
        restoration = chroma.for_image(
            restoration._replace(power=share), luminance, original_mw, display
        )
    priced = rate_control.Frame(frame, milliwatts, share, restoration)
    before = rate_control.Last(last.gains, last.output, change.distance)
    settled = rate_control.apply(priced, proposed, before, change.still, steady, display)
    memory = _Memory(
        frame, settled.output, settled.gains, grid * settled.factor, fallback, conditions
    )
    budget_mw = jnp.minimum(conditions.power * original_mw, conditions.cap_mw)
    return State(settled.dynamic_mw, budget_mw, original_mw, memory)


def _has_jumped(before: _Conditions, after: _Conditions) -> jax.Array:
    def is_near(a: jax.Array, b: jax.Array, ratio: float) -> jax.Array:
        return (a <= ratio * b) & (b <= ratio * a)

    return ~(
        is_near(before.power, after.power, LIMIT_JUMP)
        & is_near(before.restore_color + 1, after.restore_color + 1, LIMIT_JUMP)
        & is_near(before.cap_mw, after.cap_mw, LIMIT_JUMP)
        & is_near(before.background + DIM_LIGHT, after.background + DIM_LIGHT, LIGHT_JUMP)
    )
