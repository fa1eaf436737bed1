"""Gives back the colour that a background's white light takes away. This is not in the paper.

Every luminance here is a share of the display's peak.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import color, costs
from lowpowar_jax._src.light.color import Planes
from lowpowar_jax._src.light.display import Display

# Blue costs the most power, so a blue that is made more saturated is also made darker.
MOST_DARKENING = 0.7  # Of its luminance above the floor.
DARKENING_FLOOR = 0.3  # Of the luminance that uniform dimming would leave it.
SHADOW_LUMINANCE = 0.04  # Below this a blue always darkens, as the background hides the change.
# Brighter blues darken only in a blue image: one whose luminance falls short of its power by these
# shares. A blue screen would otherwise dim its text, and a lone button would only fade.
BLUE_IMAGE = (0.04, 0.16)
KNEE = 0.4  # From 0 to 1. More restores more near a limit, and leaves fewer codes for a gradient.
PEAK_EASE = 0.15  # Of the peak. Within about this much of it, restoration eases off.
_TINY = 1e-9
_TO_RELATIVE_X_AND_Z = np.array([[0.4339, 0.3762, 0.1899], [0.0178, 0.1095, 0.8727]]).tolist()


class Restoration(NamedTuple):
    """How much to restore, from 0 to 1, over which background, and at which power fraction.

    `blueness` is the image's, from 0 to 1, as `for_image` sets it.
    """

    amount: ArrayLike
    background: ArrayLike
    power: ArrayLike
    blueness: ArrayLike = 1.0

    def relative_to(self, white: jax.Array) -> "Restoration":
        """Returns the same for a frame whose top code stands for that light."""
        return self._replace(background=self.background / white, power=self.power / white)


def is_restored(amount: ArrayLike) -> bool:
    """Checks `restore_color`. If it is known to be 0, nothing need be compiled for it."""
    known = isinstance(amount, int | float)
    if jnp.ndim(amount) or (known and not 0 <= float(amount) <= 1):  # type: ignore[arg-type]
        raise InputError(f"restore_color must be a number from 0 to 1, not {amount}")
    return not known or bool(amount)


def restoration(
    amount: ArrayLike, background_nits: ArrayLike, power: ArrayLike, display: Display
) -> Restoration | None:
    if not is_restored(amount):
        return None
    share = jnp.clip(jnp.asarray(amount, jnp.float32), 0.0, 1.0)
    return Restoration(share, background_share(background_nits, display), jnp.float32(power))


def for_image(
    restoration: Restoration, luminance: ArrayLike, milliwatts: ArrayLike, display: Display
) -> Restoration:
    """Sets `blueness` from the sums, or the means, of an image's luminance and power."""
    share = 1 - luminance * display.power_model(*jnp.ones(3, jnp.float32)) / (milliwatts + _TINY)
    start, end = BLUE_IMAGE
    return restoration._replace(blueness=jnp.clip((share - start) / (end - start), 0, 1))


def background_share(background_nits: ArrayLike, display: Display) -> jax.Array:
    """Returns the luminance of a background, given as that or as RGB, over the display's peak."""
    nits = jnp.asarray(background_nits, jnp.float32)
    if nits.shape not in ((), (3,)):
        raise InputError(f"background_nits must be a number or RGB, not of shape {nits.shape}")
    # Equation 1 takes the background as achromatic, so its luminance is all that counts.
    return (color.luminance(nits) if nits.ndim else nits) / display.peak_nits


def restored(
    linear_rgb: Planes, gain: jax.Array, restoration: Restoration, display: Display
) -> list[jax.Array]:
    """Moves colours away from grey, keeping their hue, to suit a later multiplication by `gain`.

    In full, they then have the original's CIELAB chroma for an eye adapted to the dimmed white.
    """
    amount, background, power, blueness = map(jnp.asarray, restoration)
    red, green, blue = linear_rgb
    luminance, gain = color.weigh(*linear_rgb) + _TINY, gain + _TINY
    excess_power = jax.nn.relu(costs.relative_cost(display, linear_rgb) - luminance)

    # CIELAB is concave, so a blue's chroma is judged between its grey and its strongest channel.
    intensity = luminance + 0.5 * excess_power
    seen = gain * intensity + background
    lightness = jnp.minimum(intensity * (power + background) / seen, 1.0)
    wanted = amount * jax.nn.relu(seen / (gain * intensity) * _cube_root(lightness) - 1)

    # Moving away from a lighter grey than its own makes a colour darker as well.
    bright = (luminance * (1 / SHADOW_LUMINANCE)) ** 4
    darkens = (1 + blueness * bright) / (1 + bright)
    darkening = excess_power * darkens * (background / (gain * luminance + background)) ** 2
    wanted, darkening = map(fusion_barrier, (wanted, darkening))  # Short loops run faster.
    grey = luminance + darkening

    # Each is one over the stretch that would reach a limit.
    low, high = (pick(pick(red, green), blue) for pick in (jnp.minimum, jnp.maximum))
    to_black = (grey - low) / (low + _TINY)
    # By the whole spread, and gently, or a colour at the peak would swing with the least change.
    headroom = jax.nn.relu(1 - gain * high)
    to_peak = gain * (high - low) * (headroom + PEAK_EASE) / (headroom * headroom + _TINY)
    above_floor = jax.nn.relu(1 - DARKENING_FLOOR * power / gain)
    to_floor = darkening / (MOST_DARKENING * luminance * above_floor + _TINY)
    to_limit = jnp.maximum(jnp.maximum(to_black, to_peak), to_floor)
    # A soft clip: limits are approached and never reached, so gradients of colour do not flatten.
    squared = jnp.minimum(wanted * to_limit, 1e8) ** 2
    stretch = wanted * jnp.sqrt((squared + KNEE) / (squared + KNEE + squared * squared))
    stretch = fusion_barrier(stretch)
    return [jax.nn.relu(plane + stretch * (plane - grey)) for plane in linear_rgb]


def cielab_chroma(linear_rgb: Planes) -> jax.Array:
    """Returns C*ab, for light whose white is 1."""

    def response(t: jax.Array) -> jax.Array:
        return jnp.where(t > (6 / 29) ** 3, _cube_root(t), t * (29 / 6) ** 2 / 3 + 4 / 29)

    x, z = (response(_mix(row, linear_rgb)) for row in _TO_RELATIVE_X_AND_Z)
    y = response(color.weigh(*linear_rgb))
    return jnp.sqrt((500 * (x - y)) ** 2 + (200 * (y - z)) ** 2 + 1e-4)


def _mix(weights: Sequence[ArrayLike], planes: Planes) -> jax.Array:
    return planes[0] * weights[0] + planes[1] * weights[1] + planes[2] * weights[2]


def _cube_root(value: jax.Array) -> jax.Array:
    return jnp.exp(jnp.log(jnp.maximum(value, _TINY)) / 3)
