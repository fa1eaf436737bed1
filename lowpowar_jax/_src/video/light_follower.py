"""Turns a light sensor's readings into a calm power for automatic brightness.

The light that is believed holds still until a cumulative sum test (CUSUM, Page 1954) finds that the
readings have left it. It then moves one way only, until it meets their running mean. The power is
`auto_power` of that light, with a slew limit on dimming.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO, auto_power

UNNOTICED_RATE = 0.03  # Of the brightness, in a second (Surace et al. 2025).

# Differences of light are natural logarithms of ratios.
DARK_NITS = 0.1  # Is added before the logarithm. Below it, the power hardly changes.
DEAD_BAND = math.log(1.5)  # Twice a noise of 20%. Readings this near are no evidence of a change.
EVIDENCE_TO_RISE = 0.7  # Times seconds: ten times the light for 0.4 s, or twice for 2.4 s.
DEEPEST_SHADOW = math.log(3)  # Darker readings count as this, so that a zero weighs no more.
EVIDENCE_TO_FALL = 3.5  # Times seconds: the deepest shadow for 5 s.
MET = 0.01  # A movement ends this near to the mean.
# Time constants.
MEAN_SECONDS = 3.0  # Leaves under half of the noise of one reading a second.
FOLLOW_SECONDS = 1.0  # Within the dead band, where there is no hurry.
URGENT_SECONDS = 0.15  # Up to the dead band, where the picture may be unreadable.


class Follower(NamedTuple):
    """What one reading hands to the next. Every field is a scalar.

    Attributes:
      power: the share of full dynamic power to use now.
      has_reading: whether any usable reading has come. Until then the power is 1.
      log_light: the logarithm of the light that is believed.
      log_mean: the running mean of the readings' logarithms.
      brighter, darker: the evidence for a change each way, from 0 to 1.
      is_rising, is_falling: whether `log_light` is on its way to the mean.
    """

    power: jax.Array
    has_reading: jax.Array
    log_light: jax.Array
    log_mean: jax.Array
    brighter: jax.Array
    darker: jax.Array
    is_rising: jax.Array
    is_falling: jax.Array

    @property
    def background_nits(self) -> jax.Array:
        """The light that is believed, in cd/m²."""
        return jax.nn.relu(jnp.exp(self.log_light) - DARK_NITS)


def init() -> Follower:
    """Returns the state before the first reading, which is then followed at once."""
    zero, no = jnp.float32(0), jnp.array(False)
    return Follower(jnp.float32(1), no, zero, zero, zero, zero, no, no)


def update(
    last: Follower,
    background_nits: ArrayLike,
    seconds: ArrayLike,
    display: Display,
    reference_ratio: ArrayLike = DEFAULT_REFERENCE_RATIO,
) -> Follower:
    """Takes in one reading. It is pure, and works under `jax.lax.scan` with uneven steps.

    Args:
      last: from `init` or the last call.
      background_nits: a luminance in cd/m². NaN, infinite and negative ones count as missing.
      seconds: the time since the last reading.
      display: as for `auto_power`.
      reference_ratio: as for `auto_power`.

    Returns:
      The next state, whose `power` is the one to use.

    Example:
        >>> state = update(init(), 400.0, 0.0, Display(peak_nits=5000))
        >>> shadowed = update(state, 0.0, 2.0, Display(peak_nits=5000))
        >>> bool(shadowed.power == state.power)
        True
    """
    nits, seconds = jnp.asarray(background_nits, jnp.float32), elapsed(seconds)
    is_usable = jnp.isfinite(nits) & (nits >= 0)
    reading = jnp.log(jnp.where(is_usable, jnp.minimum(nits, BRIGHTEST_NITS), 0.0) + DARK_NITS)
    first = init()._replace(has_reading=is_usable, log_light=reading, log_mean=reading)
    seconds = jnp.where(is_usable, seconds, 0.0)  # Without a reading, nothing moves.
    later = _believe(last, reading, seconds)
    state = jax.tree.map(lambda a, b: jnp.where(last.has_reading, a, b), later, first)

    wanted = auto_power(state.background_nits, display, reference_ratio).astype(jnp.float32)
    least = jnp.where(last.has_reading, last.power * (1 - UNNOTICED_RATE) ** seconds, 0.0)
    return state._replace(power=jnp.where(state.has_reading, jnp.maximum(wanted, least), 1.0))


def elapsed(seconds: ArrayLike) -> jax.Array:
    """Returns a time step, or 0 for one that is negative or not finite."""
    seconds = jnp.asarray(seconds, jnp.float32)
    return jnp.where(jnp.isfinite(seconds) & (seconds > 0), seconds, 0.0)


def _believe(last: Follower, reading: jax.Array, seconds: jax.Array) -> Follower:
    def approach(value: jax.Array, goal: jax.Array, time_constant: float) -> jax.Array:
        return value - jnp.expm1(-seconds / time_constant) * (goal - value)

    def hurry(value: jax.Array) -> jax.Array:
        return jnp.maximum(value, approach(value, reading - DEAD_BAND, URGENT_SECONDS))

    def accumulate(evidence: jax.Array, difference: jax.Array, enough: float) -> jax.Array:
        return jnp.clip(evidence + (difference - DEAD_BAND) * seconds / enough, 0.0, 1.0)

    difference = jnp.maximum(reading - last.log_light, -DEEPEST_SHADOW)
    brighter = accumulate(last.brighter, difference, EVIDENCE_TO_RISE)
    darker = accumulate(last.darker, -difference, EVIDENCE_TO_FALL)
    lowest_mean = last.log_mean - DEEPEST_SHADOW * seconds / MEAN_SECONDS
    mean = hurry(jnp.maximum(approach(last.log_mean, reading, MEAN_SECONDS), lowest_mean))

    light = last.log_light
    is_rising = (brighter >= 1) | (last.is_rising & ((mean > light + MET) | (brighter > 0)))
    is_falling = ~is_rising & ((darker >= 1) | (last.is_falling & (mean < light - MET)))
    followed = approach(light, mean, FOLLOW_SECONDS)
    light = jnp.where(is_rising, hurry(jnp.maximum(light, followed)), light)
    light = jnp.where(is_falling, jnp.minimum(light, followed), light)
    return Follower(
        last.power, last.has_reading, light, mean, brighter, darker, is_rising, is_falling
    )
