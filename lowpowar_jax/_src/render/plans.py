"""What a method is asked, and what it answers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render.patches import Gain


class Request(NamedTuple):
    """One image, checked, and its targets, each below 1."""

    image: np.ndarray
    powers: list[float]
    background_nits: np.ndarray
    display: Display
    weights: Any

    def mean_background_nits(self) -> float:
        if not self.background_nits.ndim:
            return float(self.background_nits)
        return float(self.background_nits.reshape(-1, 3).mean(0, dtype=float) @ color.REC709)


class Plan(NamedTuple):
    """The gain for one target, and the zoom from image pixels to the positions that it takes."""

    gain: Gain | np.ndarray
    zoom: float = 1.0


Method = Callable[[Request], Iterator[Plan]]
