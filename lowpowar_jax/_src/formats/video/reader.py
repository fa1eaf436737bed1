"""Decoding a video through PyAV. imageio's plugin for it loses timing, rotation and sound."""

import dataclasses
import io
import itertools
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, images, to_srgb
from lowpowar_jax._src.formats.decoders import png, stored
from lowpowar_jax._src.formats.video import colour, source, stereo
from lowpowar_jax._src.formats.video.clip import Clip, Frame

# FFmpeg's own VP8 and VP9 decoders drop the alpha plane.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# These may be cut from a longer stream: their clock starts anywhere, and so do their pictures.
_BROADCASTS = ("mpegts", "mpeg", "flv")
# EXIF orientations, by the signs of the display matrix's upper left 2x2 block.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


class Reader(Clip):
    """A video file, or an animated PNG with its `chunks`."""

    def __init__(
        self,
        container: av.container.InputContainer,
        path: str | os.PathLike[str],
        chunks: dict[bytes, bytes] | None = None,
    ):
        self.path, self._kind, self._chunks = path, container.format.name, chunks
        stream = _main_stream(container, path)
        self.rate = Fraction(stream.guessed_rate or stream.average_rate or 25)
        self.time_base = Fraction(stream.time_base)
        self._least_frames = png.frame_count(chunks) if chunks else 0
        estimate = round((container.duration or 0) / av.time_base * self.rate)
        self.frame_count = stream.frames or self._least_frames or estimate or None
        self.has_sound = bool(container.streams.audio)
        if self._kind in _BROADCASTS:
            self.origin = (container.start_time or 0) / av.time_base
        stated = colour.tags_of(stream.codec_context)  # The decoder will overwrite them.
        pictures = self._decode(container, stream)
        first = next(pictures, None)
        if first is None:
            raise InputError(f"{path}: the video has no frames")
        # PyAV frees a named profile twice if it is asked for any of a frame's side data.
        is_safe = b"iCCP" not in (self._chunks or {})
        extras = (
            {kind.name: bytes(data) for kind, data in first.side_data.items()} if is_safe else {}
        )
        self._orientation = _orientation(extras.get("DISPLAYMATRIX"), first.rotation)
        self.stereo = stereo.of(extras.get("STEREO3D"))
        if self.stereo is None and stream.metadata.get("stereo_mode") in stereo.LAYOUTS:
            self.stereo = stream.metadata["stereo_mode"]
        self._crop = source.crop(container, stream, path, first.width, first.height)
        with images.blaming(path, "video"):
            if self.stereo and self._orientation != 1:
                raise InputError("is stereo and also rotated or mirrored; export it upright")
            self._convert = colour.Converter(stated, first, extras.get("ICC_PROFILE"), self._chunks)
            to_srgb.announce(self._convert(first), path)
        self.color = self._convert.copy_tags
        self.sample_aspect = Fraction(stream.sample_aspect_ratio or 1)
        if self._orientation >= 5:
            self.sample_aspect = 1 / self.sample_aspect
        frames = self._timed(first, pictures, _stated_end(container, stream))
        shown = next(frames)
        self.height, self.width = shown.rgb.shape[:2]
        self._frames = itertools.chain([shown], frames)

    def _decode(self, container: av.container.InputContainer, stream: Any) -> Iterator[Any]:
        with source.decoding(self.path, "video"):
            decoder = stream.codec_context
            tags = {key.lower(): value for key, value in stream.metadata.items()}
            if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
                decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
            decoder.options = {"max_pixels": str(stored.MAX_PIXELS)}
            count, packets = 0, container.demux(stream)
            if self._kind in _BROADCASTS:
                packets = itertools.dropwhile(lambda packet: not packet.is_keyframe, packets)
            for packet in packets:
                if not count and decoder.name == "png" and b"iCCP" in bytes(packet):
                    self._chunks = png.metadata(io.BytesIO(bytes(packet)))
                for picture in decoder.decode(packet):
                    count += 1
                    if picture.is_corrupt or packet.is_corrupt:
                        raise InputError(f"{self.path}: the video is damaged at frame {count}")
                    yield picture
        if count < self._least_frames:
            raise InputError(f"{self.path}: is truncated after {count} frames")

    def _timed(self, picture: Any, later: Iterator[Any], end: int) -> Iterator[Frame]:
        """A frame lasts until the next: where frames are reordered, their own durations are not."""
        period = max(1, round(1 / (self.rate * self.time_base)))
        # AVI stores no presentation times, and FFmpeg's guesses come out of order.
        clock = "dts" if self._kind == "avi" else "pts"
        start = pts = picture.pts or 0
        offset = start - (getattr(picture, clock) or 0)
        while picture is not None:
            rgb, until = self._rgb(picture), pts + (picture.duration or period)
            picture = next(later, None)
            if picture is None:
                until = end if end > pts else until
            elif (stated := getattr(picture, clock)) is not None:
                if (pts - stated - offset) * self.time_base > 1:
                    raise InputError(f"{self.path}: its timestamps jump back, as in joined files")
                until = max(stated + offset, pts + 1)  # Encoders need times that rise.
            yield Frame(rgb, float((pts - start) * self.time_base), pts, until - pts)
            pts = until

    def _rgb(self, picture: Any) -> np.ndarray:
        with images.blaming(self.path, "video"):
            content = self._convert(picture)
            samples = content.samples[self._crop]
            if not samples.size:
                raise InputError("its crop leaves no pixels")
            content = dataclasses.replace(content, samples=samples, orientation=self._orientation)
            return np.array(fitting.to_bytes(to_srgb.convert(content)))


def _main_stream(container: av.container.InputContainer, path: str | os.PathLike[str]) -> Any:
    """Returns the default video stream, or else the largest."""
    kinds = av.stream.Disposition
    extras = kinds.attached_pic | kinds.timed_thumbnails
    stream: Any = max(
        (each for each in container.streams.video if not each.disposition & extras),
        key=lambda s: (s.disposition & kinds.default, s.width * s.height if s.codec_context else 0),
        default=None,
    )
    if stream is None:
        raise InputError(f"{path}: has no video stream")
    if stream.codec_context is None:
        raise InputError(f"{path}: has an unknown video codec; export it as H.264")
    if stream.width * stream.height > stored.MAX_PIXELS:
        raise InputError(f"{path}: {stream.width}x{stream.height} pixels is {stored.TOO_LARGE}")
    if _is_dolby_vision_alone(stream.codec_context):
        raise InputError(f"{path}: is Dolby Vision with no ordinary picture; export it as HDR10")
    return stream


def _is_dolby_vision_alone(codec: Any) -> bool:
    try:
        return codec.codec_tag in ("dvh1", "dvhe") and codec.color_trc == colour.UNSPECIFIED
    except UnicodeDecodeError:
        return False


def _stated_end(container: av.container.InputContainer, stream: Any) -> int:
    """Returns when the last frame ends, if the container is one that knows, and otherwise 0."""
    if container.format.name.startswith("mov"):
        return int((stream.start_time or 0) + (stream.duration or 0))
    if container.format.name.startswith("matroska") and len(container.streams) == 1:
        return round(Fraction(container.duration or 0, av.time_base) / stream.time_base)
    return 0


def _orientation(matrix: bytes | None, anticlockwise: int) -> int:
    if matrix is None:
        return {90: 8, 180: 3, 270: 6}.get(anticlockwise % 360, 1)
    block = np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]] / 2**16
    signs = np.sign(block) * (np.abs(block) > 0.01)
    return _ORIENTATIONS.get(tuple(signs), 1)
