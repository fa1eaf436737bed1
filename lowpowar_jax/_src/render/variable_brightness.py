"""Meets the budget with a panel's global brightness, so that the frame can use all its codes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.sums import total_of
from lowpowar_jax._src.light import chroma, coding, color
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.gains import brightest_channel, clip_gain
from lowpowar_jax._src.light.panels.emissive import Sample, Statistics
from lowpowar_jax._src.render import patches, search
from lowpowar_jax._src.render.jobs import Fitted, Job, Part, Runner

_ZERO = np.float32(0)
# A frame that uses less of the budget than this at full brightness has its shadows lifted.
_ENOUGH = 0.985
# But not if that lights a dark background, and the rest must then dim below this to pay for it.
_LEAST_BRIGHTNESS = 0.7
_LIFTS = 8


class _Totals(NamedTuple):
    statistics: Statistics
    mean_luminance: Any


class _Survey(NamedTuple):
    """A tile's packed pixels, gains and positions, and the totals of all the tiles so far."""

    pixels: jax.Array
    gains: jax.Array
    positions: tuple[jax.Array, jax.Array]
    totals: _Totals


class _Lifted(NamedTuple):
    """The lifts tried, the last acceptable frame, and whether to try another."""

    tried: Any
    frames: list[jax.Array]
    is_short: Any


def fit(job: Job, display: Display, run: Runner) -> Fitted:
    """Returns the finished tiles, as `frame` and as `image`, the brightness and the powers."""
    totals, surveys = _Totals(Statistics(_ZERO, _ZERO, _ZERO, _ZERO), _ZERO), []
    for part in job.parts:
        surveys.append(run.step(_survey)(totals, part, job.pixel_count, display))
        totals = surveys[-1].totals
    surveys = [survey._replace(totals=totals) for survey in surveys]
    job, original_mw = job._replace(parts=[]), run.xp.asarray(totals.statistics.original_mw)
    # At full power an image that is left as it is must count as fitting.
    budget_mw = run.xp.where(job.power < 1, search.SAFETY * job.power, 1.0) * original_mw
    like = np.zeros((), surveys[0].pixels.dtype)

    def render(lift: Any, job: Job, surveys: list[_Survey]) -> tuple[list[jax.Array], Any]:
        analysis, white = run.step(_analyse)(job, surveys[0].totals, lift, display)
        return [run.step(_frame)(each, job, analysis, display) for each in surveys], white

    def drawn_mw(brightness: Any, frames: list[jax.Array]) -> Any:
        total = _ZERO
        for frame in frames:
            total = run.step(_add_frame_mw)(total, frame, brightness, job.pixel_count, display)
        return total

    def pictures(brightness: Any, frames: list[jax.Array]) -> tuple[list[jax.Array], Any]:
        tiles, total = [], _ZERO
        for frame in frames:
            tile, total = run.step(_picture)(
                total, frame, brightness, like, job.pixel_count, display
            )
            tiles.append(tile)
        return tiles, total

    def largest(measure: Callable[..., Any], start: Any, most: Any, allowed: Any) -> Any:
        """The search has no gradient, so its answer takes that of `start`."""
        fixed, first, most, allowed = run.stop_gradient((frames, start, most, allowed))
        found = search.largest_scale(lambda scale: measure(scale, fixed), first, most, allowed, run)
        return found + (start - first)

    frames, white = render(np.float32(1), job, surveys)
    if (most_lift := panel_of(display).most_lift) > 1:
        *fixed, wanted_mw = run.stop_gradient((job, surveys, budget_mw))
        frames = least_lifted(
            frames,
            lambda share: render(most_lift**share, *fixed)[0],
            lambda frames: run.xp.asarray(drawn_mw(np.float32(1), frames)) / (wanted_mw + 1e-30),
            run,
        )
    brightness = largest(drawn_mw, run.xp.asarray(white), np.float32(1), budget_mw)
    # The picture is rounded a second time, and must fit the budget too.
    shown = largest(lambda *x: pictures(*x)[1], brightness, brightness, budget_mw)
    return Fitted(
        pictures(shown, frames)[0],
        drawn_mw(brightness, frames),
        original_mw,
        [run.step(_unpacked)(frame, display) for frame in frames],
        brightness,
    )


def least_lifted(
    frames: list[jax.Array],
    render: Callable[[Any], list[jax.Array]],
    used: Callable[[list[jax.Array]], Any],
    run: Runner,
) -> list[jax.Array]:
    """Lifts the shadows, in growing steps, until the frame can use its budget at full brightness.

    A finer search would stop where half of a flat background has turned on.
    """

    def lift(last: _Lifted) -> _Lifted:
        tried = run.xp.float32(last.tried + 1)
        lifted = render((tried / _LIFTS) ** 2)
        share = used(lifted)
        pairs = zip(lifted, last.frames, strict=True)
        kept = [run.xp.where(_LEAST_BRIGHTNESS * share <= 1, *pair) for pair in pairs]
        return _Lifted(tried, kept, (share < _ENOUGH) & (tried < _LIFTS))

    first = _Lifted(_ZERO, frames, used(frames) < _ENOUGH)
    return run.while_loop(lambda last: last.is_short, lift, first).frames


def _survey(totals: _Totals, part: Part, pixel_count: Any, display: Display) -> _Survey:
    panel, patch = panel_of(display), patches.patch_of(part.tile)
    gains = part.gain(patch).astype(jnp.float32)
    linear_rgb = panel.visible(coding.planes(patch.pixels))
    milliwatts, brightest = panel.milliwatts(linear_rgb), brightest_channel(linear_rgb)
    before = totals.statistics
    statistics = Statistics(
        panel.accumulate(before.original_mw, milliwatts, pixel_count),
        panel.accumulate(before.mapped_mw, clip_gain(gains, brightest) * milliwatts, pixel_count),
        jnp.maximum(before.original_peak, brightest.max()),
        jnp.maximum(before.mapped_peak, (gains * brightest).max()),
    )
    mean_luminance = totals.mean_luminance + total_of(color.weigh(*linear_rgb)) / pixel_count
    totals = _Totals(statistics, mean_luminance)
    return _Survey(patch.pixels, gains, (patch.rows, patch.columns), totals)


def _analyse(job: Job, totals: _Totals, lift: jax.Array, display: Display) -> tuple[Any, jax.Array]:
    """Returns the panel's analysis of the image, and the light that the top code stands for."""
    panel, patch = panel_of(display), patches.patch_of(job.probe.tile)
    factor, white = panel.exposure(totals.statistics, job.power)
    gains = job.probe.gain(patch).astype(jnp.float32) * factor / white
    sample = Sample(coding.planes(patch.pixels), gains, patch.rows, patch.columns)
    return panel.analyse(sample, lift, job.adapts), white


def _frame(survey: _Survey, job: Job, analysis: Any, display: Display) -> jax.Array:
    panel, (statistics, mean_luminance) = panel_of(display), survey.totals
    factor, white = panel.exposure(statistics, job.power)
    restoration = job.restoration
    if restoration:
        restoration = chroma.for_image(restoration, mean_luminance, statistics.original_mw, display)
        restoration = restoration._replace(
            background=restoration.background / white, power=restoration.power / white
        )
    gains = survey.gains * factor / white
    light = patches.mapped_light(survey.pixels, gains, restoration, display, analysis)
    return panel.encode(light, survey.pixels.dtype, analysis, survey.positions)


def _add_frame_mw(
    so_far: jax.Array, frame: jax.Array, brightness: jax.Array, pixel_count: Any, display: Display
) -> jax.Array:
    panel = panel_of(display)
    milliwatts = panel.milliwatts([brightness * plane for plane in panel.decode(frame)])
    return panel.accumulate(so_far, milliwatts, pixel_count)


def _picture(
    so_far: jax.Array,
    frame: jax.Array,
    brightness: jax.Array,
    like: jax.Array,
    pixel_count: Any,
    display: Display,
) -> tuple[jax.Array, jax.Array]:
    """Returns sRGB of a tile's light, and `so_far` with its power added."""
    panel = panel_of(display)
    pixels = fusion_barrier(panel.picture(panel.decode(frame), brightness, like.dtype))
    milliwatts = panel.milliwatts(coding.planes(pixels))
    return coding.unpacked(pixels), panel.accumulate(so_far, milliwatts, pixel_count)


def _unpacked(frame: jax.Array, display: Display) -> jax.Array:
    return panel_of(display).unpacked(frame)
