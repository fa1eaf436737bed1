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

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.gains import clip_gain
from lowpowar_jax._src.render import patches, search, tiling
from lowpowar_jax._src.video import changes, temporal_filter

DARKEST_CHANGE = 0.5  # Of what uniform dimming would give the changed pixels.
_SEARCH_RANGE = 1.1
_TINY = 1e-12


class Frame(NamedTuple):
    """Packed pixels, the milliwatts of each, and the share of their mean that may be used."""

    pixels: jax.Array
    milliwatts: jax.Array
    share: jax.Array
    restoration: Restoration | None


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


class Last(NamedTuple):
    """The last frame's gains and output, and how far each pixel's input has moved since."""

    gains: jax.Array
    output: jax.Array
    distance: jax.Array


def apply(
    frame: Frame,
    proposed: jax.Array,
    last: Last,
    still: jax.Array,
    steady: jax.Array,
    display: Display,
) -> Settled:
    """Applies `proposed` gains. If `steady`, the `still` pixels stay near their last output."""
    peak = coding.peak(frame.pixels)
    proposed, previous = clip_gain(proposed, peak), clip_gain(last.gains, peak)
    step = 1 + temporal_filter.one_code(previous * peak)
    wanted = jnp.clip(proposed, previous / step, previous * step)
    least = jnp.maximum(_one_code_less(frame.pixels, last.output), previous / 2)
    if frame.restoration:  # A gain then tells little of the codes, so `_fit` holds those.
        least = jnp.where(frame.restoration.amount > 0, previous / step**2, least)
    least = jnp.minimum(wanted, least)

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        steady = state[1]
        kept = still & steady
        parts = _Parts(
            jnp.where(kept, 0.0, proposed), *(jnp.where(kept, x, 0.0) for x in (wanted, least))
        )
        leash = jnp.where(kept, 1 + 3 * last.distance, 255)
        settled, fits = _fit(frame, parts, last.output, leash, steady, display)
        return steady & ~fits, jnp.array(False), settled

    blank = Settled(frame.pixels, proposed, jnp.float32(0), jnp.float32(1))
    return jax.lax.while_loop(lambda state: state[0], attempt, (jnp.array(True), steady, blank))[2]


def _one_code_less(pixels: jax.Array, shown: jax.Array) -> jax.Array:
    """Returns the least gain at which no channel rounds to two codes below what was shown."""
    floors = (coding.light_of_byte(jax.nn.relu(codes - 1.45)) for codes in coding.to_bytes(shown))
    gains = (a / (b + _TINY) for a, b in zip(floors, coding.planes(pixels), strict=True))
    return functools.reduce(jnp.maximum, gains)


def _fit(
    frame: Frame,
    parts: _Parts,
    shown: jax.Array,
    leash: jax.Array,
    steady: jax.Array,
    display: Display,
) -> tuple[Settled, jax.Array]:
    """Returns the result and whether it fits. Only a steady frame can fail."""
    pixels, share = frame.pixels, frame.share
    budget = search.SAFETY * share * changes.mean(frame.milliwatts)
    totals = _Parts(*(changes.mean(part * frame.milliwatts) for part in parts))
    code = temporal_filter.one_code(share)
    lowest, highest = _levels(frame, parts, totals, steady, code)
    few_pixels, few_shown, few_leash, few_milliwatts, *few = (
        tiling.probe(plane, 1.0).pixels
        for plane in (pixels, shown, leash, frame.milliwatts, *parts)
    )

    def emit(pixels: jax.Array, gains: jax.Array, shown: jax.Array, leash: jax.Array) -> jax.Array:
        output = fusion_barrier(patches.emit(pixels, gains, frame.restoration, display))
        if frame.restoration is None:
            return output
        pairs = zip(coding.to_bytes(output), coding.to_bytes(shown), strict=True)
        return coding.from_bytes([jnp.clip(new, old - leash, old + leash) for new, old in pairs])

    def measure(output: jax.Array) -> jax.Array:
        return changes.mean(display.power_model(*coding.planes(output)))

    def mix(level: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.exp(level), jnp.clip(-level / code, 0.0, 1.0)

    def expect(level: jax.Array) -> jax.Array:
        gains = _Parts(*few).mixed(*mix(level))
        output = emit(few_pixels, gains, few_shown, few_leash)
        return totals.mixed(*mix(level)) + measure(output) - (gains * few_milliwatts).mean()

    def is_undimmed(output: jax.Array) -> jax.Array:
        pairs = zip(coding.to_bytes(output), coding.to_bytes(pixels), strict=True)
        return functools.reduce(jnp.logical_and, (new <= old for new, old in pairs)).all()

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        last: search.Attempt = state[0]
        allowed = jnp.where((share >= 1) & (last.number == 0), jnp.inf, last.aim * budget)
        level, expected = search.bisect(expect, lowest, highest, allowed)
        # The last resort is black, which always fits.
        gains = jnp.where(
            steady | (last.aim > 0), parts.mixed(*map(fusion_barrier, mix(level))), 0.0
        )
        output = emit(pixels, gains, shown, leash)
        used = measure(output)
        fits = (used <= budget) | jax.lax.cond(share < 1, lambda _: False, is_undimmed, output)
        verdict = search.judge(last, used, expected, budget, enough=0.0, caution=2e-4)
        done = verdict.done | fits | (steady & (level <= lowest))
        factor = jnp.exp(jnp.where(steady, jnp.clip(level, -code, 0.0), level))
        return verdict._replace(done=done), fits, Settled(output, gains, used, factor)

    blank = Settled(pixels, parts.changed, jnp.float32(0), jnp.float32(1))
    first = search.first(np.float32(search.FIRST_AIM)), jnp.array(False), blank
    _, fits, settled = jax.lax.while_loop(lambda state: ~state[0].done, attempt, first)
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
    lowest = jnp.minimum(fair + jnp.log(DARKEST_CHANGE), -code)
    highest = jnp.where(stands_out, jnp.maximum(fair, 0.0), 0.0)
    headroom = jnp.where(frame.share < 1, _SEARCH_RANGE, 0.0)
    return (
        jnp.where(steady, lowest, fair - _SEARCH_RANGE),
        jnp.where(steady, highest, fair + headroom),
    )
