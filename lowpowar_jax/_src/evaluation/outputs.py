"""Gives the output of a user's method what `tone_map` gives its own: colour, and the budget."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.light import chroma, coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.render import power_budget


class Mapped(NamedTuple):
    """`dimmed` is the share of the method's power that had to go for it to fit the budget."""

    image: np.ndarray
    dimmed: float = 0.0


def finish(
    image: np.ndarray,
    original: np.ndarray,
    power: float,
    ratio: float,
    restore_color: float,
    display: Display,
) -> Mapped:
    """Dims an output that is over budget, so that no method wins by spending more."""
    used, full = (power_budget.dynamic_mw(x, display) for x in (image, original))
    dimmed = 1 - power * full / used if used > power * full else 0.0
    if restore_color:
        restoration = chroma.Restoration(restore_color, 1 / ratio, power)
        image = np.asarray(_restored(image, original, 1 - dimmed, restoration, display))
        used = power_budget.dynamic_mw(image, display)
    if used > power * full:
        share = max(power * full / used, 1e-9)
        image = tone_map(image, share, method="uniform", display=display).image
    return Mapped(image, dimmed)


@functools.partial(jax.jit, static_argnames="display")
def _restored(
    image: jax.Array,
    original: jax.Array,
    scale: float,
    restoration: chroma.Restoration,
    display: Display,
) -> jax.Array:
    """Restores the colour of `scale * image`, at the same power."""
    light = scale * coding.decode(image)
    gain = (color.luminance(light) + 1e-7) / (coding.luminance(original) + 1e-7)
    # The method's own colours at the original's luminance, in case it changed them.
    planes = [light[..., channel] / gain for channel in range(3)]
    luminance, milliwatts = color.weigh(*planes), display.power_model(*planes)
    fitted = chroma.for_image(restoration, luminance.mean(), milliwatts.mean(), display)
    restored = jnp.stack(chroma.restored(planes, gain, fitted, display), -1)
    restored *= display.dynamic_mw(light) / (display.dynamic_mw(restored) + 1e-12)
    return coding.encode(restored.clip(0, 1), image.dtype)
