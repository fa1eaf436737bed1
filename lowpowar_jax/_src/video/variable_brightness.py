"""Maps a frame for a panel with a brightness control.

Gains are those of the emitted light. `white` is the light that the frame's top code stands for, so
when it moves, the frame makes up for it. The brightness is `white`, corrected for rounding: it
falls at once when the budget demands, and rises only into budget that has stayed unused.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.gains import brightest_channel
from lowpowar_jax._src.render import patches, search, tiling
from lowpowar_jax._src.render.jobs import TRACED
from lowpowar_jax._src.video import changes, frame_analysis, peak_follower, temporal_filter
from lowpowar_jax._src.video.peak_follower import Peak
from lowpowar_jax._src.video.rate_control import DARKEST_CHANGE
from lowpowar_jax._src.video.steps import Mapped, Step
from lowpowar_jax._src.video.temporal_filter import LEAST_GAIN, Gains

# Shares of the brightness.
_UNSEEN_FALL = 0.008  # One code of white. Changed pixels give up the rest of an excess.
_ENOUGH = 0.99  # Of the most that would fit. Above this, the brightness does not rise.
_OVERSHOOT = 1.02  # `white` may pass 1 by this much, so that a frame does not follow every wobble.
_ROUNDING = 1e-5  # A smaller change is an error of float32.
_UNUSED_SECONDS = 1.0  # The wait before a rise, longer than a blink, and then its time constant.
RESTORATION_STEP = 0.02  # In a frame, of the blueness and of the background: under a code.
_NEWTON_STEPS = 3
_OFF = 1e-8  # A lower brightness is 0.


class Exposure(NamedTuple):
    """What the brightness depends on.

    Attributes:
      image_peak: of the input.
      white: the peak of the mapped light.
      unused_seconds: how long the brightness could have been higher.
      restoration: the colour restoration, whose background and blueness change slowly.
      analysed: the panel's analysis, if it makes one.
    """

    image_peak: Peak
    white: Peak
    unused_seconds: jax.Array
    restoration: Restoration
    analysed: frame_analysis.Analysed | None


class _Input(NamedTuple):
    """The pixels to map, their peak, the share of their power to use, and their whole power."""

    pixels: jax.Array
    peak: jax.Array
    share: jax.Array
    milliwatts: jax.Array


class _Plan(NamedTuple):
    """Gains, the last frame's `white` on their scale, and whether the grid or any pixel moves."""

    gains: Gains
    white: jax.Array
    grid_moves: jax.Array
    pixels_move: jax.Array


def init(sides: tuple[int, ...], display: Display) -> Exposure:
    peak = peak_follower.init(sides)
    restoration = Restoration(*(jnp.float32(0) for _ in Restoration._fields))
    return Exposure(peak, peak, jnp.float32(0), restoration, frame_analysis.init(sides, display))


def advance(step: Step, last: Mapped, display: Display) -> Mapped:
    """Chooses the gains, then the exposure, then the frame, and last the brightness that fits."""
    panel, before = panel_of(display), last.exposure
    original_mw = _pooled_mw(coding.planes(step.pixels), display)
    # At full power a frame that is left as it is must count as fitting.
    margin = jnp.where(step.conditions.share(original_mw) < 1, search.SAFETY, 1.0)
    budget_mw = margin * step.conditions.budget_mw(original_mw)

    pixels = frame_analysis.denoised(step, before.analysed, display)
    image_peak, given = _clipped(step, pixels, before.image_peak, display)
    brightening = step.brightening(given.milliwatts)
    plan = _plan(step, given, last, brightening, display)
    brightest = brightest_channel(panel.visible(coding.planes(given.pixels)))
    wanted = jnp.minimum(plan.gains.applied * brightest, 1.0)
    white = _white(step, given, plan, wanted, before.white, display)
    is_moving = ~step.steady | plan.grid_moves | _differs(white.light, plan.white)
    restoration = _restoration(step, given, before.restoration, display)

    def encode(gains: jax.Array, analysis: Any) -> jax.Array:
        in_frame = restoration._replace(
            background=restoration.background / white.light, power=given.share / white.light
        )
        color = in_frame if step.restores_color else None
        light = patches.mapped_light(given.pixels, gains / white.light, color, display, analysis)
        _, *positions = tiling.whole(pixels, tiling.zoom(pixels.shape))
        return fusion_barrier(panel.encode(light, jnp.int32, analysis, positions))

    def drawn_mw(frame: jax.Array, brightness: Any) -> jax.Array:
        return _pooled_mw([brightness * plane for plane in panel.decode(frame)], display)

    gains = plan.gains.applied
    analysed = frame_analysis.update(
        before.analysed,
        step,
        pixels,
        gains / white.light,
        is_moving,
        lambda analysis: drawn_mw(encode(gains, analysis), 1.0),
        budget_mw,
        display,
    )
    analysis = analysed and analysed.analysis
    frame = encode(gains, analysis)

    # The brightness at which still pixels emit what they did, if the panel leaves a choice.
    is_held = step.change.still & step.steady
    is_shown = is_held & (wanted <= _OVERSHOOT * plan.white)  # Clipped pixels should brighten.
    old, new = (changes.mean(is_shown * sum(panel.decode(x))) for x in (last.frame, frame))
    has_still = (old > 0) & (new > 0)
    change = jnp.where(has_still, brightening * old / new, white.light / before.white.light)
    kept = last.brightness * jnp.where(_differs(change, 1.0), change, 1.0)
    kept = _allowed(jnp.where(step.is_cut | (kept <= 0), white.light, kept), given, display)

    factor = _factor_on_changes(
        frame, (1 - _UNSEEN_FALL) * kept, is_held, given, budget_mw, display
    )
    gains = jnp.where(is_held, gains, factor * gains)
    frame = jax.lax.cond(factor < 1, lambda: encode(gains, analysis), lambda: frame)

    most = jnp.float32(panel.ceiling(given.peak, given.share, given.peak))
    fitting = _largest(lambda x: drawn_mw(frame, x), jnp.minimum(kept, most), most, budget_mw)
    brightness, unused_seconds = _brightness(step, kept, fitting, has_still, before.unused_seconds)

    def picture(brightness: jax.Array) -> jax.Array:
        return fusion_barrier(panel.picture(panel.decode(frame), brightness, jnp.int32))

    # The picture is rounded a second time, and must fit the budget too.
    shown = _largest(
        lambda x: _pooled_mw(coding.planes(picture(x)), display), brightness, brightness, budget_mw
    )
    is_restored = (restoration.background == before.restoration.background) & (
        restoration.blueness == before.restoration.blueness
    )
    is_at_rest = step.is_cut | (is_restored & ~(is_moving | plan.pixels_move | (factor < 1)))
    return Mapped(
        picture(shown),
        frame,
        brightness,
        drawn_mw(frame, brightness),
        original_mw,
        plan.gains._replace(applied=gains),
        Exposure(image_peak, white, unused_seconds, restoration, analysed),
        is_at_rest & image_peak.is_settled & white.is_settled & (brightness >= _ENOUGH * fitting),
    )


def _clipped(step: Step, pixels: jax.Array, last: Peak, display: Display) -> tuple[Peak, _Input]:
    """Clips highlights that should not raise the panel's brightness."""
    brightest = coding.peak(pixels)
    true = brightest.max()
    followed = peak_follower.update(last, brightest, step, display, robust_at_cut=True)
    light = panel_of(display).exposed_peak(true, jnp.minimum(followed.light, true))
    followed = followed._replace(light=light, is_settled=followed.is_settled | (light == true))
    gains = jnp.where(brightest > light, light / brightest, 1.0)
    milliwatts = _pooled_mw([gains * plane for plane in coding.planes(pixels)], display)
    share = jnp.maximum(step.conditions.share(milliwatts), LEAST_GAIN)
    clipped = jax.lax.cond(
        light < true, lambda: patches.emit(pixels, gains, None, display), lambda: pixels
    )
    return followed, _Input(clipped, light, share, milliwatts)


def _plan(
    step: Step, given: _Input, last: Mapped, brightening: jax.Array, display: Display
) -> _Plan:
    """Moves the grid only if the panel would show the difference, and each pixel gradually."""
    panel, (pixels, peak, share, _) = panel_of(display), given
    now, conditions = temporal_filter.sample(pixels), step.conditions
    target = jnp.full_like(last.gains.grid, share)
    if step.weights is not None:
        grid = temporal_filter.predicted(
            step.weights, pixels, share, conditions.background, display, step.restore_color
        )
        target = jnp.where((share < 1) | panel.improves_at_full_power, grid, 1.0)
    target *= _allowed(share * peak, given, display) / jnp.maximum(share * peak, LEAST_GAIN**2)
    target, costliest = temporal_filter.with_headroom(
        target * _scale_to_budget(target, now, share, display),
        *(share, conditions.power, now, last.gains.costliest, step.steady, display),
    )
    target *= _scale_to_budget(target, now, share, display)

    # Scaling the gains and `white` together leaves the frame as it is.
    scale = brightening * _scale_to_budget(brightening * last.gains.grid, now, share, display)
    grid, previous = scale * last.gains.grid, scale * last.gains.applied
    white = last.exposure.white.light * jnp.where(step.steady, scale, brightening)
    codes = temporal_filter.codes_apart(target / white, grid / white, now)
    grid_moves = ~step.steady | (codes > frame_analysis.coarseness(display))
    grid = jnp.where(
        grid_moves, temporal_filter.step_towards(target, grid, codes, step.steady), grid
    )
    grid = jnp.fmax(jnp.where(step.is_cut, target, grid), LEAST_GAIN * share)

    brightest = coding.peak(pixels)
    proposed = temporal_filter.gains_of(grid, tiling.whole(pixels, tiling.zoom(pixels.shape)))
    proposed = panel.bounded(proposed, brightest, share, peak)
    # After the peak has fallen, a highlight starts from what can still be shown.
    previous = jnp.minimum(previous, panel.ceiling(peak, share, peak) / brightest)
    limit = 1 + temporal_filter.one_code(jnp.minimum(previous * brightest / white, 1.0))
    is_held = step.change.still & step.steady & (brightest > 0) & (previous > 0)
    gains = jnp.where(is_held, jnp.clip(proposed, previous / limit, previous * limit), proposed)
    return _Plan(Gains(grid, gains, costliest), white, grid_moves, (gains != proposed).any())


def _scale_to_budget(
    grid: jax.Array, now: tiling.Tile, share: jax.Array, display: Display
) -> jax.Array:
    """Returns the factor at which a grid uses its share, by Newton's method on logarithms."""
    gains = temporal_filter.gains_of(grid, now)

    def used_at(scale: jax.Array) -> jax.Array:
        return temporal_filter.share_used(scale * gains, now.pixels, share, display)

    def improve(_: int, scale: jax.Array) -> jax.Array:
        used, slope = jax.jvp(used_at, (scale,), (scale,))
        return scale * (share / used) ** jnp.minimum(used / jnp.abs(slope), 2.0)

    scale = jax.lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.float32(1))
    return jnp.where(jnp.isfinite(scale) & _differs(scale, 1.0), scale, 1.0)


def _white(
    step: Step, given: _Input, plan: _Plan, wanted: jax.Array, last: Peak, display: Display
) -> Peak:
    white = peak_follower.update(
        last._replace(light=jnp.where(plan.white > _OVERSHOOT, 1.0, plan.white)),
        wanted,
        step,
        display,
        robust_at_cut=False,
    )
    return white._replace(light=jnp.maximum(_allowed(white.light, given, display), LEAST_GAIN))


def _allowed(light: jax.Array, given: _Input, display: Display) -> jax.Array:
    """Returns `light` for the brightest pixel, or what the panel's bounds put in its place."""
    peak = jnp.maximum(given.peak, LEAST_GAIN)
    return peak * panel_of(display).bounded(light / peak, peak, given.share, peak)


def _restoration(step: Step, given: _Input, last: Restoration, display: Display) -> Restoration:
    if not step.restores_color:
        return last
    now = Restoration(step.conditions.restore_color, step.conditions.background, given.share)
    now = chroma.for_image(
        now, changes.mean(coding.luminance(given.pixels)), given.milliwatts, display
    )

    def slewed(old: jax.Array, new: jax.Array, scale: Any) -> jax.Array:
        reach = RESTORATION_STEP * scale
        return jnp.where(step.steady, jnp.clip(new, old - reach, old + reach), new)

    scale = last.background + now.background + given.share / 10
    return now._replace(
        background=slewed(last.background, now.background, scale / 2),
        blueness=slewed(last.blueness, now.blueness, 1.0),
    )


def _factor_on_changes(
    frame: jax.Array,
    brightness: jax.Array,
    is_held: jax.Array,
    given: _Input,
    budget_mw: jax.Array,
    display: Display,
) -> jax.Array:
    """Returns how to dim the changed pixels to make a frame fit, or 1 if they would be too dark."""
    panel = panel_of(display)
    drawn = panel.milliwatts([brightness * plane for plane in panel.decode(frame)])
    original = panel.milliwatts(panel.visible(coding.planes(given.pixels)))
    held_mw, changed_mw = changes.mean(is_held * drawn), changes.mean(~is_held * drawn)
    # Where gains cost nothing, dimming would save nothing.
    factor = panel.priced((budget_mw - held_mw) / changed_mw, 1.0)
    least_mw = DARKEST_CHANGE * given.share * changes.mean(~is_held * original)
    return jnp.where((held_mw > 0) & (factor < 1) & (factor * changed_mw > least_mw), factor, 1.0)


def _brightness(
    step: Step, kept: jax.Array, fitting: jax.Array, has_still: jax.Array, unused_seconds: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the brightness, given the most that fits, and for how long it has been too low."""
    is_low = kept < _ENOUGH * fitting
    unused_seconds = jnp.where(is_low & has_still, unused_seconds + step.seconds, 0.0)
    risen = kept - jnp.expm1(-step.seconds / _UNUSED_SECONDS) * (fitting - kept)
    wanted = jnp.select(
        [step.is_cut, ~has_still, unused_seconds > _UNUSED_SECONDS],
        [fitting, jnp.maximum(kept, _ENOUGH * fitting), risen],
        kept,
    )
    brightness = jnp.minimum(wanted, fitting)
    return jnp.where(brightness > _OFF, brightness, 0.0), unused_seconds


def _largest(
    measure: Callable[[jax.Array], jax.Array], start: jax.Array, most: jax.Array, allowed: jax.Array
) -> jax.Array:
    return jnp.asarray(search.largest_scale(measure, start, most, allowed, TRACED))


def _pooled_mw(linear_rgb: Any, display: Display) -> jax.Array:
    panel = panel_of(display)
    return panel.accumulate(jnp.float32(0), panel.milliwatts(linear_rgb), linear_rgb[0].size)


def _differs(a: jax.Array, b: Any) -> jax.Array:
    return jnp.abs(a - b) > _ROUNDING * b
