"""Meets a frame's budget exactly, after rounding, while still pixels move by one code at most.

One number, `log_factor`, takes power back in order of visibility. Just below zero, every pixel dims
by up to a code. Further down, only the changed pixels do. If they would be left too dark, the
budget wins: nothing counts as still, and it is the logarithm of one factor on the whole frame.
"""

import functools
from typing import NamedTuple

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
# Changed pixels may take up unused budget only if they are a new, bright window: this many times
# their share of the area, and this share of the power. Brightening a cursor's trail would draw it.
_WINDOW_BRIGHTNESS, _WINDOW_POWER = 1.5, 0.1
_CLAMP_SLOPE = 3  # Output codes for each code of noise in the input: more than restoration gives.
_ALMOST_TWO_DOWN = 1.45  # Codes. Light this far below a code still rounds to the next one down.
_SEARCH_RANGE = 1.1  # Natural logarithm: a factor of 3 around what would fit without rounding.
_CAUTION = 2e-4  # Of the budget: the margin of a second attempt.
_TINY = 1e-12


class Frame(NamedTuple):
    """Packed pixels, the milliwatts of each, and the share of their mean that may be used."""

    pixels: jax.Array
    milliwatts: jax.Array
    share: jax.Array
    restoration: Restoration | None


class Last(NamedTuple):
    """The last frame's gains and output, and how far each pixel's input has moved since."""

    gains: jax.Array
    output: jax.Array
    distance: jax.Array


class Fitted(NamedTuple):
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

    def mixed(self, factor: jax.Array, towards_least: jax.Array) -> jax.Array:
        return factor * self.changed + self.wanted + towards_least * (self.least - self.wanted)


class _Pass(NamedTuple):
    """A steady frame is fitted with its still pixels held, and if that fails, again without."""

    is_needed: jax.Array
    steady: jax.Array
    fitted: Fitted


class _Progress(NamedTuple):
    attempt: search.Attempt
    fits: jax.Array
    fitted: Fitted


def apply(
    frame: Frame,
    proposed: jax.Array,
    last: Last,
    still: jax.Array,
    steady: jax.Array,
    display: Display,
) -> Fitted:
    """Applies `proposed` gains. If `steady`, the `still` pixels stay near their last output."""
    peak = coding.peak(frame.pixels)
    proposed, previous = clip_gain(proposed, peak), clip_gain(last.gains, peak)
    step = 1 + temporal_filter.one_code(previous * peak)
    wanted = jnp.clip(proposed, previous / step, previous * step)
    least = jnp.maximum(_one_code_less(frame.pixels, last.output), previous / 2)
    if frame.restoration:  # A gain then tells little of the codes, so `_fit` clamps those.
        least = jnp.where(frame.restoration.amount > 0, previous / step**2, least)
    least = jnp.minimum(wanted, least)

    def run(this: _Pass) -> _Pass:
        held = still & this.steady
        parts = _Parts(
            jnp.where(held, 0.0, proposed), *(jnp.where(held, x, 0.0) for x in (wanted, least))
        )
        clamp = jnp.where(held, 1 + _CLAMP_SLOPE * last.distance, 255)
        fitted, fits = _fit(frame, parts, last.output, clamp, this.steady, display)
        return _Pass(this.steady & ~fits, jnp.array(False), fitted)

    blank = Fitted(frame.pixels, proposed, jnp.float32(0), jnp.float32(1))
    first = _Pass(jnp.array(True), steady, blank)
    return jax.lax.while_loop(lambda this: this.is_needed, run, first).fitted


def _one_code_less(pixels: jax.Array, shown: jax.Array) -> jax.Array:
    """Returns the least gain at which no channel rounds to two codes below what was shown."""
    lowest = (jax.nn.relu(codes - _ALMOST_TWO_DOWN) for codes in coding.to_bytes(shown))
    pairs = zip(map(coding.light_of_byte, lowest), coding.planes(pixels), strict=True)
    return functools.reduce(jnp.maximum, (floor / (light + _TINY) for floor, light in pairs))


def _fit(
    frame: Frame,
    parts: _Parts,
    shown: jax.Array,
    clamp: jax.Array,
    steady: jax.Array,
    display: Display,
) -> tuple[Fitted, jax.Array]:
    """Returns the result and whether it fits. Only a steady frame can fail.

    With restored colour, each pixel stays within `clamp` codes of what was `shown`.
    """
    pixels, share = frame.pixels, frame.share
    budget_mw = search.SAFETY * share * changes.mean(frame.milliwatts)
    totals = _Parts(*(changes.mean(part * frame.milliwatts) for part in parts))
    code = temporal_filter.one_code(share)
    lowest, highest = _search_range(frame, parts, totals, steady, code)
    few_pixels, few_shown, few_clamp, few_milliwatts, *few_parts = (
        tiling.probe(plane, 1.0).pixels
        for plane in (pixels, shown, clamp, frame.milliwatts, *parts)
    )

    def emit(pixels: jax.Array, gains: jax.Array, shown: jax.Array, clamp: jax.Array) -> jax.Array:
        output = fusion_barrier(patches.emit(pixels, gains, frame.restoration, display))
        if frame.restoration is None:
            return output
        pairs = zip(coding.to_bytes(output), coding.to_bytes(shown), strict=True)
        return coding.from_bytes([jnp.clip(new, old - clamp, old + clamp) for new, old in pairs])

    def measure(output: jax.Array) -> jax.Array:
        return changes.mean(display.power_model(*coding.planes(output)))

    def mix(log_factor: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.exp(log_factor), jnp.clip(-log_factor / code, 0.0, 1.0)

    def expect(log_factor: jax.Array) -> jax.Array:
        """The unrounded power of the whole frame, plus the rounding error of the probe."""
        gains = _Parts(*few_parts).mixed(*mix(log_factor))
        output = emit(few_pixels, gains, few_shown, few_clamp)
        return totals.mixed(*mix(log_factor)) + measure(output) - (gains * few_milliwatts).mean()

    def is_no_brighter(output: jax.Array) -> jax.Array:
        pairs = zip(coding.to_bytes(output), coding.to_bytes(pixels), strict=True)
        return functools.reduce(jnp.logical_and, (new <= old for new, old in pairs)).all()

    def improve(progress: _Progress) -> _Progress:
        last = progress.attempt
        allowed = jnp.where((share >= 1) & (last.number == 0), jnp.inf, last.aim * budget_mw)
        log_factor, expected = search.bisect(expect, lowest, highest, allowed)
        # The last resort is black, which always fits.
        gains = jnp.where(
            steady | (last.aim > 0), parts.mixed(*map(fusion_barrier, mix(log_factor))), 0.0
        )
        output = emit(pixels, gains, shown, clamp)
        used = measure(output)
        is_free = jax.lax.cond(share < 1, lambda _: False, is_no_brighter, output)
        fits = (used <= budget_mw) | is_free
        verdict = search.judge(last, used, expected, budget_mw, enough=0.0, caution=_CAUTION)
        done = verdict.done | fits | (steady & (log_factor <= lowest))
        factor = jnp.exp(jnp.where(steady, jnp.clip(log_factor, -code, 0.0), log_factor))
        return _Progress(verdict._replace(done=done), fits, Fitted(output, gains, used, factor))

    blank = Fitted(pixels, parts.changed, jnp.float32(0), jnp.float32(1))
    first = _Progress(search.first(np.float32(search.FIRST_AIM)), jnp.array(False), blank)
    last = jax.lax.while_loop(lambda progress: ~progress.attempt.done, improve, first)
    return last.fitted, last.fits


def _search_range(
    frame: Frame, parts: _Parts, totals: _Parts, steady: jax.Array, code: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the lowest and the highest `log_factor`."""
    is_changed = parts.changed > 0
    original, changed = changes.mean(frame.milliwatts), changes.mean(is_changed * frame.milliwatts)
    # At this, the changed pixels use what uniform dimming would give them.
    uniform = jnp.log((frame.share * changed + _TINY) / (totals.changed + _TINY))
    window_share = jnp.maximum(_WINDOW_BRIGHTNESS * changes.mean(is_changed), _WINDOW_POWER)
    lowest = jnp.minimum(uniform + jnp.log(DARKEST_CHANGE), -code)
    highest = jnp.where(changed > original * window_share, jnp.maximum(uniform, 0.0), 0.0)
    return (
        jnp.where(steady, lowest, uniform - _SEARCH_RANGE),
        jnp.where(steady, highest, uniform + jnp.where(frame.share < 1, _SEARCH_RANGE, 0.0)),
    )
