"""Gives back the colour that a background's white light takes away.

Colours are three planes of linear light, and every luminance is a share of the display's peak.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light import color

_TINY = 1e-9


class Restoration(NamedTuple):
    """How much to restore, from 0 to 1, over which background, and at which power fraction."""

    amount: ArrayLike
    background: ArrayLike
    power: ArrayLike


def restored(
    light: Sequence[jax.Array], gain: jax.Array, restoration: Restoration
) -> list[jax.Array]:
    """Returns `gain * light`, with each colour moved away from its own grey."""
    amount, background, power = restoration
    luminance = color.weigh(*light) + _TINY
    mapped = gain * luminance + _TINY
    seen = mapped + background
    lightness = jnp.minimum(luminance * (power + background) / seen, 1.0)
    extra = amount * jax.nn.relu(seen / mapped * jnp.exp(jnp.log(lightness + _TINY) / 3) - 1)
    high = jnp.maximum(jnp.maximum(light[0], light[1]), light[2])
    low = jnp.minimum(jnp.minimum(light[0], light[1]), light[2])
    tightness = jnp.maximum(
        (luminance - low) / (low + _TINY),
        gain * (high - luminance) / (jax.nn.relu(1 - gain * high) + _TINY),
    )
    extra *= jax.lax.rsqrt(1 + jnp.minimum(extra * tightness, 1e9) ** 2)
    return [gain * (plane + extra * (plane - luminance)) for plane in light]
