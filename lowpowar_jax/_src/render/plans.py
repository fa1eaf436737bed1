"""What a method is asked, and what it answers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render.patches import Gain


class Request(NamedTuple):
    """One image, checked, and its targets. They are below 1, unless the panel gains at 1 too."""

    image: np.ndarray
    powers: list[float]
    background_nits: np.ndarray
    display: Display
    weights: Any
    restore_color: float = 0.0

    def mean_background_nits(self) -> float:
        return mean_luminance(self.background_nits)


class Plan(NamedTuple):
    """The gain for one target, and the zoom from image pixels to the positions that it takes."""

    gain: Gain | np.ndarray
    zoom: float = 1.0


Method = Callable[[Request], Iterator[Plan]]


def mean_luminance(background_nits: np.ndarray) -> float:
    """Returns the mean of equation 1, for a background that is a luminance, a colour or a scene."""
    if not background_nits.ndim:
        return float(background_nits)
    return float(background_nits.reshape(-1, 3).mean(0, dtype=float) @ color.REC709)
