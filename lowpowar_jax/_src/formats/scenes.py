"""Pictures of the world behind the display."""

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import REC709


def white_nits(light: np.ndarray, mean_nits: float, name: object) -> float:
    """Returns the factor that gives `(..., 3)` linear RGB that mean luminance."""
    luminance = float(light.reshape(-1, 3).mean(0, dtype=float) @ REC709)
    if not luminance:
        raise InputError(f"{name}: is black, so it cannot be scaled to a ratio or a luminance")
    return mean_nits / luminance
