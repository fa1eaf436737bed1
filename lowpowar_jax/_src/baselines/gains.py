"""What the baselines share: luma, the gain that changes it, and the power that results.

`light` is `(..., height, width, 3)` linear sRGB. `luma` is its sRGB-encoded luminance, in [0, 1].
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.color import clip_gain
from lowpowar_jax._src.light.display import Display

_DARKEST = 1e-7
_BISECTIONS = 16


def luma(light: jax.Array) -> jax.Array:
    return color.linear_to_srgb(color.luminance(light))


def between_luminances(before: jax.Array, after: jax.Array) -> jax.Array:
    """Returns the factor on linear RGB that turns one luminance into the other."""
    return jnp.maximum(after, 0.0) / jnp.maximum(before, _DARKEST)


def between_lumas(before: jax.Array, after: jax.Array) -> jax.Array:
    return between_luminances(color.srgb_to_linear(before), color.srgb_to_linear(after))


def power_fraction(light: jax.Array, gain: jax.Array, display: Display) -> jax.Array:
    """Returns the share of each image's dynamic power that is left, with no channel past 1."""
    limited = clip_gain(gain, light.max(-1))
    return display.dynamic_mw(limited[..., None] * light) / (display.dynamic_mw(light) + 1e-12)


def bisect(
    fits: Callable[[jax.Array], jax.Array], fitting: ArrayLike, failing: ArrayLike
) -> jax.Array:
    """Returns the value nearest to `failing` that still fits, or `fitting` if none does."""

    def halve(_: int, ends: jax.Array) -> jax.Array:
        middle = ends.mean()
        return ends.at[jnp.where(fits(middle), 0, 1)].set(middle)

    return jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.array([fitting, failing], jnp.float32))[0]
