"""Where a few levels lie, and where rounding passes from one to the next.

Light here is relative to the top level.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

LIT = 0.01  # Of the brightest light. Darker pixels are off, and count for less.
BLACK = 1e-3  # Of the top level.
HEADROOM = 1.15  # Above what the sample needs, so that a cursor stays brighter than its page.
USUAL_THRESHOLD = 0.62  # Of a step. A flat colour halfway between levels takes the cheaper one.
FIRST_THRESHOLD = 0.5  # But the cheaper one may be off, and then the colour would vanish.
CLEARANCE = 0.3  # Of a step: how far a threshold tries to keep from a flat colour.
SMALLEST_PANEL = 2e-3  # Of the image. A flat area of this size begins to move a threshold.
_THRESHOLD_CHOICES = np.linspace(0.15, 0.85, 15, dtype=np.float32)
_SHARPNESS = 60.0  # Of the soft choice among them.
_THRESHOLDS = 16  # With more steps than this, they repeat.
_BISECTIONS = 14


@dataclasses.dataclass(frozen=True)
class Levels:
    """Level k of `count` emits (k / (count - 1)) ** gamma."""

    count: int
    gamma: float

    def light(self, level: jax.Array) -> jax.Array:
        return _power(level * (1 / (self.count - 1)), self.gamma)

    def locate(self, light: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the level below, and how far the light is from that to the next, from 0 to 1."""
        below = jnp.minimum(
            jnp.floor(_power(light, 1 / self.gamma) * (self.count - 1)), self.count - 2
        )
        low, high = self.light(below), self.light(below + 1)
        return below, (light - low) / (high - low)

    def top(self, light: jax.Array) -> jax.Array:
        """Returns the light for the top level, given a sample of an image whose peak is about 1.

        A lower one clips highlights and makes every step finer. This one balances the two squared
        errors, taking that of rounding as a twelfth of a step squared.
        """
        lit, peak = jnp.minimum(light / LIT, 1), light.max(initial=1)
        step = self.gamma * _power(jnp.minimum(light, 1), 1 - 1 / self.gamma) / (self.count - 1)
        rounding = (lit * step**2).sum() / 12

        def halve(index: jax.Array, low: jax.Array) -> jax.Array:
            top = low + peak * jnp.exp2(-1.0 - index)
            # The second term decides if the sample has missed all that is lit.
            clipping = jax.nn.relu(light - top).sum() + 1e-4 * jax.nn.relu(1 - top)
            return jnp.where(clipping > rounding * top, top, low)

        top = jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(peak, jnp.float32))
        return jnp.clip(HEADROOM * top, 1e-3, peak)

    def thresholds(self, light: jax.Array, flat: jax.Array) -> jax.Array:
        """Returns where in each step to round up, clear of the colours of the `flat` samples.

        Otherwise the least noise or change of gain would break a flat panel into two levels.
        """
        below, way = self.locate(light.ravel())
        steps = np.arange(min(self.count - 1, _THRESHOLDS), dtype=np.float32)[:, None]
        # Black is exactly off whatever its noise and gain, so it needs no clearance.
        at_risk = flat * jnp.minimum(light / BLACK, 1)
        members = jnp.where(below % _THRESHOLDS == steps, at_risk.ravel() / flat.size, 0)
        nearness = jax.nn.relu(1 - abs(way - _THRESHOLD_CHOICES[:, None]) / CLEARANCE) ** 2
        crowding = jnp.matmul(members, nearness.T, precision="highest")
        wanted = np.where(steps == 0, FIRST_THRESHOLD, USUAL_THRESHOLD).astype(np.float32)
        cost = jnp.log1p(crowding / SMALLEST_PANEL) + abs(_THRESHOLD_CHOICES - wanted)
        return (jax.nn.softmax(-_SHARPNESS * cost) * _THRESHOLD_CHOICES).sum(1)


def threshold_above(level: jax.Array, thresholds: jax.Array) -> jax.Array:
    """Looks up each pixel's threshold, by selection because TPUs are slow to gather."""
    step = level - _THRESHOLDS * jnp.floor(level * (1 / _THRESHOLDS))
    found = jnp.zeros_like(level)
    for index, threshold in enumerate(thresholds):
        found = jnp.where(step == index, threshold, found)
    return found


def _power(base: jax.Array, exponent: float) -> jax.Array:
    return base if exponent == 1 else base**exponent
