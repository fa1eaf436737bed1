"""What light costs on a display. The methods and the renderer ask this, and never the panel's kind.

Light is linear, with the display's peak at 1. `power` is the budget, as a fraction of the image's
dynamic power, and `image_peak` is the brightest channel of its brightest pixel.
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import largest_of, total_of
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.color import Planes
from lowpowar_jax._src.light.display import Display, panel_of, pixel_mw
from lowpowar_jax._src.light.power import scale_to_power

_DARKEST_PEAK = 1e-9


def has_free_light(display: Display) -> bool:
    """Says whether light below the peak is free, so that a mapping helps at full power too."""
    return panel_of(display).power_follows_peak


def add_tile(
    display: Display,
    so_far: ArrayLike,
    milliwatts: jax.Array,
    pixel_count: ArrayLike,
    gains: jax.Array | None = None,
) -> jax.Array:
    """Returns an image's power so far, with that of one more `(h, w)` tile, times any `gains`."""
    if has_free_light(display):
        return jnp.maximum(so_far, largest_of(milliwatts if gains is None else gains * milliwatts))
    if gains is None:
        return total_of(milliwatts) / pixel_count + so_far
    by_row = jnp.einsum("yx,yx->y", milliwatts, gains, precision="highest")
    return by_row.sum() / pixel_count + so_far


def power_shares(display: Display) -> list[ArrayLike]:
    """Returns each primary's share of the power of white, or of its luminance if that is equal."""
    panel = panel_of(display)
    if panel.power_follows_peak or not panel.shows_color:
        return list(color.REC709)
    milliwatts = panel.milliwatts(list(jnp.eye(3, dtype=jnp.float32)))
    return list(milliwatts / milliwatts.sum())


def relative_cost(display: Display, linear_rgb: Planes) -> jax.Array:
    """Returns light with each channel weighted by its share of the power, so white is 1."""
    red, green, blue = power_shares(display)
    return linear_rgb[0] * red + linear_rgb[1] * green + linear_rgb[2] * blue


def paid_gain(display: Display, gain: jax.Array, dimming: ArrayLike) -> jax.Array:
    """Returns the gains that decide the power. Where light is free, those are uniform dimming's."""
    return jnp.full_like(gain, dimming) if has_free_light(display) else gain


def affordable_peak(display: Display, power: ArrayLike, image_peak: ArrayLike) -> jax.Array:
    """Returns the grey that draws `power` times as much as one at the image's peak."""
    peak = jnp.maximum(image_peak, _DARKEST_PEAK)

    def fraction(scale: jax.Array) -> jax.Array:
        return pixel_mw(display, [scale * peak] * 3) / pixel_mw(display, [peak] * 3)

    return peak * scale_to_power(fraction, jnp.asarray(power, peak.dtype), display.power_model)
