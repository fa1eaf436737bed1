"""Encoding frames: as lossless FFV1 in Matroska, and otherwise as H.264."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import Colorspace, VideoReformatter

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.video import audio, matroska, source
from lowpowar_jax._src.formats.video.reader import ACCURATE, ColorTags, Frame, Reader

_UNSPECIFIED, _BT709 = 2, 1
_MATRICES = {
    _BT709: Colorspace.ITU709,
    _UNSPECIFIED: Colorspace.ITU601,  # As it was decoded.
    4: Colorspace.FCC,
    5: Colorspace.ITU601,
    6: Colorspace.ITU601,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
}
# Without B-frames, each frame's duration reaches the container as it was given.
_H264_OPTIONS = {"preset": "veryfast", "crf": "16", "bf": "0"}


class Writer:
    """Made by `video.writing`, which gives it the `stack` that closes its files."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        scratch: Path,
        container: str,
        template: Reader,
        size: tuple[int, int],
        *,
        name: str,
    ):
        self._name, self._scratch, self._template = name, scratch, template
        self._reformatter = VideoReformatter()
        self._durations: dict[int, int] = {}
        self._end: float | None = None
        is_lossless = container == "matroska"
        self._color = _tags(template.color, is_lossless)
        origin = stack.enter_context(source.opened(template.path))
        # AAC starts before zero, and Matroska would delay every frame to make room for that.
        options = {"avoid_negative_ts": "disabled"} if is_lossless else {"movflags": "faststart"}
        # PyAV cannot tell Matroska that pixels are not square, so `finish` adds that itself.
        self._owes_aspect = is_lossless and template.sample_aspect != 1
        if self._owes_aspect:
            options["write_crc32"] = "0"
        with self._encoding():
            self._output = av.open(source.url(scratch), "w", container, container_options=options)
            stack.callback(self._abandon)
            self._stream = self._add_stream(size, is_lossless)
            self._sound = audio.Soundtrack(origin, self._output, template.path)
            self._output.start_encoding()

    def write(self, rgb: np.ndarray, timing: Frame) -> None:
        """Adds a `(height, width, 3)` uint8 frame at the time of one from the template."""
        rgb, shape = np.ascontiguousarray(rgb), (self._stream.height, self._stream.width, 3)
        if rgb.dtype != np.uint8 or rgb.shape != shape:
            raise ValueError(f"frames must be uint8 {shape}, not {rgb.dtype} {rgb.shape}")
        with self._encoding():
            picture = self._reformatter.reformat(
                av.VideoFrame.from_ndarray(rgb, format="rgb24"),
                format=self._stream.pix_fmt,
                dst_colorspace=_MATRICES.get(self._color.matrix),
                dst_color_range=self._color.range,
                interpolation=ACCURATE,
            )
            _label(picture, self._color)
            picture.pts, picture.time_base = timing.pts, self._template.time_base
            self._durations[timing.pts] = timing.duration
            self._end = float((timing.pts + timing.duration) * self._template.time_base)
            self._encode(picture)
            self._sound.copy_until(self._end)

    def finish(self) -> None:
        if self._end is None:
            raise InputError(f"{self._name}: there are no frames to write")
        with self._encoding():
            self._encode(None)
            if self._template.finished:  # Sound may outlast the picture, but not in an excerpt.
                self._sound.copy_until(math.inf)
            self._sound.flush()
            aspect = self._template.sample_aspect * self._stream.width / self._stream.height
            self._output.close()
        if self._owes_aspect:
            matroska.set_aspect(self._scratch, aspect)

    def _add_stream(self, size: tuple[int, int], is_lossless: bool) -> Any:
        stream: Any
        if is_lossless:
            stream = self._output.add_stream("ffv1", self._template.rate, pix_fmt="bgr0")
        else:
            stream = self._output.add_stream("libx264", self._template.rate, dict(_H264_OPTIONS))
            # 4:2:0 plays everywhere, but cannot hold an odd size.
            stream.pix_fmt = "yuv444p" if size[0] % 2 or size[1] % 2 else "yuv420p"
        stream.width, stream.height = size
        stream.time_base = stream.codec_context.time_base = self._template.time_base
        stream.codec_context.sample_aspect_ratio = self._template.sample_aspect
        _label(stream.codec_context, self._color)
        if self._owes_aspect:
            stream.metadata["title"] = matroska.SPARE_TITLE
        return stream

    def _encode(self, picture: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(picture):
            packet.duration = self._durations.pop(packet.pts, 0)
            self._output.mux(packet)

    def _abandon(self) -> None:
        # After a failure, closing fails too and would hide the cause.
        with contextlib.suppress(av.FFmpegError):
            self._output.close()

    @contextlib.contextmanager
    def _encoding(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise InputError(f"{self._name}: cannot write: {error.strerror}") from error


def _tags(color: ColorTags, is_lossless: bool) -> ColorTags:
    if is_lossless:
        return color._replace(matrix=0, range=2)  # RGB, at full range.
    return color if color.matrix in _MATRICES else color._replace(matrix=_BT709)


def _label(target: Any, color: ColorTags) -> None:
    target.colorspace, target.color_range, target.color_primaries, target.color_trc = color
