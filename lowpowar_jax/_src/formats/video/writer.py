"""Encoding frames, as lossless FFV1 in Matroska and otherwise as H.264, with their sound."""

import io
import logging
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic
from lowpowar_jax._src.formats.video import colour, matroska, source, stereo
from lowpowar_jax._src.formats.video.clip import FULL_RANGE, Clip, ColorTags, Frame

# Without B-frames, each frame's duration reaches the container as it was given.
_H264_OPTIONS = {"preset": "veryfast", "crf": "16", "bf": "0"}

_LEAD_IN_SECONDS = 0.05  # Decoders need a packet or two before the first that is heard.
_AAC_RATE = 48000
_AAC_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}


class Writer:
    """Made by `video.writing`, which gives it the `stack` that closes its files."""

    def __init__(
        self, stack: ExitStack, path: Path, container: str, template: Clip, size: tuple[int, int]
    ):
        self._path, self._template = path, template
        self._scratch = scratch = stack.enter_context(atomic.replacing(path))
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
        with source.trying("write", self._path):
            self._output = av.open(source.url(scratch), "w", container, container_options=options)
            stack.callback(self._abandon)
            self._stream = self._add_stream(size, is_lossless)
            origin = (
                stack.enter_context(source.open_video(template.path))
                if template.has_tracks
                else None
            )
            self._tracks = _Tracks(origin, self._output, template.path)
            self._output.start_encoding()

    def write(self, rgb: np.ndarray, timing: Frame) -> None:
        """Adds a `(height, width, 3)` uint8 frame at the time of one from the template."""
        rgb, shape = np.ascontiguousarray(rgb), (self._stream.height, self._stream.width, 3)
        if rgb.dtype != np.uint8 or rgb.shape != shape:
            raise ValueError(f"frames must be uint8 {shape}, not {rgb.dtype} {rgb.shape}")
        with source.trying("write", self._path):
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
            raise InputError(f"{self._path}: there are no frames to write")
        with source.trying("write", self._path):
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
        stream: Any  # PyAV's stubs lack the settings that a stream passes on to its codec.
        if is_lossless:
            stream = self._output.add_stream("ffv1", self._template.rate, pix_fmt="bgr0")
            if self._stereo:
                stream.metadata["stereo_mode"] = self._stereo
        else:
            options = dict(_H264_OPTIONS)
            if self._stereo:
                if (packing := stereo.LAYOUTS[self._stereo].packing) is None:
                    raise InputError(f"{self._path}: cannot hold {self._stereo} stereo; use .mkv")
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
        with suppress(av.FFmpegError):
            self._output.close()


def _tags(color: ColorTags, size: tuple[int, int], is_lossless: bool) -> ColorTags:
    if is_lossless:
        return color._replace(matrix=0, range=FULL_RANGE)  # Matrix 0 is RGB.
    is_untagged = color.matrix == colour.UNSPECIFIED
    return color._replace(matrix=colour.assumed_matrix(*size)) if is_untagged else color


class _Tracks:
    """The sound and subtitles of `origin`. Sound that `output` cannot hold is encoded as AAC."""

    def __init__(
        self,
        origin: av.container.InputContainer | None,
        output: av.container.OutputContainer,
        path: str | os.PathLike[str],
    ):
        self._output, self._path = output, path
        self._targets: dict[int, Any] = {}
        self._encoded: set[int] = set()
        stream: Any
        for stream in (*origin.streams.audio, *origin.streams.subtitles) if origin else ():
            if stream.codec_context and _can_hold(output.format.name, stream):
                target = output.add_stream_from_template(stream)
            elif not stream.codec_context or stream.type != "audio":
                why = f"does not fit {output.format.name}" if stream.codec_context else "is unknown"
                logging.getLogger(__name__).warning(
                    "%s: leaving out %s stream %d, whose codec %s",
                    *(path, stream.type, stream.index, why),
                )
                continue
            else:
                layout = _AAC_LAYOUTS.get(stream.channels, "stereo")
                target = output.add_stream("aac", _AAC_RATE, layout=layout)
                target.bit_rate = 96_000 * target.channels
                self._encoded.add(stream.index)
            target.metadata.update(source.labels(stream))
            target.disposition = stream.disposition
            self._targets[stream.index] = target
        self._packets = self._demux(origin)
        self._pending = next(self._packets, None)

    def copy_until(self, seconds: float) -> None:
        """Writes the sound up to a time, so that the muxer never has to hold much back."""
        while (packet := self._pending) and packet.dts * packet.time_base < seconds:
            index = packet.stream.index
            if index in self._encoded:
                with source.trying("decode the audio", self._path):
                    frames = packet.decode()
                for frame in frames:
                    self._output.mux(self._targets[index].encode(frame))
            else:
                packet.stream = self._targets[index]
                try:
                    self._output.mux(packet)
                except av.InvalidDataError as error:
                    raise InputError(f"{self._path}: the audio is damaged") from error
            self._pending = next(self._packets, None)

    def flush(self) -> None:
        for index in self._encoded:
            self._output.mux(self._targets[index].encode(None))

    def _demux(self, origin: Any) -> Iterator[Any]:
        if not self._targets:
            return
        for stream in origin.streams:
            if stream.index not in self._targets:
                stream.discard = av.stream.Discard.all
        latest: dict[int, int] = {}
        with source.trying("decode the audio", self._path):
            for packet in origin.demux([origin.streams[index] for index in self._targets]):
                if not packet.size or _is_trimmed(packet):
                    continue
                # Muxers refuse times that are missing or do not rise.
                previous = latest.get(packet.stream.index)
                if packet.dts is None:
                    packet.dts = 0 if previous is None else previous + (packet.duration or 1)
                elif previous is not None:
                    packet.dts = max(packet.dts, previous + 1)
                packet.pts = latest[packet.stream.index] = packet.dts
                yield packet


def _is_trimmed(packet: av.Packet) -> bool:
    """Returns whether an editor cut this off without encoding again. Matroska cannot hide it."""
    return packet.is_discard and (packet.pts or 0) * packet.time_base < -_LEAD_IN_SECONDS


def _can_hold(container: str, stream: av.stream.Stream) -> bool:
    # Only writing a header tells: QuickTime lists Opus and FLAC, and then refuses them.
    try:
        with av.open(io.BytesIO(), "w", format=container) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True
