"""What every clip gives, upright sRGB frames with their times, and the clips made of pictures."""

import contextlib
import dataclasses
import itertools
import logging
import os
import types
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import BinaryIO, NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, images, numbered, stored
from lowpowar_jax._src.formats.decoders import pillow
from lowpowar_jax._src.formats.stored import Stored

TIMED_FRAMES = 300  # The rate is checked against the times of this many frames.
_FASTEST_DISPLAY = 240  # Frames a second. A rate above it is most often just the clock's.
_USUAL_RATE = 30

# Browsers show a frame of 10 ms or less for 100 ms, and files count on it.
_TOO_SHORT_MS, _USUAL_MS = 10, 100

_Picture = tuple[object, Stored, int]  # Its name, its samples and its duration.


@dataclasses.dataclass(frozen=True)
class Frame:
    """One picture and its time.

    Attributes:
      rgb: `(height, width, 3)` upright uint8 sRGB.
      seconds: the time since the first frame.
      pts: the file's own timestamp, in units of the clip's `time_base`.
      duration: until the next frame or the clip's end, in the same units.
    """

    rgb: np.ndarray
    seconds: float
    pts: int
    duration: int


class ColorTags(NamedTuple):
    """Codes of ITU-T H.273, except for the range, which is FFmpeg's."""

    matrix: int
    range: int
    primaries: int
    transfer: int


LIMITED_RANGE, FULL_RANGE = 1, 2
SRGB_TAGS = ColorTags(1, LIMITED_RANGE, 1, 13)  # The matrix and range that players expect of H.264.


class Clip:
    """An iterator of `Frame`s.

    Attributes:
      width, height: the size of the upright frames.
      rate: frames a second, nominal if it varies.
      rate_is_measured: whether the rate comes from the frames' times, for want of a true one.
      frame_count: what the header says or implies, if anything. Good for progress bars only.
      sample_aspect: the width of an upright pixel over its height.
      color: the tags that a copy of these frames should carry.
      stereo: how two eyes share a frame, by FFmpeg's name for Matroska's stereo mode.
      origin: the time in seconds that players show as zero.
      labels: the video track's title and language.
      has_tracks: whether the file has sound or subtitles.
      finished: whether the last frame has been read.
    """

    path: str | os.PathLike[str]
    width: int
    height: int
    rate: Fraction
    time_base: Fraction
    frame_count: int | None
    sample_aspect = Fraction(1)
    color = SRGB_TAGS
    stereo: str | None = None
    origin = 0.0
    labels: Mapping[str, str] = types.MappingProxyType({})
    rate_is_measured = has_tracks = finished = False
    _frames: Iterator[Frame]
    _is_hidden: bool | None = None
    _notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Frame]:
        return self

    def __next__(self) -> Frame:
        try:
            return next(self._frames)
        except StopIteration:
            self.finished = True
            if self._is_hidden:
                self._note(stored.HIDDEN)
            raise

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes += (text,)
            logging.getLogger(__name__).warning("%s: %s", self.path, text)

    def _to_srgb(self, content: Stored) -> np.ndarray:
        """Returns a frame as uint8 sRGB. A clip may fade in, so only its end tells of its alpha."""
        if self._is_hidden is None:
            stored.announce(content, self.path, is_still=False)
        self._is_hidden = self._is_hidden is not False and stored.is_hidden(content)
        return fitting.to_bytes(stored.to_srgb(content))

    def _set_untimed_rate(self, fps: Fraction | None, stated: Fraction | None = None) -> None:
        """Makes each frame one tick of the clock, for frames that have no times of their own."""
        is_likely = stated and stated <= _FASTEST_DISPLAY
        self.rate = Fraction(fps or (is_likely and stated) or _USUAL_RATE)
        self.time_base = 1 / self.rate
        if not fps:
            self._note(f"taken as {float(self.rate):g} frames a second; --fps gives another rate")

    def _set_rate(self, stated: Fraction | None, intervals: Sequence[int]) -> None:
        """Keeps the stated rate if frames come at it, if only in bursts, and else measures one."""
        seconds = np.array([each for each in intervals if each > 0]) * float(self.time_base)
        is_suspect = stated is None or stated > _FASTEST_DISPLAY
        self.rate = stated or Fraction(_USUAL_RATE)
        if not seconds.size:
            return
        short = np.quantile(seconds, 0.25, method="lower")
        shortest = short if is_suspect else seconds.min()
        if stated is None or not shortest / 1.5 <= 1 / stated <= short * 1.5:
            # The mean evens out jitter and rounding. Pauses and doubled frames are left out of it.
            usual = seconds[(seconds > short / 2) & (seconds < short * 1.75)].mean()
            self.rate, self.rate_is_measured = 1 / Fraction(usual).limit_denominator(10**5), True


class Pictures(Clip):
    """An animated GIF or WebP file, or numbered frames."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        pictures: Iterator[_Picture],
        count: int,
        first_delays_ms: list[int],
        fps: Fraction | None = None,
    ):
        self.path, self.frame_count = path, count
        if first_delays_ms:
            self.time_base = Fraction(1, 1000)
            self._set_rate(Fraction(1000, first_delays_ms[0]), first_delays_ms)
        else:
            self._set_untimed_rate(fps)
        frames = self._add_times(pictures)
        first = next(frames)
        self.height, self.width = first.rgb.shape[:2]
        self._frames = itertools.chain([first], frames)

    def _add_times(self, pictures: Iterator[_Picture]) -> Iterator[Frame]:
        pts = 0
        for name, content, duration in pictures:
            with images.blaming(name):
                rgb = self._to_srgb(content)
                if pts and rgb.shape[:2] != (self.height, self.width):
                    size = f"{rgb.shape[1]}x{rgb.shape[0]}"
                    raise InputError(f"is {size}, but the first is {self.width}x{self.height}")
            yield Frame(rgb, float(pts * self.time_base), pts, duration)
            pts += duration


def from_numbered(pattern: str | os.PathLike[str], fps: Fraction | None) -> Pictures:
    paths = numbered.frames(pattern)
    pictures = ((path, images.load(path), 1) for path in paths)
    return Pictures(pattern, pictures, len(paths), [], fps)


@contextlib.contextmanager
def from_animation(file: BinaryIO, path: str | os.PathLike[str], kind: str) -> Iterator[Pictures]:
    def duration(index: int) -> int:
        delay: int = round(plugin.metadata(index=index).get("duration", 0))
        return delay if delay > _TOO_SHORT_MS else _USUAL_MS

    def pictures() -> Iterator[_Picture]:
        frames = plugin.iter(mode="RGBA")
        for index in range(count):
            with images.blaming(path, kind):
                content = first._replace(samples=next(frames))
                delay = duration(index)
            yield path, content, delay

    with contextlib.ExitStack() as stack:
        with images.blaming(path, kind):
            plugin = stack.enter_context(pillow.open_image(file))
            count, first = plugin.properties(index=...).n_images, pillow.first_frame(plugin)
            # A WebP frame tells its duration only once it is decoded, so a few must do.
            opening = itertools.islice(plugin.iter(mode="RGBA"), TIMED_FRAMES // 10)
            durations = [duration(index) for index, _ in enumerate(opening)]
            if kind == "GIF":
                file.seek(0)
                first = first._replace(icc=pillow.gif_profile(file.read(2**22)))
        yield Pictures(path, pictures(), count, durations)
