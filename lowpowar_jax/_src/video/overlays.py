"""Notices light that is suddenly laid over the picture, such as a subtitle or a pop-up.

A still image would be mapped quite differently with it, so following at once would pump the rest of
the picture each time that it came and went. Until it has lasted, the gains wait. It is shown about
as uniform dimming would show it, which costs just what it adds to the budget.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.interpolation import ramp, tent
from lowpowar_jax._src.render.plans import Patch
from lowpowar_jax._src.student.gain_grids import LEVELS
from lowpowar_jax._src.video import changes, peak_follower

# An overlay raises the frame's mean light or its robust peak by these shares. Outlined text may
# raise the peak alone.
_MIN_RISE = np.array([0.03, 0.5], np.float32)
_MIN_ABRUPTNESS = 3.0  # Times the change in the frame before.
_MAX_SECONDS = 4.0  # Longer than most subtitles. A frame that is held ends the wait sooner.
_BINS = 9  # Of root luminance.
_ONLY_OVERLAY = (0.9, 1.0)  # Its share of a bin's light, from which raising the gain moves no more.
_ROOT_LEVELS = np.linspace(0, 1, LEVELS, dtype=np.float32)


class Picture(NamedTuple):
    """A frame's `Overlay.light` and its light in each bin, its followed peak and its scale."""

    light: jax.Array
    histogram: jax.Array
    peak: jax.Array
    scale: jax.Array


class Overlay(NamedTuple):
    """What one frame hands to the next.

    Attributes:
      is_present: whether the gains are waiting.
      seconds: for how long they have waited.
      beneath: the last picture that had no overlay.
      light, rise: the last frame's mean light and robust peak, and their relative changes.
    """

    is_present: jax.Array
    seconds: jax.Array
    beneath: Picture
    light: jax.Array
    rise: jax.Array


def init() -> Overlay:
    zero, light = jnp.float32(0), jnp.zeros_like(_MIN_RISE)
    beneath = Picture(light, jnp.zeros(_BINS, jnp.float32), zero, zero)
    return Overlay(jnp.array(False), zero, beneath, light, light)


def histogram(sample: Patch) -> jax.Array:
    """Returns the mean light that the sample has in each bin."""
    shares = tent(jnp.sqrt(sample.luminance) * (_BINS - 1), _BINS)
    return (shares * sample.luminance).mean((1, 2))


def update(last: Overlay, plane: jax.Array, seconds: jax.Array, must_follow: jax.Array) -> Overlay:
    """Takes in a frame's light. A frame that the gains `must_follow` has no overlay."""
    light = jnp.stack([changes.mean(plane), peak_follower.robust_peak(plane)])
    rise = (light - last.light) / (last.light + 1e-9)
    has_appeared = jnp.any(rise > jnp.maximum(_MIN_RISE, _MIN_ABRUPTNESS * abs(last.rise)))
    # Its going is abrupt too, and so is a cut, but neither must hide the next one.
    rise = jnp.where(last.is_present | must_follow, 0.0, rise)
    waited = jnp.where(last.is_present, last.seconds + seconds, 0.0)
    remains = jnp.any(light > (1 + _MIN_RISE / 2) * last.beneath.light) & (waited < _MAX_SECONDS)
    is_present = jnp.where(last.is_present, remains, has_appeared) & ~must_follow
    return Overlay(is_present, waited, last.beneath, light, rise)


def with_own_gains(
    grids: jax.Array, beneath: Picture, now: jax.Array, dimming: jax.Array
) -> jax.Array:
    """Moves gains towards `dimming`, at the luminances that the histogram `now` has gained."""
    added = jax.nn.relu(1 - beneath.histogram / (now + 1e-9))
    to_levels = tent(jnp.asarray(_ROOT_LEVELS * (_BINS - 1)), _BINS)
    added = jnp.matmul(added, to_levels, precision="highest")[:, None]
    # What was raised beneath the overlay would have to fall at once when it went.
    weight = jnp.where(grids > dimming, added, ramp(added, *_ONLY_OVERLAY))
    luminance = np.maximum(_ROOT_LEVELS, _ROOT_LEVELS[1])[:, None] ** 2
    # A brighter pixel must not become the darker one.
    rising = jax.lax.cummax(luminance * (grids + weight * (dimming - grids)), axis=2) / luminance
    return jnp.minimum(rising, jnp.maximum(grids, dimming))
