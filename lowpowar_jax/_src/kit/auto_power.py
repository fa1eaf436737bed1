"""Turns a light sensor's readings into a calm power, as `lowpowar_jax.video` does for "auto".

The light that is believed holds still until a cumulative sum test finds that the readings have left
it. The power is read from the kit's auto_power.json, and dims too slowly to be noticed.
"""

import math
import types
from typing import Any


class AutoPower:
    """Follows one sensor. `table` is what auto_power.json holds."""

    def __init__(self, table: dict[str, Any]) -> None:
        self._table, self._tuned = table, types.SimpleNamespace(**table["follower"])
        self.power, self.background_nits, self._has_reading = 1.0, 0.0, False
        self._light = self._mean = self._brighter = self._darker = 0.0
        self._is_rising = self._is_falling = False

    def update(self, nits: float, seconds: float, reference_ratio: float | None = None) -> float:
        """Takes a reading in cd/m², and returns the power. A missing one, such as NaN, holds it."""
        if not 0 <= nits < math.inf:
            return self.power
        tuned, least = self._tuned, 0.0
        reading = math.log(min(nits, tuned.brightest_nits) + tuned.dark_nits)
        if self._has_reading:
            least = self.power * (1 - tuned.unnoticed_rate) ** seconds
            self._believe(reading, seconds)
        else:
            self._light, self._mean, self._has_reading = reading, reading, True
        self.background_nits = max(math.exp(self._light) - tuned.dark_nits, 0.0)
        self.power = max(self.power_for(self.background_nits, reference_ratio), least)
        return self.power

    def power_for(self, nits: float, reference_ratio: float | None = None) -> float:
        """Returns the least power that keeps the picture's contrast over a steady background."""
        table = self._table
        rows, steps = table["log2_powers"], table["steps_per_octave"]
        ratio = table["reference_ratio"] if reference_ratio is None else reference_ratio
        most = 2 ** ((len(rows) - 1) / steps)
        if not 1 <= ratio <= most:
            raise ValueError(f"reference_ratio must be from 1 to {most:g}, not {ratio}")
        column = steps * math.log2(table["peak_nits"] / ratio / max(nits, 1e-30))
        by_ratio = [_interpolated(row, column) for row in rows]
        return float(2 ** _interpolated(by_ratio, steps * math.log2(ratio)))

    def _believe(self, reading: float, seconds: float) -> None:
        tuned, light = self._tuned, self._light

        def approach(value: float, goal: float, time_constant: float) -> float:
            return value - math.expm1(-seconds / time_constant) * (goal - value)

        def hurry(value: float) -> float:
            return max(value, approach(value, reading - tuned.dead_band, tuned.urgent_seconds))

        def accumulate(evidence: float, difference: float, enough: float) -> float:
            return float(
                min(max(evidence + (difference - tuned.dead_band) * seconds / enough, 0), 1)
            )

        difference = max(reading - light, -tuned.deepest_shadow)
        self._brighter = accumulate(self._brighter, difference, tuned.evidence_to_rise)
        self._darker = accumulate(self._darker, -difference, tuned.evidence_to_fall)
        lowest = self._mean - tuned.deepest_shadow * seconds / tuned.mean_seconds
        self._mean = mean = hurry(max(approach(self._mean, reading, tuned.mean_seconds), lowest))

        keeps_rising = self._is_rising and (mean > light + tuned.met or self._brighter > 0)
        keeps_falling = self._is_falling and mean < light - tuned.met
        self._is_rising = self._brighter >= 1 or keeps_rising
        self._is_falling = not self._is_rising and (self._darker >= 1 or keeps_falling)
        followed = approach(light, mean, tuned.follow_seconds)
        if self._is_rising:
            self._light = hurry(max(light, followed))
        elif self._is_falling:
            self._light = min(light, followed)


def _interpolated(values: list[float], position: float) -> float:
    position = min(max(position, 0), len(values) - 1)
    below = min(int(position), len(values) - 2)
    return values[below] + (position - below) * (values[below + 1] - values[below])
