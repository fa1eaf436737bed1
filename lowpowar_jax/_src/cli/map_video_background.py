"""The background of a video at each moment: a constant, an image, another video or a sensor log."""

import contextlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.cli import jobs
from lowpowar_jax._src.cli.map_image import Backdrop
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import sensor_log, video
from lowpowar_jax._src.light import coding, color

_WINDOW = 30  # Frames, as in the paper.
_ROUNDING_SECONDS = 1e-3  # Matroska stores whole milliseconds.


class Background(NamedTuple):
    """Mean RGB in cd/m² at some rising times. Before and after them, it holds."""

    seconds: np.ndarray
    mean_nits: np.ndarray
    backdrop: Backdrop
    clip: Path | None = None
    fps: Fraction | None = None

    @classmethod
    def load(cls, settings: Settings) -> "Background":
        path = settings.background
        if path is None or not settings.background_varies:
            backdrop = Backdrop.load(settings)
            return cls(np.zeros(1), backdrop.mean_nits[None], backdrop)
        if jobs.is_video(path):
            return cls._from_clip(path, settings)
        if settings.background_nits is not None:
            raise InputError(f"{path}: gives the light itself; drop --ratio and --background_nits")
        seconds, nits = sensor_log.read(path, *settings.sensor_flags)
        return cls(seconds, np.outer(nits, np.ones(3)), Backdrop(np.zeros(3)))

    @classmethod
    def _from_clip(cls, path: Path, settings: Settings) -> "Background":
        with video.reading(path, settings.fps) as clip:
            table = np.array([(frame.seconds, *_mean_light(frame.rgb)) for frame in clip])
        seconds, means = table[:, 0], table[:, 1:]
        backdrop = Backdrop.scaled(means.mean(0), settings, None)
        window, count = np.ones(_WINDOW), len(means)
        sums = np.stack([np.convolve(channel, window)[:count] for channel in means.T], axis=1)
        recent = sums / np.arange(1, count + 1).clip(max=_WINDOW)[:, None]
        return cls(seconds, backdrop.white_nits * recent, backdrop, path, settings.fps)

    def at(self, seconds: float) -> np.ndarray:
        """Returns the mean RGB. A log is interpolated; a clip counts the frames shown so far."""
        if self.clip:
            return self.mean_nits[self._index(seconds)]
        after = int(np.searchsorted(self.seconds, seconds))
        near = slice(max(after - 1, 0), after + 1)
        return np.array([np.interp(seconds, self.seconds[near], c) for c in self.mean_nits[near].T])

    def luminance_at(self, seconds: float) -> float:
        return float(self.at(seconds) @ color.REC709)

    @contextlib.contextmanager
    def scenes(self) -> Iterator[Callable[[float], Backdrop]]:
        """Yields a function from times, which must not fall, to what is behind the display."""
        if not self.clip:
            yield lambda seconds: self.backdrop._replace(mean_nits=self.at(seconds))
            return
        with video.reading(self.clip, self.fps) as clip:
            shown, frame = 0, next(clip)

            def scene_at(seconds: float) -> Backdrop:
                nonlocal shown, frame
                while shown < self._index(seconds):
                    shown, frame = shown + 1, next(clip, frame)
                return self.backdrop._replace(mean_nits=self.at(seconds), scene=frame.rgb)

            yield scene_at

    def _index(self, seconds: float) -> int:
        return int(np.searchsorted(self.seconds, seconds + _ROUNDING_SECONDS)) - 1


def _mean_light(rgb: np.ndarray) -> np.ndarray:
    step = max(min(rgb.shape[:2]) // 128, 1)
    return coding.decode_on_host(rgb[::step, ::step]).mean((0, 1), dtype=float)
