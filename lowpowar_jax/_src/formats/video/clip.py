"""What every kind of clip gives: upright sRGB frames with their times."""

import dataclasses
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np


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
    """Codes of ITU-T H.273, except for the range: FFmpeg's 2 is full and 1 limited."""

    matrix: int
    range: int
    primaries: int
    transfer: int


SRGB_TAGS = ColorTags(1, 1, 1, 13)  # With the matrix and range that players expect of H.264.


class Clip:
    """An iterator of `Frame`s.

    Attributes:
      width, height: the size of the upright frames.
      rate: frames a second, nominal if it varies.
      frame_count: what the header says or implies, if anything. Good for progress bars only.
      sample_aspect: the width of an upright pixel over its height.
      color: the tags that a copy of these frames should carry.
      stereo: how two eyes share a frame, by FFmpeg's name for Matroska's stereo mode.
      origin: the time in seconds that players show as zero.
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
    has_sound = finished = False
    _frames: Iterator[Frame]

    def __iter__(self) -> Iterator[Frame]:
        return self

    def __next__(self) -> Frame:
        try:
            return next(self._frames)
        except StopIteration:
            self.finished = True
            raise
