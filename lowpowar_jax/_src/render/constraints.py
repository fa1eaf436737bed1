"""What is done to a method's gains so that they cannot spoil the picture, in the order it is done.

    1. `lift_shadows`            no shadow falls far below uniform dimming
    2. `keep_text_legible`       nor does light text on a flat label
    3. `fade_near_full_power`    the mapping ends in the original
    4. `color_floor.apply`       coloured objects stay bright, if colour is restored
    5. `keep_highlights`         highlights keep their shading, where light is free
    6. `limit_flicker`           still pixels of a stream move by under a code
    7. `gains.clip_gain`         no channel passes the top code
    8. `limit_color_flicker`     as 6, for each channel, once colour has been restored

The first four take gains relative to uniform dimming's, and depend only on a place and a luminance.
So the student applies them to its grid; the teacher has the first three in its objective. The
renderer applies the rest to each pixel, whatever the method.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.light import costs
from lowpowar_jax._src.light.color import Planes
from lowpowar_jax._src.light.display import Display

SHADOW_FLOOR = 0.35  # Shadows look crushed below a quarter.
_SHADOW_KNEE = 0.25  # On each side of the floor. Codes are steepest there.
# In root luminance. The straight edge of a large panel is at most 0.14 above its base.
_TEXT_ABOVE_BASE = (0.17, 0.27)
_MIN_TEXT_GAIN = 0.92
_FADE_FROM_POWER = 0.9  # The most that the student is trained for, unless light is free.
# A highlight's distance from the peak stays between these multiples of the original's. The first
# keeps its shading, and the second keeps white at the peak, which sets the power.
MIN_HIGHLIGHT_SLOPE, MAX_HIGHLIGHT_SLOPE = 0.3, 3.0
_TINY = 1e-9


class FlickerLimits(NamedTuple):
    """Each pixel's least and greatest gain, and the same for its light if colour is restored.

    Below a scale of `last_scale` the least give way, so that any budget can be met.
    """

    gains: tuple[jax.Array, jax.Array]
    light: list[tuple[jax.Array, jax.Array]] | None
    last_scale: jax.Array

    def clip(
        self, value: jax.Array, bounds: tuple[jax.Array, jax.Array], scale: ArrayLike
    ) -> jax.Array:
        return jnp.clip(value, bounds[0] * jnp.minimum(scale / self.last_scale, 1.0), bounds[1])


def lift_shadows(gains: jax.Array) -> jax.Array:
    """Applies the floor with a soft knee, so that a shadow does not race to it and stop dead."""
    knee = jax.nn.relu(_SHADOW_KNEE - jnp.abs(gains - SHADOW_FLOOR)) ** 2 / (4 * _SHADOW_KNEE)
    return jnp.maximum(gains, SHADOW_FLOOR) + knee


def keep_text_legible(gains: jax.Array, above_base: ArrayLike, photo_share: jax.Array) -> jax.Array:
    """Keeps light text on a flat label about as bright as under dimming.

    The curve for a frame of photos darkens highlights, and its detail layer wins them back. A flat
    region has that curve but no detail layer.
    """
    is_text = (1 - photo_share) * ramp(above_base, *_TEXT_ABOVE_BASE)
    return gains + is_text * jax.nn.relu(_MIN_TEXT_GAIN - gains)


def fade_near_full_power(gains: jax.Array, power: ArrayLike, display: Display) -> jax.Array:
    """Fades the gains out, because in deep shadow even a slight detail weight is a large gain."""
    if costs.has_free_light(display):
        return gains
    return 1 + ramp(power, 1.0, _FADE_FROM_POWER) * (gains - 1)


def keep_highlights(
    gains: jax.Array,
    brightest: jax.Array,
    power: ArrayLike,
    image_peak: ArrayLike,
    display: Display,
) -> jax.Array:
    """Bounds the gains of pixels with that `brightest` channel. Where light costs, it need not.

    In a stream `image_peak` may lag, and what is above it is dimmed uniformly.
    """
    if not costs.has_free_light(display):
        return gains
    brightest = jnp.minimum(brightest, image_peak)
    least, most = (
        _highlight(slope, brightest, power, image_peak, display) / (brightest + _TINY)
        for slope in (MAX_HIGHLIGHT_SLOPE, MIN_HIGHLIGHT_SLOPE)
    )
    return jnp.clip(gains, least, most)


def ceiling(
    brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike, display: Display
) -> ArrayLike:
    """Returns the most light that the constraints leave in a pixel's `brightest` channel."""
    if not costs.has_free_light(display):
        return 1.0
    return _highlight(MIN_HIGHLIGHT_SLOPE, brightest, power, image_peak, display)


def limit_flicker(gains: jax.Array, scale: ArrayLike, limits: FlickerLimits | None) -> jax.Array:
    """Returns `scale * gains` within the limits."""
    return limits.clip(gains * scale, limits.gains, scale) if limits else gains * scale


def limit_color_flicker(light: Planes, scale: ArrayLike, limits: FlickerLimits | None) -> Planes:
    """With restored colour a gain tells little of the codes, so each channel is limited too."""
    if not (limits and limits.light):
        return light
    return [limits.clip(*pair, scale) for pair in zip(light, limits.light, strict=True)]


def _highlight(
    slope: float, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike, display: Display
) -> jax.Array:
    below_peak = jax.nn.relu(1 - brightest / jnp.maximum(image_peak, _TINY))
    return costs.affordable_peak(display, power, image_peak) * (1 - slope * below_peak)
