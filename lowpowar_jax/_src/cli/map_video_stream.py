"""Runs `video.update` as the flags ask."""

import math
from typing import NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.cli.map_video_log import Entry
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.video import stream


class Shown(NamedTuple):
    """One frame's result, which the device may still be computing."""

    picture: jax.Array
    state: stream.State
    power: float | str

    def share(self) -> float:
        """Returns the share of the power that was allowed, before any cap."""
        is_auto = self.power == "auto"
        return float(stream.follower_of(self.state).power if is_auto else self.power)

    def entry(self, seconds: float, nits: float) -> Entry:
        state = self.state
        if self.power == "auto":
            nits = float(stream.follower_of(state).background_nits)
        powers = state.original_mw, state.budget_mw, state.dynamic_mw, state.dynamic_mw
        return Entry(seconds, nits, *map(float, (*powers, state.brightness)))


class Stream:
    """Maps the frames of one clip, in order, at one power."""

    def __init__(self, shape: tuple[int, int, int], power: float | str, settings: Settings) -> None:
        self._power, self._settings = power, settings
        self._state, self._seconds = stream.init(shape, settings.display), 0.0

    def map(self, rgb: np.ndarray, seconds: float, nits: float) -> Shown:
        """Starts to map the frame that is shown at that time, over that background."""
        settings = self._settings
        picture, self._state = stream.update(
            settings.weights,
            self._state,
            rgb,
            self._power,
            nits,
            power_mw=settings.power_mw or math.inf,  # One program, with or without a cap.
            display=settings.display,
            reference_ratio=settings.reference_ratio_at(self._power),
            seconds=seconds - self._seconds,
            # Left out, it compiles to nothing.
            **({"restore_color": settings.restore_color} if settings.restore_color else {}),
        )
        self._seconds = seconds
        return Shown(picture, self._state, self._power)
