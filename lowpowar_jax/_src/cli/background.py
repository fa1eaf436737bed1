"""The world behind the display: a constant, an image, a clip or a sensor log."""

import contextlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, images, sensor_log, video
from lowpowar_jax._src.light import coding, color

_AVERAGED_FRAMES = 30  # As in the paper.
_ROUNDING_SECONDS = 1e-3  # Matroska stores whole milliseconds.


class Background(NamedTuple):
    """Mean RGB in cd/m² at some rising times. Before and after them, it holds."""

    seconds: np.ndarray
    mean_nits: np.ndarray
    # Only previews need the rest.
    white_nits: float = 0.0
    scene: np.ndarray | None = None
    clip: Path | None = None
    fps: Fraction | None = None

    @classmethod
    def load(cls, settings: Settings) -> "Background":
        path = settings.background
        if path is None:
            return cls(np.zeros(1), np.full((1, 3), settings.background_nits))
        if not settings.background_varies:
            scene = images.read(path)
            mean = coding.decode_on_host(scene).mean((0, 1), dtype=float)
            white_nits = _white_nits(mean, settings)
            return cls(np.zeros(1), white_nits * mean[None], white_nits, scene)
        if video.is_clip(path):
            return cls._from_clip(path, settings)
        if settings.background_nits is not None:
            raise InputError(f"{path}: gives the light itself; drop --ratio and --background_nits")
        seconds, nits = sensor_log.read(path, *settings.sensor_flags)
        return cls(seconds, np.outer(nits, np.ones(3)))

    @classmethod
    def _from_clip(cls, path: Path, settings: Settings) -> "Background":
        with video.reading(path, settings.fps) as clip:
            table = np.array([(frame.seconds, *_mean_light(frame.rgb)) for frame in clip])
        seconds, means = table[:, 0], table[:, 1:]
        white_nits = _white_nits(means.mean(0), settings)
        window, count = np.ones(_AVERAGED_FRAMES), len(means)
        sums = np.stack([np.convolve(channel, window)[:count] for channel in means.T], axis=1)
        recent = sums / np.arange(1, count + 1).clip(max=_AVERAGED_FRAMES)[:, None]
        return cls(seconds, white_nits * recent, white_nits, clip=path, fps=settings.fps)

    def mean_at(self, seconds: float) -> np.ndarray:
        """Returns the mean RGB. A log is interpolated; a clip counts the frames shown so far."""
        if self.clip:
            return self.mean_nits[self._frame_index(seconds)]
        after = int(np.searchsorted(self.seconds, seconds))
        near = slice(max(after - 1, 0), after + 1)
        return np.array([np.interp(seconds, self.seconds[near], c) for c in self.mean_nits[near].T])

    def luminance_at(self, seconds: float) -> float:
        return float(self.mean_at(seconds) @ color.REC709)

    def light_behind(self, picture: np.ndarray, seconds: float) -> np.ndarray:
        """Returns cd/m² that broadcast against the picture."""
        if self.scene is None:
            return self.mean_at(seconds)
        scene = fitting.cover(self.scene, *picture.shape[:2])
        return self.white_nits * coding.decode_on_host(scene)

    @contextlib.contextmanager
    def playing(self) -> Iterator[Callable[[float], "Background"]]:
        """Yields a function from a time, which must not fall, to this with that time's `scene`."""
        if not self.clip:
            yield lambda seconds: self
            return
        with video.reading(self.clip, self.fps) as clip:
            shown, frame = 0, next(clip)

            def advance_to(seconds: float) -> Background:
                nonlocal shown, frame
                while shown < self._frame_index(seconds):
                    shown, frame = shown + 1, next(clip, frame)
                return self._replace(scene=frame.rgb)

            yield advance_to

    def _frame_index(self, seconds: float) -> int:
        return int(np.searchsorted(self.seconds, seconds + _ROUNDING_SECONDS)) - 1


def _white_nits(mean: np.ndarray, settings: Settings) -> float:
    """Returns the cd/m² of white that give a scene of that mean RGB the flags' luminance."""
    if settings.background_nits is None:
        return settings.display.peak_nits
    return fitting.scene_white_nits(mean, settings.background_nits, settings.background)


def _mean_light(rgb: np.ndarray) -> np.ndarray:
    step = max(min(rgb.shape[:2]) // 128, 1)
    return coding.decode_on_host(rgb[::step, ::step]).mean((0, 1), dtype=float)
