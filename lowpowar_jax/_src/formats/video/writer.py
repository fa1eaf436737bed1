"""Encoding frames: as lossless FFV1 in Matroska, and otherwise as H.264."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.video import colour, matroska, source, stereo, tracks
from lowpowar_jax._src.formats.video.clip import Clip, ColorTags, Frame

# Without B-frames, each frame's duration reaches the container as it was given.
_H264_OPTIONS = {"preset": "veryfast", "crf": "16", "bf": "0"}


class Writer:
    """Made by `video.writing`, which gives it the `stack` that closes its files."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        scratch: Path,
        container: str,
        template: Clip,
        size: tuple[int, int],
        *,
        name: str,
    ):
        self._name, self._scratch, self._template = name, scratch, template
        self._reformatter = VideoReformatter()
        self._durations: dict[int, int] = {}
        self._end: float | None = None
        is_lossless = container == "matroska"
        self._color = _tags(template.color, size, is_lossless)
        self._stereo = template.stereo if size == (template.width, template.height) else None
        # AAC starts before zero, and Matroska would delay every frame to make room for that.
        options = {"avoid_negative_ts": "disabled"} if is_lossless else {"movflags": "faststart"}
        options["output_ts_offset"] = f"{-template.origin:.6f}"
        # The muxer would hold back ten seconds of frames while it waits for the next subtitle.
        options["max_interleave_delta"] = str(av.time_base)
        # PyAV cannot tell Matroska that pixels are not square, so `finish` adds that itself.
        self._owes_aspect = is_lossless and template.sample_aspect != 1
        if self._owes_aspect:
            options["write_crc32"] = "0"
        with self._encoding():
            self._output = av.open(source.url(scratch), "w", container, container_options=options)
            stack.callback(self._abandon)
            self._stream = self._add_stream(size, is_lossless)
            origin = (
                stack.enter_context(source.opened(template.path)) if template.has_tracks else None
            )
            self._tracks = tracks.Tracks(origin, self._output, template.path)
            self._output.start_encoding()

    def write(self, rgb: np.ndarray, timing: Frame) -> None:
        """Adds a `(height, width, 3)` uint8 frame at the time of one from the template."""
        rgb, shape = np.ascontiguousarray(rgb), (self._stream.height, self._stream.width, 3)
        if rgb.dtype != np.uint8 or rgb.shape != shape:
            raise ValueError(f"frames must be uint8 {shape}, not {rgb.dtype} {rgb.shape}")
        with self._encoding():
            picture = av.VideoFrame.from_ndarray(rgb, format="rgb24")
            picture.colorspace = self._color.matrix  # The converted picture inherits it.
            picture = self._reformatter.reformat(
                picture,
                format=self._stream.pix_fmt,
                dst_color_range=self._color.range,
                interpolation=colour.ACCURATE,
            )
            colour.label(picture, self._color)
            picture.pts, picture.time_base = timing.pts, self._template.time_base
            self._durations[timing.pts] = timing.duration
            self._end = float((timing.pts + timing.duration) * self._template.time_base)
            self._encode(picture)
            self._tracks.copy_until(self._end)

    def finish(self) -> None:
        if self._end is None:
            raise InputError(f"{self._name}: there are no frames to write")
        with self._encoding():
            self._encode(None)
            if self._template.finished:  # Sound may outlast the picture, but not in an excerpt.
                self._tracks.copy_until(math.inf)
            self._tracks.flush()
            aspect = self._template.sample_aspect * self._stream.width / self._stream.height
            self._output.close()
        if self._owes_aspect:
            axis = stereo.LAYOUTS[self._stereo].axis if self._stereo else None
            if axis is not None:  # Matroska states the shape of one eye's picture.
                aspect = aspect / 2 if axis else aspect * 2
            matroska.set_aspect(self._scratch, aspect)

    def _add_stream(self, size: tuple[int, int], is_lossless: bool) -> Any:
        stream: Any
        if is_lossless:
            stream = self._output.add_stream("ffv1", self._template.rate, pix_fmt="bgr0")
            if self._stereo:
                stream.metadata["stereo_mode"] = self._stereo
        else:
            options = dict(_H264_OPTIONS)
            if self._stereo:
                if (packing := stereo.LAYOUTS[self._stereo].packing) is None:
                    raise InputError(f"{self._name}: cannot hold {self._stereo} stereo; use .mkv")
                options["x264-params"] = f"frame-packing={packing}"
            stream = self._output.add_stream("libx264", self._template.rate, options)
            # 4:2:0 plays everywhere, but cannot hold an odd size.
            stream.pix_fmt = "yuv444p" if size[0] % 2 or size[1] % 2 else "yuv420p"
        stream.width, stream.height = size
        stream.time_base = stream.codec_context.time_base = self._template.time_base
        stream.codec_context.sample_aspect_ratio = self._template.sample_aspect
        colour.label(stream.codec_context, self._color)
        stream.metadata.update(self._template.labels)
        stream.disposition = av.stream.Disposition.default
        if self._owes_aspect:
            stream.metadata["title"] = stream.metadata.get("title", "") + matroska.SPARE_TITLE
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


def _tags(color: ColorTags, size: tuple[int, int], is_lossless: bool) -> ColorTags:
    if is_lossless:
        return color._replace(matrix=0, range=2)  # RGB, at full range.
    is_untagged = color.matrix == colour.UNSPECIFIED
    return color._replace(matrix=colour.assumed_matrix(*size)) if is_untagged else color
