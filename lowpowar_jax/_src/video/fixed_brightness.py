"""Maps a frame for a panel that has no brightness control, so that the codes meet the budget."""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import patches, tiling
from lowpowar_jax._src.video import changes, rate_control, temporal_filter
from lowpowar_jax._src.video.steps import Mapped, Step
from lowpowar_jax._src.video.temporal_filter import Gains


def advance(step: Step, last: Mapped, display: Display) -> Mapped:
    """Predicts gains, filters them in time, and fits the rounded pixels to the budget."""
    pixels, conditions, steady = step.pixels, step.conditions, step.steady
    milliwatts = display.power_model(*coding.planes(pixels))
    original_mw = changes.mean(milliwatts)
    share = conditions.share(original_mw)
    if step.is_auto:
        last = _brightened(last, step.brightening(original_mw), display)

    now = temporal_filter.sample(pixels)
    target = jnp.full_like(last.gains.grid, share)
    if step.weights is not None:
        target = temporal_filter.predicted(
            step.weights, pixels, share, conditions.background, display, step.restore_color
        )
        target = jnp.where(share < 1, temporal_filter.scaled_to(target, share, now, display), 1.0)
    target, costliest = temporal_filter.with_headroom(
        target, share, conditions.power, now, last.gains.costliest, steady, display
    )
    codes = temporal_filter.codes_apart(target, last.gains.grid, now)
    grid = temporal_filter.step_towards(target, last.gains.grid, codes, steady)
    grid = jnp.where(step.is_cut | (~steady & (share >= 1)), target, grid)
    grid = jnp.fmax(grid, temporal_filter.LEAST_GAIN)

    restoration = None
    if step.restores_color:
        restoration = chroma.for_image(
            chroma.Restoration(conditions.restore_color, conditions.background, share),
            changes.mean(coding.luminance(pixels)),
            original_mw,
            display,
        )
    fitted = rate_control.apply(
        rate_control.Frame(pixels, milliwatts, share, restoration),
        temporal_filter.gains_of(grid, tiling.whole(pixels, tiling.zoom(pixels.shape))),
        rate_control.Last(last.gains.applied, last.picture, step.change.distance),
        step.change.still,
        steady,
        display,
    )
    return last._replace(
        picture=fitted.output,
        frame=fitted.output,
        brightness=jnp.float32(1),
        dynamic_mw=fitted.dynamic_mw,
        original_mw=original_mw,
        gains=Gains(grid * fitted.factor, fitted.gains, costliest),
        is_settled=jnp.array(True),
    )


def _brightened(last: Mapped, factor: jax.Array, display: Display) -> Mapped:
    """Returns the last frame as it would be at the new power, for still pixels to stay near."""
    gains = last.gains._replace(grid=factor * last.gains.grid, applied=factor * last.gains.applied)
    return last._replace(picture=patches.emit(last.picture, factor, None, display), gains=gains)
