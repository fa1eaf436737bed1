"""What a host needs for an automatic power: a table of it, and the light follower's constants."""

from typing import Any

import numpy as np

from lowpowar_jax._src.export.kit import common
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO, auto_power
from lowpowar_jax._src.video import light_follower

_STEPS_PER_OCTAVE = 2
_RATIO_OCTAVES, _LIGHT_OCTAVES = (
    8,
    20,
)  # Ratios from 1 to 256, and down to a millionth of the light.
_FOLLOWER = (
    "UNNOTICED_RATE DARK_NITS DEAD_BAND EVIDENCE_TO_RISE DEEPEST_SHADOW EVIDENCE_TO_FALL MET "
    "MEAN_SECONDS FOLLOW_SECONDS URGENT_SECONDS"
)


def build(display: Display) -> dict[str, Any]:
    """Returns what auto_power.json holds."""
    ratios, dimmer = (
        2.0 ** (np.arange(octaves * _STEPS_PER_OCTAVE + 1) / _STEPS_PER_OCTAVE)
        for octaves in (_RATIO_OCTAVES, _LIGHT_OCTAVES)
    )
    powers = auto_power(display.peak_nits / ratios[:, None] / dimmer, display, ratios[:, None])
    constants = common.named(light_follower, _FOLLOWER) | {"BRIGHTEST_NITS": BRIGHTEST_NITS}
    return {
        "meaning": "log2_powers[i][j] is for a reference ratio of 2^(i / steps_per_octave), and a "
        "background of peak_nits / ratio / 2^(j / steps_per_octave). Interpolate linearly.",
        "peak_nits": float(display.peak_nits),
        "reference_ratio": DEFAULT_REFERENCE_RATIO,
        "steps_per_octave": _STEPS_PER_OCTAVE,
        "follower": {name.lower(): value for name, value in constants.items()},
        "log2_powers": np.log2(np.asarray(powers, float)).round(4).tolist(),
    }
