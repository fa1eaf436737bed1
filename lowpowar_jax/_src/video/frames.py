"""Maps one frame of a stream: filters the gains, and hands them to the renderer that stills use."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.color import Planes, brightest_channel, clip_gain
from lowpowar_jax._src.light.display import Display, panel_of, pixel_mw
from lowpowar_jax._src.render import constraints, exposure, renderer, tiling
from lowpowar_jax._src.render.constraints import FlickerLimits
from lowpowar_jax._src.render.exposure import Exposure, Survey
from lowpowar_jax._src.render.plans import Plan, constant
from lowpowar_jax._src.render.renderer import Rendered
from lowpowar_jax._src.student import gain_grids
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import changes, overlays, peak_follower, temporal_filter
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.temporal_filter import Pace, Tones

# Changed pixels pay for an excess until their gain is halved. Beyond that, the whole frame dims.
_MIN_CHANGED_SCALE = 0.5
_EXPOSURE_RATE = 0.4  # The least share of the way in a frame, while the levels move anyway.
_REANALYSE_ABOVE = 0.002  # Of the frame, replaced at once: more than a cursor.
# A thin overlay may raise the peak only while the picture's levels stay this many codes apart.
_THIN_OVERLAY_STEP, _THIN_SHARE = 32.0, 0.05  # And it is thin up to this share of the lit pixels.
_CODES_PER_NOISE = 3  # Output codes for each code of noise in the input: more than colour gives.
_AT_TOP = 0.999
_ROUNDING = 2e-6  # Of float32, in two sums of the same pixels.
_NO_LIMIT = 1e30
_TINY = 1e-9


class Step(NamedTuple):
    """A packed frame to map, its power, and its conditions now and at the last frame."""

    weights: Weights | None
    pixels: jax.Array
    original_mw: jax.Array
    pace: Pace
    conditions: Conditions
    last_conditions: Conditions
    restores_color: bool
    display: Display


class Memory(NamedTuple):
    """What one frame's mapping hands to the next.

    Attributes:
      pixels: the packed input, without changes that were too small to show.
      tones, exposure: as filtered. The exposure's scale is the one that was used.
      usage: that scale, over the one that would have met the budget if nothing were rounded.
      gains: `(height, width)`, as they were shown, before the brightness.
      frame, brightness: what the panel was sent.
    """

    pixels: jax.Array
    overlay: overlays.Overlay
    peak: peak_follower.Peak
    tones: Tones
    exposure: Exposure
    usage: jax.Array
    gains: jax.Array
    frame: jax.Array
    brightness: jax.Array


def init(sides: tuple[int, ...], display: Display) -> Memory:
    def blank() -> tuple[object, jax.Array]:
        black = jnp.zeros((*sides, 3), jnp.uint8)
        survey = exposure.survey(black, Plan(constant(1.0)), 1.0, display, None)
        chosen = exposure.expose(survey.summary())
        return chosen.analysis, renderer.encode(chosen.scale, survey, chosen)[1][0]

    analysis, frame = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(blank))
    one = jnp.float32(1)
    return Memory(
        pixels=jnp.zeros(sides, jnp.int32),
        overlay=overlays.init(),
        peak=peak_follower.init(sides),
        tones=Tones(
            jnp.ones((2, *temporal_filter.GRID), jnp.float32), Restoration(*[one] * 4), one
        ),
        exposure=Exposure(one, one, None, analysis),
        usage=one,
        gains=jnp.zeros(sides, jnp.float32),
        frame=frame,
        brightness=one,
    )


def advance(step: Step, last: Memory) -> tuple[Rendered, Memory]:
    """Returns the result, as single tiles. Its target is the still one at the followed peak."""
    display, pace = step.display, step.pace
    steadied = _without_noise(step, last.pixels)
    brightest = coding.peak(steadied)
    must_follow = pace.is_afresh | pace.is_held
    overlay = overlays.update(last.overlay, brightest, pace.seconds, must_follow)
    peak, pixels, original_mw, correction = last.peak, steadied, step.original_mw, jnp.float32(1)
    if display.brightness_control:
        peak = _follow_peak(last.peak, brightest, overlay, step)
        pixels = coding.from_planes(_clipped(steadied, peak.light), jnp.int32)
        # The budget is that of the true input, up to the followed peak.
        original_mw = dynamic_mw(_clipped(step.pixels, peak.light), display)
        correction = original_mw / (dynamic_mw(coding.planes(pixels), display) + _TINY**2)
        correction = jnp.where(abs(correction - 1) < _ROUNDING, 1.0, correction)
    share, last_share = (x.share(original_mw) for x in (step.conditions, step.last_conditions))
    brightening = jnp.maximum(share, _TINY) / jnp.maximum(last_share, _TINY)
    last = _brightened(last, brightening, display)
    wanted = Restoration(step.conditions.restore_color, step.conditions.background, share)
    target = temporal_filter.target(
        step.weights, pixels, peak.light, original_mw, wanted, step.restores_color, display
    )
    few = temporal_filter.sample(pixels)
    histogram = overlays.histogram(few)

    tones = last.tones._replace(grids=last.tones.grids[: len(target.grids)])
    dimming = share / (last.exposure.scale * last.exposure.white + _TINY)
    overlaid = overlays.with_own_gains(tones.grids, overlay.beneath, histogram, dimming)
    has_ended = last.overlay.is_present & ~overlay.is_present
    tones = tones._replace(grids=jnp.where(has_ended, overlaid, tones.grids))
    codes = temporal_filter.codes_apart(tones.grids, target.grids, few, last.exposure.scale)
    rate = temporal_filter.rate(codes, pace, overlay.is_present, display)
    tones = temporal_filter.blend(tones, target, rate)

    grids = jnp.where(overlay.is_present, overlaid, tones.grids)
    gain = jax.tree_util.Partial(gain_grids.slice_patch, grids)
    plan = Plan(gain, tiling.zoom(pixels.shape), keeps_highlights=step.weights is not None)
    restoration = wanted if step.restores_color else None
    survey = exposure.survey(
        coding.unpacked(pixels), plan, correction * share, display, restoration, tones.peak
    )
    has_risen = peak.light > last.peak.light
    follows = jnp.where((rate > 0) | (brightening != 1), jnp.maximum(rate, _EXPOSURE_RATE), 0.0)
    last = last._replace(overlay=overlay, tones=tones)
    if display.brightness_control:
        rendered, memory = _fit_brightness(step, survey, last, jnp.where(has_risen, 1.0, follows))
    else:
        rendered, memory = _fit_gains(step, survey, last, brightening)

    picture = overlays.Picture(overlay.light, histogram, peak.light, memory.exposure.scale)
    beneath = temporal_filter.blend(overlay.beneath, picture, 1.0 - overlay.is_present)
    return rendered, memory._replace(
        pixels=steadied,
        overlay=overlay._replace(beneath=beneath),
        peak=peak,
        tones=tones._replace(grids=jnp.broadcast_to(tones.grids, (2, *temporal_filter.GRID))),
        exposure=memory.exposure._replace(restoration=None),
    )


def dynamic_mw(linear_rgb: Planes, display: Display) -> jax.Array:
    milliwatts = pixel_mw(display, panel_of(display).visible(linear_rgb))
    return jnp.float32(costs.add_tile(display, 0.0, milliwatts, milliwatts.size))


def _fit_gains(
    step: Step, survey: Survey, last: Memory, brightening: jax.Array
) -> tuple[Rendered, Memory]:
    """Meets the budget with a scale that rises slowly. Still pixels keep up as fast as they may."""
    (tile,), terms = survey.tiles, survey.terms
    chosen = _with_filtered_color(exposure.expose(survey.summary()), last.tones, step)
    lowest = _MIN_CHANGED_SCALE * chosen.scale + _TINY
    limits = _flicker_limits(step, tile.pixels, last, brightening, step.pace.is_steady, lowest)
    milliwatts = pixel_mw(step.display, coding.image_planes(tile.pixels))
    least_mw = changes.mean(constraints.limit_flicker(tile.gains, lowest, limits) * milliwatts)
    # The last usage tells how much rounding and colour take off the power.
    budget_mw = jnp.maximum(last.usage, 1.0) * terms.power * survey.totals.original_mw
    can_hold = step.pace.is_steady & (least_mw <= budget_mw)
    limits = _flicker_limits(step, tile.pixels, last, brightening, can_hold, lowest)

    step_up = temporal_filter.one_code(terms.power)
    most = step_up * jnp.maximum(last.exposure.scale, last.usage * chosen.scale)
    most = jnp.where(last.overlay.is_present, last.overlay.beneath.scale, most)
    most = jnp.where(step.pace.is_afresh, _NO_LIMIT, most)
    found = renderer.fit_gains(survey, chosen, most, limits)
    gains = constraints.limit_flicker(tile.gains, found.scale, limits)
    # What changed pixels alone gave up is no reason for the rest to follow.
    scale = jnp.where(can_hold, jnp.maximum(found.scale, chosen.scale / step_up), found.scale)
    scale = jnp.minimum(scale, most)
    return renderer.finish(found.result, 1.0, found.used, survey), last._replace(
        exposure=chosen._replace(scale=jnp.float32(scale)),
        usage=jnp.float32(jnp.where(chosen.scale > 0, scale / (chosen.scale + _TINY), 1.0)),
        gains=clip_gain(gains, brightest_channel(coding.image_planes(tile.pixels))),
        frame=found.result[0],
    )


def _fit_brightness(
    step: Step, survey: Survey, last: Memory, follows: jax.Array
) -> tuple[Rendered, Memory]:
    """Goes that share of the way to the still exposure, and fits the brightness to it."""
    (tile,), display, panel = survey.tiles, step.display, panel_of(step.display)
    if costs.has_free_light(display):  # The budget fixes the peak, so there is no choice.
        follows = jnp.float32(1)

    def analyse() -> object:
        new, old = renderer.choose_exposure(survey).analysis, last.exposure.analysis
        kept = panel.update_analysis(old, new)
        return temporal_filter.blend(kept, temporal_filter.blend(old, new, follows), follows > 0)

    is_stale = (follows > 0) | (step.pace.change.replaced > _REANALYSE_ABOVE)
    if jax.sharding.get_abstract_mesh().manual_axes:
        # In a `shard_map`, JAX cannot batch a `cond` that uses constants.
        analysis = jax.tree.map(
            lambda new, old: jnp.where(is_stale, new, old), analyse(), last.exposure.analysis
        )
    else:
        analysis = jax.lax.cond(is_stale, analyse, lambda: last.exposure.analysis)
    still = exposure.scale_and_white(survey.totals, survey.terms.power, display)
    scale, white = temporal_filter.blend(tuple(last.exposure[:2]), still, follows)
    chosen = _with_filtered_color(Exposure(scale, white, None, analysis), last.tones, step)

    rescaling, never = scale / (last.exposure.scale + _TINY), jnp.float32(_TINY)
    limits = _flicker_limits(step, tile.pixels, last, rescaling, step.pace.is_steady, never)
    frames = renderer.encode(scale, survey, chosen, limits)[1]
    most = _most_brightness(step, frames[0], white, survey, last)
    brightness = jnp.minimum(renderer.fit_brightness(frames, survey, white).scale, most)
    used = renderer.frames_mw(brightness, frames, survey.terms)
    brightness = jnp.where(used > 0, brightness, 0.0)  # Or a frame that is all off would get 1.
    brightest = brightest_channel(panel.visible(coding.image_planes(tile.pixels)))
    return renderer.finish(frames, brightness, used, survey), last._replace(
        exposure=chosen,
        gains=clip_gain(constraints.limit_flicker(tile.gains, scale, limits), brightest),
        frame=frames[0],
        brightness=brightness,
    )


def _most_brightness(
    step: Step, frame: jax.Array, white: jax.Array, survey: Survey, last: Memory
) -> jax.Array:
    """Returns the brightness at which still pixels emit a code more than they did, on average."""
    display, power = step.display, survey.terms.power
    if costs.has_free_light(display):
        return costs.affordable_peak(display, power, survey.totals.original_peak)
    old, new = (brightest_channel(panel_of(display).decode(each)) for each in (last.frame, frame))
    is_compared = step.pace.change.still & (old < _AT_TOP)  # Clipped pixels may brighten.
    old_light, new_light = (changes.mean(is_compared * plane) for plane in (old, new))
    has_still = (old_light > 0) & (new_light > 0)
    kept = jnp.where(has_still, old_light / new_light, white / (last.exposure.white + _TINY))
    step_up = jnp.where(last.overlay.is_present, 1.0, temporal_filter.one_code(power))
    is_free = step.pace.is_afresh | (last.brightness <= 0)
    return jnp.where(is_free, 1.0, jnp.minimum(last.brightness * kept * step_up, 1.0))


def _flicker_limits(
    step: Step,
    pixels: jax.Array,
    last: Memory,
    rescaling: jax.Array,
    can_hold: jax.Array,
    last_scale: jax.Array,
) -> FlickerLimits:
    """Keeps still pixels within a code of the last frame's light, times `rescaling`."""
    panel, change, previous = panel_of(step.display), step.pace.change, rescaling * last.gains
    is_held = can_hold & change.still & (previous > 0)
    brightest = brightest_channel(panel.visible(coding.image_planes(pixels)))
    factor = temporal_filter.one_code(jnp.minimum(previous * brightest, 1.0))

    def bounds(where: jax.Array, least: jax.Array, most: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.where(where, least, 0.0), jnp.where(where, most, _NO_LIMIT)

    gains, light = bounds(is_held, previous / factor, previous * factor), None
    if step.restores_color and panel.shows_color:
        shown, reach = panel.decode(last.frame), (1 + _CODES_PER_NOISE * change.distance) / 255
        # What was clipped at the followed peak rises with it.
        is_held &= (brightest_channel(shown) < _AT_TOP) | (not step.display.brightness_control)
        codes = [color.linear_to_srgb(rescaling * plane) for plane in shown]
        light = [bounds(is_held, *map(color.srgb_to_linear, (x - reach, x + reach))) for x in codes]
    return FlickerLimits(gains, light, last_scale)


def _with_filtered_color(chosen: Exposure, tones: Tones, step: Step) -> Exposure:
    restoration = tones.restoration.relative_to(chosen.white) if step.restores_color else None
    return chosen._replace(restoration=restoration)


def _brightened(last: Memory, factor: jax.Array, display: Display) -> Memory:
    """Returns the last frame's state as it would be at the new power, which is followed at once."""
    grids, restoration, peak = last.tones
    tones = Tones(factor * grids, restoration._replace(power=factor * restoration.power), peak)
    if not display.brightness_control:
        return last._replace(tones=tones)
    scale, white = last.exposure.scale / factor, last.exposure.white * factor
    chosen = last.exposure._replace(scale=scale, white=white)
    return last._replace(tones=tones, exposure=chosen, brightness=factor * last.brightness)


def _without_noise(step: Step, last: jax.Array) -> jax.Array:
    """Keeps pixels whose change is far too small to show, but could flip a level."""
    noise = int(min(temporal_filter.coarseness(step.display) / 2, changes.CODEC_NOISE))
    if not noise:
        return step.pixels
    is_noise = changes.distance(last, step.pixels) <= noise
    return jnp.where(is_noise & ~(step.pace.is_afresh | step.pace.is_held), last, step.pixels)


def _follow_peak(
    last: peak_follower.Peak, brightest: jax.Array, overlay: overlays.Overlay, step: Step
) -> peak_follower.Peak:
    beneath, lit = overlay.beneath, changes.mean(brightest > 0) + _TINY
    # Nor may a step pass the picture's mean, or a dark scene would sink below the first level.
    widest = jnp.minimum(_THIN_OVERLAY_STEP * beneath.peak, 255 * beneath.histogram.sum() / lit)
    limit = widest / temporal_filter.coarseness(step.display)
    is_thin = changes.mean(brightest > jnp.maximum(limit, beneath.peak)) < _THIN_SHARE * lit
    return peak_follower.update(
        last,
        brightest,
        step.pace.seconds,
        limit=jnp.where(overlay.is_present & is_thin, limit, 1.0),
        is_moving=step.pace.change.is_widespread,
        is_afresh=step.pace.is_afresh,
    )


def _clipped(pixels: jax.Array, peak: jax.Array) -> Planes:
    """Returns the pixels' light, with that of brighter ones scaled down to the peak."""
    linear_rgb = coding.stored_planes(pixels)
    gains = jnp.minimum(peak / jnp.maximum(brightest_channel(linear_rgb), _TINY), 1.0)
    return [gains * plane for plane in linear_rgb]
