"""Clips made of pictures: animated GIF and WebP files, and numbered frames."""

import contextlib
import dataclasses
import itertools
import logging
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, numbered
from lowpowar_jax._src.formats.decoders import bitmaps, common, stored
from lowpowar_jax._src.formats.video.clip import TIMED_FRAMES, Clip, Frame

_DEFAULT_FPS = 30
# Browsers show a frame of 10 ms or less for 100 ms, and files count on it.
_TOO_SHORT_MS, _USUAL_MS = 10, 100

_Picture = tuple[object, stored.Stored, int]  # Its name, its samples and its duration.


class Pictures(Clip):
    def __init__(
        self,
        path: str | os.PathLike[str],
        pictures: Iterator[_Picture],
        count: int,
        time_base: Fraction,
        first_durations: list[int],
    ):
        self.path, self.frame_count, self.time_base = path, count, time_base
        frames = self._timed(pictures)
        first = next(frames)
        self.height, self.width = first.rgb.shape[:2]
        self._set_rate(1 / (first.duration * time_base), first_durations)
        self._frames = itertools.chain([first], frames)

    def _timed(self, pictures: Iterator[_Picture]) -> Iterator[Frame]:
        pts = 0
        for name, content, duration in pictures:
            with images.blaming(name):
                rgb = self._shown(content)
                if pts and rgb.shape[:2] != (self.height, self.width):
                    size = f"{rgb.shape[1]}x{rgb.shape[0]}"
                    raise InputError(f"is {size}, but the first is {self.width}x{self.height}")
            yield Frame(rgb, float(pts * self.time_base), pts, duration)
            pts += duration


def from_numbered(pattern: str | os.PathLike[str], fps: Fraction | None) -> Pictures:
    paths = numbered.frames(pattern)
    if fps is None:
        logging.getLogger(__name__).warning(
            "%s: taken as %d frames a second; --fps gives another rate", pattern, _DEFAULT_FPS
        )
    pictures = ((path, images.load(path), 1) for path in paths)
    return Pictures(pattern, pictures, len(paths), 1 / Fraction(fps or _DEFAULT_FPS), [])


@contextlib.contextmanager
def from_animation(file: BinaryIO, path: str | os.PathLike[str], kind: str) -> Iterator[Pictures]:
    def duration(index: int) -> int:
        delay: int = round(plugin.metadata(index=index).get("duration", 0))
        return delay if delay > _TOO_SHORT_MS else _USUAL_MS

    def pictures() -> Iterator[_Picture]:
        frames = plugin.iter(mode="RGBA")
        for index in range(count):
            with images.blaming(path, kind):
                content = dataclasses.replace(first, samples=next(frames), model="rgb")
                delay = duration(index)
            yield path, content, delay

    with contextlib.ExitStack() as stack:
        with images.blaming(path, kind):
            plugin = stack.enter_context(common.opened(file))
            count, first = plugin.properties(index=...).n_images, common.first_frame(plugin)
            # A WebP frame tells its duration only once it is decoded, so a few must do.
            opening = itertools.islice(plugin.iter(mode="RGBA"), TIMED_FRAMES // 10)
            durations = [duration(index) for index, _ in enumerate(opening)]
            if kind == "GIF":
                file.seek(0)
                first = dataclasses.replace(first, icc=bitmaps.gif_profile(file.read(2**22)))
        yield Pictures(path, pictures(), count, Fraction(1, 1000), durations)
