"""Gives the output of a user's method what `tone_map` gives its own: colour, and the budget."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.baselines.methods import ROUNDING
from lowpowar_jax._src.light import chroma, coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.metrics.pairs import visible_codes
from lowpowar_jax._src.render import renderer

_ROUNDING_CODES = 2  # The picture of a frame is rounded, and so is its peak.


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
    """Returns an output as the panel shows it, dimmed if it is over budget, for fairness."""
    used, full = (renderer.dynamic_mw(x, display) for x in (image, original))
    dimmed = 1 - power * full / used if used > power * full else 0.0
    if restore_color:
        restoration = chroma.Restoration(restore_color, 1 / ratio, power)
        image = np.asarray(_restored(image, original, 1 - dimmed, restoration, display))
        used = renderer.dynamic_mw(image, display)
    # A panel with a brightness control shows a frame, which may have only a few levels.
    if used > power * full or (display.brightness_control and used):
        share = np.clip(power * full / used, 1e-9, 1)
        method = ROUNDING if _is_frame(image, display) else "uniform"
        image = tone_map(image, share, method=method, display=display).image
    return Mapped(image, dimmed)


def _is_frame(image: np.ndarray, display: Display) -> bool:
    """Says whether a method has chosen the panel's levels itself, so that they must be kept."""
    if not display.brightness_control:
        return False
    rounded = tone_map(image, 1, method=ROUNDING, display=display).image
    before, after = (visible_codes(each, display).astype(int) for each in (image, rounded))
    return abs(before - after).max() <= _ROUNDING_CODES


@jax.jit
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
    milliwatts = display.dynamic_mw(jnp.stack(planes, -1))
    fitted = chroma.for_image(restoration, color.weigh(*planes).mean(), milliwatts, display)
    # Colours stay within the light that the panel's brightness gives, as they do in `tone_map`.
    white = light.max() + 1e-9 if display.brightness_control else 1.0
    fitted = fitted._replace(background=fitted.background / white, power=fitted.power / white)
    restored = gain[..., None] * jnp.stack(
        chroma.restored(planes, gain / white, fitted, display), -1
    )
    restored *= display.dynamic_mw(light) / (display.dynamic_mw(restored) + 1e-12)
    return coding.encode(restored.clip(0, 1), image.dtype)
