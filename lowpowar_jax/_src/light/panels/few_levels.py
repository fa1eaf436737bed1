"""Rounds to four levels or fewer, between which grey text and thin strokes would be lost.

Near an edge, the darkest and the lightest pixel nearby each take a level of their own, and a pixel
goes to the nearer (Bernsen's local threshold). Everywhere else is dithered, flat colours included.
"""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.light.panels import dither
from lowpowar_jax._src.light.panels.levels import Levels

MOST = 4

_WINDOW = 5  # Pixels a side, which span a stroke of text.
# In the square root of light, which is close to lightness.
_EDGE = (0.18, 0.24)  # The differences at which pixels begin to be an edge, and all are.
_EDGE_IN_PHOTO = 0.5  # More is needed there, or its texture would turn harsh.
_BLACK = 0.05  # On a page, text on this is not left to the map of photos, which is coarse.
# Of a step. This near to a level, dithering would only scatter specks.
_SPECKS_IN_PHOTO, _SPECKS_ON_FLAT = 0.02, 0.08


def encode(
    light: jax.Array,
    levels: Levels,
    in_photo: jax.Array,
    photo_share: jax.Array,
    is_real: jax.Array,
) -> jax.Array:
    """Returns each pixel's level.

    Args:
      light: `(height, width)`, from 0 to 1.
      levels: of the panel.
      in_photo: how surely each pixel lies in a photo, from 0 to 1.
      photo_share: the mean of that over the whole image.
      is_real: False for the black padding of a tile, which must make no edge.
    """
    noise, lightness = dither.noise(light.shape), jnp.sqrt(light)
    below, way = levels.locate(light)
    margin = _SPECKS_ON_FLAT + in_photo * (_SPECKS_IN_PHOTO - _SPECKS_ON_FLAT)
    dithered = below + (way > margin + (1 - 2 * margin) * noise)

    high = _largest_nearby(lightness)
    low = jnp.minimum(-_largest_nearby(-jnp.where(is_real, lightness, 1)), lightness)
    (low_level, low_way), (high_level, high_way) = levels.locate(low**2), levels.locate(high**2)
    # The darker side leans down, so that the lighter one has room above it.
    low_level = jnp.minimum(low_level + (low_way > 0.75), levels.count - 2)
    high_level = jnp.maximum(high_level + (high_way > 0.5), low_level + 1)
    share = (lightness - low) / (high - low + 1e-6)
    rounded = jnp.floor(low_level + share * (high_level - low_level) + 0.5)

    excess = high - low - _EDGE_IN_PHOTO * in_photo * jnp.where(low > _BLACK, 1, photo_share)
    return jnp.where(ramp(excess, *_EDGE) > noise, rounded, dithered)


def _largest_nearby(values: jax.Array) -> jax.Array:
    for window in ((_WINDOW, 1), (1, _WINDOW)):
        values = jax.lax.reduce_window(values, -jnp.inf, jax.lax.max, window, (1, 1), "SAME")
    return values
