"""Decoding a video through PyAV. imageio's plugin for it loses timing, rotation and sound."""

import collections
import contextlib
import io
import itertools
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av import VideoFrame
from av.container import InputContainer

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, images, stored
from lowpowar_jax._src.formats.decoders import png
from lowpowar_jax._src.formats.video import colour, source, stereo
from lowpowar_jax._src.formats.video.clip import TIMED_FRAMES, Clip, Frame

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
_SAME_SHAPE = 0.02  # Encoders round a size to whole blocks, which should not bring black bars.

# FFmpeg's field orders that mean interlaced, and the field that is shown first.
_FIRST_FIELDS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}
_LEAST_INTERLACED_SIDE = 8


class _Geometry(NamedTuple):
    """A picture as it is stored, and whether it is shown with a quarter turn."""

    width: int
    height: int
    is_sideways: bool
    pixel_aspect: float


class Reader(Clip):
    """A video file, or an animated PNG. `fps` is for a bare stream."""

    def __init__(
        self, container: InputContainer, path: str | os.PathLike[str], fps: Fraction | None
    ):
        self.path, self._kind, self._chunks = path, container.format.name, None
        if self._kind == "apng":
            with local.opened(path) as file:
                self._chunks = png.metadata(file)
        with local.naming(path):
            stream = _main_stream(container)
        self.time_base, self.labels = Fraction(stream.time_base), source.labels(stream)
        stated_rate = stream.guessed_rate or stream.average_rate
        if self._kind in source.BARE_STREAMS:
            self._set_untimed_rate(fps, stream.codec_context.framerate or stated_rate)
        else:
            self._set_rate(stated_rate, _intervals(path, stream.index))
        self._least_frames = png.frame_count(self._chunks) if self._chunks else 0
        estimate = round((container.duration or 0) / av.time_base * self.rate)
        self.frame_count = stream.frames or self._least_frames or estimate or None
        self.has_tracks = bool(container.streams.audio or container.streams.subtitles)
        if len(_video_streams(container)) > 1:
            self._note(f"of its video tracks, only stream {stream.index} is read")
        if self._kind in _BROADCASTS:
            self.origin = (container.start_time or 0) / av.time_base
        stated = colour.tags_of(stream.codec_context)  # The decoder will overwrite them.
        self._codec = stream.codec_context
        pictures = self._deinterlace(self._decode(container, stream), self._codec.field_order)
        first = next(pictures, None)
        if first is None:
            raise InputError(f"{path}: the video has no frames")
        extras = self._side_data(first)
        self._rotation = first.rotation
        self._orientation = _orientation(extras.get("DISPLAYMATRIX"), first.rotation)
        self.stereo = stereo.from_side_data(extras.get("STEREO3D"))
        if self.stereo is None and stream.metadata.get("stereo_mode") in stereo.LAYOUTS:
            self.stereo = stream.metadata["stereo_mode"]
        self._crop = source.crop(stream, path, first.width, first.height)
        with images.blaming(path, "video"):
            if self.stereo and self._orientation != 1:
                raise InputError("is stereo and also rotated or mirrored; export it upright")
            self._convert = colour.Converter(stated, first, extras.get("ICC_PROFILE"), self._chunks)
        self.color = self._convert.copy_tags
        self.sample_aspect = Fraction(stream.sample_aspect_ratio or 1)
        if self._orientation >= 5:
            self.sample_aspect = 1 / self.sample_aspect
        self._first = self._geometry = self._geometry_of(first)
        self._size, self._kept = self._first[:2], self._crop
        self.height, self.width = np.empty((first.height, first.width, 0))[self._crop].shape[:2]
        if not self.height * self.width:
            raise InputError(f"{path}: its crop leaves no pixels")
        if self._orientation >= 5:
            self.height, self.width = self.width, self.height
        frames = self._add_times(first, pictures, _stated_end(container, stream))
        self._frames = itertools.chain([next(frames)], frames)

    def _side_data(self, picture: VideoFrame) -> dict[str, bytes]:
        # PyAV frees a named profile twice if it is asked for any of a frame's side data.
        if b"iCCP" in (self._chunks or {}):
            return {}
        return {kind.name: bytes(data) for kind, data in picture.side_data.items()}

    def _decode(self, container: InputContainer, stream: Any) -> Iterator[VideoFrame]:
        with source.trying("decode the video", self.path):
            decoder = stream.codec_context
            tags = {key.lower(): value for key, value in stream.metadata.items()}
            if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
                decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
            decoder.options = {"max_pixels": str(stored.MAX_PIXELS)}
            count, packets = 0, container.demux(stream)
            if self._kind in (*_BROADCASTS, *source.BARE_STREAMS):
                packets = self._from_first_key_frame(packets)
            for packet in packets:
                if not count and decoder.name == "png" and b"iCCP" in bytes(packet):
                    self._chunks = png.metadata(io.BytesIO(bytes(packet)))
                for picture in decoder.decode(packet):
                    count += 1
                    if picture.is_corrupt or packet.is_corrupt:
                        raise InputError(f"{self.path}: the video is damaged at frame {count}")
                    if self._kind in source.BARE_STREAMS:
                        picture.pts, picture.duration = count - 1, 1
                    yield picture
        if count < self._least_frames:
            raise InputError(f"{self.path}: is truncated after {count} frames")

    def _from_first_key_frame(self, packets: Iterator[av.Packet]) -> Iterator[av.Packet]:
        for skipped, packet in enumerate(packets):
            if packet.is_keyframe:
                if skipped:
                    self._note(f"skipped {skipped} frames before the first key frame")
                yield packet
                yield from packets

    def _deinterlace(
        self, pictures: Iterator[VideoFrame], field_order: int
    ) -> Iterator[VideoFrame]:
        """The container's `field_order` counts for codecs whose pictures do not state their own."""
        stated = _FIRST_FIELDS.get(field_order)
        with source.trying("decode the video", self.path):
            # A filter takes one size and format.
            for _, run in itertools.groupby(pictures, lambda p: (p.width, p.height, p.format.name)):
                for picture in run:
                    is_large = min(picture.width, picture.height) >= _LEAST_INTERLACED_SIDE
                    if is_large and (picture.interlaced_frame or stated):
                        self._note("is interlaced; each frame is rebuilt from its first field")
                        # The filter uses up the rest of the run.
                        yield from _apply_yadif(picture, run, stated)  # noqa: B031
                    else:
                        yield picture

    def _add_times(
        self, first: VideoFrame, later: Iterator[VideoFrame], end: int
    ) -> Iterator[Frame]:
        """A frame lasts until the next: where frames are reordered, their own durations are not."""
        period = max(1, round(1 / (self.rate * self.time_base)))
        # AVI stores no presentation times, and FFmpeg's guesses come out of order.
        clock = "dts" if self._kind == "avi" else "pts"
        start = pts = first.pts or 0
        offset = start - (getattr(first, clock) or 0)
        picture: VideoFrame | None = first
        while picture is not None:
            rgb, until = self._rgb(picture), pts + (picture.duration or period)
            picture = next(later, None)
            if picture is None:
                until = end if end > pts else until
                until = until if until > pts + 1 else pts + period  # One tick means "unknown".
            elif (stated := getattr(picture, clock)) is not None:
                if (pts - stated - offset) * self.time_base > 1:
                    raise InputError(f"{self.path}: its timestamps jump back, as in joined files")
                until = max(stated + offset, pts + 1)  # Encoders need times that rise.
            yield Frame(rgb, float((pts - start) * self.time_base), pts, until - pts)
            pts = until

    def _rgb(self, picture: VideoFrame) -> np.ndarray:
        # A stream states its rotation again at each key frame.
        if picture.rotation != self._rotation and (picture.rotation or picture.key_frame):
            self._rotation = picture.rotation
            matrix = self._side_data(picture).get("DISPLAYMATRIX")
            self._orientation = _orientation(matrix, picture.rotation)
        if (geometry := self._geometry_of(picture))[:3] != self._geometry[:3]:
            self._geometry = geometry
            self._fit(geometry)
        with images.blaming(self.path, "video"):
            content = self._convert(picture, self._size)
            samples = content.samples[self._kept]
            rgb = self._to_srgb(content._replace(samples=samples, orientation=self._orientation))
        return fitting.pad(rgb, self.height, self.width)

    def _geometry_of(self, picture: VideoFrame) -> _Geometry:
        pixel = float(self._codec.sample_aspect_ratio or 1)
        return _Geometry(picture.width, picture.height, self._orientation >= 5, pixel)

    def _fit(self, now: _Geometry) -> None:
        """Chooses the size to scale to, so that frames keep their shape within the first one's."""
        self._note("changes its size or rotation; later frames are fitted within the first's size")
        first = self._first
        # Broadcasts change the shape of a pixel along with the size.
        shape = now.width / now.height * now.pixel_aspect / first.pixel_aspect
        is_same_shape = abs(shape * first.height / first.width - 1) < _SAME_SHAPE
        if is_same_shape and now.is_sideways == first.is_sideways:
            self._size, self._kept = first[:2], self._crop
            return
        wide, tall = (self.height, self.width) if now.is_sideways else (self.width, self.height)
        width, height = min(wide, tall * shape), min(tall, wide / shape)
        self._size, self._kept = (max(round(width), 1), max(round(height), 1)), np.s_[:, :]


def _intervals(path: str | os.PathLike[str], index: int) -> list[int]:
    """Returns the ticks between the first frames, without decoding them."""
    with source.open_video(path) as container, source.trying("decode the video", path):
        packets = itertools.islice(container.demux(container.streams[index]), TIMED_FRAMES)
        times = [packet.pts for packet in packets if packet.size]
    # Where some times are missing, the others are further apart than the frames.
    return [] if None in times else np.diff(np.sort(np.array(times))).tolist()


def _video_streams(container: InputContainer) -> list[av.VideoStream]:
    extras = av.stream.Disposition.attached_pic | av.stream.Disposition.timed_thumbnails
    return [each for each in container.streams.video if not each.disposition & extras]


def _main_stream(container: InputContainer) -> Any:
    """Returns the default video stream, or else the largest."""
    kinds = av.stream.Disposition
    stream: Any = max(
        _video_streams(container),
        key=lambda s: (s.disposition & kinds.default, s.width * s.height if s.codec_context else 0),
        default=None,
    )
    if stream is None:
        raise InputError("has no video stream")
    if stream.codec_context is None:
        raise InputError("has an unknown video codec; export it as H.264")
    stored.require_size(stream.width, stream.height)
    if _is_dolby_vision_alone(stream.codec_context):
        raise InputError("is Dolby Vision with no ordinary picture; export it as HDR10")
    return stream


def _is_dolby_vision_alone(codec: av.VideoCodecContext) -> bool:
    try:
        return codec.codec_tag in ("dvh1", "dvhe") and codec.color_trc == colour.UNSPECIFIED
    except UnicodeDecodeError:
        return False


def _stated_end(container: InputContainer, stream: Any) -> int:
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


def _apply_yadif(
    first: VideoFrame, later: Iterator[VideoFrame], stated: str | None
) -> Iterator[VideoFrame]:
    """Yields the progressive form of each picture, at the picture's own time."""
    graph, waiting = av.filter.Graph(), collections.deque[Any]()
    graph.link_nodes(
        graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=Fraction(1)
        ),
        graph.add("yadif", "deint=interlaced" if first.interlaced_frame else f"parity={stated}"),
        graph.add("buffersink"),
    ).configure()
    for picture in itertools.chain([first], later, [None]):
        waiting.append(picture)
        graph.push(picture)
        with contextlib.suppress(av.BlockingIOError, av.EOFError):
            while True:  # It looks one picture ahead.
                progressive, original = graph.vpull(), waiting.popleft()
                progressive.pts, progressive.dts = original.pts, original.dts
                progressive.duration = original.duration
                yield progressive
