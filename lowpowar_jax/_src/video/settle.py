"""Meets a frame's budget exactly, after rounding, while still pixels move by one code at most.

One number, the `level`, takes power back in order of visibility. Just below zero, every pixel dims
by up to a code value. Further down, only the changed pixels do. If they would be left too dark, the
budget wins: nothing counts as still, and the level is one factor on the whole frame.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.interpolation import look_up
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import budgeting, tiling
from lowpowar_jax._src.video import changes, glide

_DARKEST_CHANGE = 0.5  # Of what uniform dimming would give the changed pixels.
_SEARCH_RANGE, _SEARCH_STEPS = 1.1, 13
_LAST_ATTEMPT = 8
_TINY = 1e-12


class Frame(NamedTuple):
    """Pixels, the dynamic milliwatts of each, and the share of their mean that may be used."""

    pixels: jax.Array
    milliwatts: jax.Array
    share: jax.Array


class Settled(NamedTuple):
    """The output, each pixel's gain, its power, and the factor that applied to every pixel."""

    output: jax.Array
    gains: jax.Array
    dynamic_mw: jax.Array
    factor: jax.Array


class _Parts(NamedTuple):
    """Gains, or sums of them: of changed pixels, and of still ones as wanted and at their least."""

    changed: jax.Array
    wanted: jax.Array
    least: jax.Array

    def mixed(self, factor: jax.Array, yielded: jax.Array) -> jax.Array:
        return factor * self.changed + self.wanted + yielded * (self.least - self.wanted)


def settle(
    frame: Frame,
    proposed: jax.Array,
    previous: jax.Array,
    shown: jax.Array,
    still: jax.Array,
    steady: jax.Array,
    display: Display,
) -> Settled:
    """Applies `proposed` gains. If `steady`, the `still` pixels stay near what was last `shown`."""
    peak = coding.decode(changes.brightest(frame.pixels))
    ceiling = 1 / jnp.maximum(peak, 1e-6)
    proposed, previous = jnp.minimum(proposed, ceiling), jnp.minimum(previous, ceiling)
    step = 1 + glide.one_code(previous * peak)
    wanted = jnp.clip(proposed, previous / step, previous * step)
    least = jnp.minimum(wanted, jnp.maximum(_one_code_less(frame.pixels, shown), previous / 2))

    def attempt(last: tuple[Any, ...]) -> tuple[Any, ...]:
        steady = last[1]
        kept = still & steady
        parts = _Parts(
            jnp.where(kept, 0.0, proposed), *(jnp.where(kept, x, 0.0) for x in (wanted, least))
        )
        settled, fits = _fit(frame, parts, steady, display)
        return steady & ~fits, jnp.array(False), settled

    blank = Settled(frame.pixels, proposed, jnp.float32(0), jnp.float32(1))
    return jax.lax.while_loop(lambda last: last[0], attempt, (jnp.array(True), steady, blank))[2]


def _one_code_less(pixels: jax.Array, shown: jax.Array) -> jax.Array:
    """Returns the least gain at which no channel rounds to two codes below what was shown."""
    with jax.ensure_compile_time_eval():
        least_light = color.srgb_to_linear(np.float32(np.arange(256) - 1.45).clip(0) / 255)
    gains = (
        look_up(least_light, shown[..., channel].astype(jnp.int32)) / (light + _TINY)
        for channel, light in enumerate(coding.planes(pixels))
    )
    return functools.reduce(jnp.maximum, gains)


def _fit(
    frame: Frame, parts: _Parts, steady: jax.Array, display: Display
) -> tuple[Settled, jax.Array]:
    """Searches on a probe and checks in full, like `budgeting`. Only a steady frame can fail."""
    pixels, share = frame.pixels, frame.share
    budget = budgeting.SAFETY * share * changes.mean(frame.milliwatts)
    totals = _Parts(*(changes.mean(part * frame.milliwatts) for part in parts))
    code = glide.one_code(share)
    lowest, highest = _levels(frame, parts, totals, steady, code)
    few_pixels, few_milliwatts, *few = (
        tiling.probe(plane, 1.0).pixels for plane in (pixels, frame.milliwatts, *parts)
    )

    def judge(output: jax.Array) -> tuple[jax.Array, jax.Array]:
        used = changes.mean(display.power_model(*coding.planes(output)))
        return used, used <= budget

    def judge_undimmed(output: jax.Array) -> tuple[jax.Array, jax.Array]:
        used, fits = judge(output)
        return used, fits | (output <= pixels).all()

    def mix(level: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.exp(level), jnp.clip(-level / code, 0.0, 1.0)

    def expect(level: jax.Array) -> jax.Array:
        gains = _Parts(*few).mixed(*mix(level))
        rounding = (
            judge(budgeting.emit(few_pixels, gains, 1.0))[0] - (gains * few_milliwatts).mean()
        )
        return totals.mixed(*mix(level)) + rounding

    def search(allowed: jax.Array) -> Any:
        # The loop also returns the mix, which XLA would otherwise work out again at every pixel.
        def halve(step: jax.Array, best: Any) -> Any:
            level = jnp.minimum(best[0] + (highest - lowest) * jnp.exp2(-1.0 * step), highest)
            expected = expect(level)
            better = functools.partial(jnp.where, expected <= allowed)
            return tuple(map(better, (level, expected, *mix(level)), best))

        return jax.lax.fori_loop(0, _SEARCH_STEPS, halve, (lowest, allowed, *mix(lowest)))

    def attempt(last: tuple[Any, ...]) -> tuple[Any, ...]:
        number, allowed = last[:2]
        level, expected, *weights = search(allowed)
        is_last = (number >= _LAST_ATTEMPT) | (level <= lowest)
        # The last resort is black, which always fits.
        gains = jnp.where(steady | (number < _LAST_ATTEMPT), parts.mixed(*weights), 0.0)
        output = budgeting.emit(pixels, gains, 1.0)
        # The branches also keep XLA from encoding the frame a second time to measure it.
        used, fits = jax.lax.cond(share < 1, judge, judge_undimmed, output)
        done = fits | jnp.where(steady, is_last, number >= _LAST_ATTEMPT)
        # The probe's error is known now. Each failure backs off three times as far as the last.
        allowed = expected - (used - budget) - 2e-4 * 3.0**number * budget
        factor = jnp.exp(jnp.where(steady, jnp.clip(level, -code, 0.0), level))
        return number + 1, allowed, done, fits, Settled(output, gains, used, factor)

    no = jnp.array(False)
    blank = Settled(pixels, parts.changed, jnp.float32(0), jnp.float32(1))
    first = jnp.float32(0), jnp.where(share < 1, (1 - 1e-3) * budget, jnp.inf), no, no, blank
    *_, fits, settled = jax.lax.while_loop(lambda last: ~last[2], attempt, first)
    return settled, fits


def _levels(
    frame: Frame, parts: _Parts, totals: _Parts, steady: jax.Array, code: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the range to search."""
    is_changed = parts.changed > 0
    original, changed = changes.mean(frame.milliwatts), changes.mean(is_changed * frame.milliwatts)
    fair = jnp.log((frame.share * changed + _TINY) / (totals.changed + _TINY))
    # Brightening a cursor's trail would draw it. A new bright window may take its fair share.
    stands_out = changed > original * jnp.maximum(1.5 * changes.mean(is_changed), 0.1)
    lowest = jnp.minimum(fair + jnp.log(_DARKEST_CHANGE), -code)
    highest = jnp.where(stands_out, jnp.maximum(fair, 0.0), 0.0)
    headroom = jnp.where(frame.share < 1, _SEARCH_RANGE, 0.0)
    return (
        jnp.where(steady, lowest, fair - _SEARCH_RANGE),
        jnp.where(steady, highest, fair + headroom),
    )
