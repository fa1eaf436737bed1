"""Decoding a video to upright sRGB frames."""

import dataclasses
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import to_srgb
from lowpowar_jax._src.formats.decoders import exif, stored
from lowpowar_jax._src.formats.video import source

# FFmpeg's default path rounds down, which darkens every frame by about one code value.
ACCURATE = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

_WIDE_PRIMARIES = (9, 12)  # BT.2020 and Display P3.
# FFmpeg's own VP8 and VP9 decoders drop the alpha plane.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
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


@dataclasses.dataclass(frozen=True)
class Frame:
    """One picture and its time.

    Attributes:
      rgb: `(height, width, 3)` upright uint8 sRGB.
      seconds: the time since the first frame.
      pts: the file's own timestamp, in units of the reader's `time_base`.
      duration: in the same units.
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


class Reader:
    """An iterator of `Frame`s.

    Attributes:
      width, height: the size of the upright frames.
      rate: frames a second, nominal if it varies.
      frame_count: what the header says, if anything. Good for progress bars only.
      sample_aspect: the width of an upright pixel over its height.
      color: the tags that a copy of these frames should carry.
      finished: whether the last frame has been read.
    """

    def __init__(self, container: av.container.InputContainer, path: str | os.PathLike[str]):
        self.path, self.finished = path, False
        stream = _main_stream(container, path)
        self.rate = Fraction(stream.guessed_rate or stream.average_rate or 25)
        self.time_base = Fraction(stream.time_base)
        self.frame_count: int | None = stream.frames or None
        self._reformatter = VideoReformatter()
        self._pictures = self._decode(container, stream)
        # Only a decoded frame tells the rotation and the colour tags reliably.
        first = next(self._pictures, None)
        if first is None:
            raise InputError(f"{path}: the video has no frames")
        self._stored_size = first.width, first.height
        self._orientation = _orientation(first)
        self.width, self.height = self._stored_size
        self.sample_aspect = Fraction(stream.sample_aspect_ratio or 1)
        if self._orientation >= 5:
            self.width, self.height = self.height, self.width
            self.sample_aspect = 1 / self.sample_aspect
        self.color = _color_tags(first)
        # AVI stores no presentation times, and FFmpeg's guesses come out of order.
        self._clock = "dts" if container.format.name == "avi" else "pts"
        self._frames = self._timed(first)

    def __iter__(self) -> Iterator[Frame]:
        return self

    def __next__(self) -> Frame:
        return next(self._frames)

    def _decode(self, container: av.container.InputContainer, stream: Any) -> Iterator[Any]:
        with source.decoding(self.path, "video"):
            decoder = stream.codec_context
            tags = {key.lower(): value for key, value in stream.metadata.items()}
            if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
                decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
            decoder.options = {"max_pixels": str(stored.MAX_PIXELS)}
            count = 0
            for packet in container.demux(stream):
                for picture in decoder.decode(packet):
                    count += 1
                    if picture.is_corrupt or packet.is_corrupt:
                        raise InputError(f"{self.path}: the video is damaged at frame {count}")
                    if hdr := to_srgb.HDR_TRANSFERS.get(picture.color_trc):
                        raise InputError(f"{self.path}: is HDR video ({hdr}); export it as SDR")
                    yield picture

    def _timed(self, picture: Any) -> Iterator[Frame]:
        period = max(1, round(1 / (self.rate * self.time_base)))
        start = pts = picture.pts or 0
        offset = start - (getattr(picture, self._clock) or 0)
        while picture is not None:
            duration = picture.duration or period
            yield Frame(self._rgb(picture), float((pts - start) * self.time_base), pts, duration)
            picture = next(self._pictures, None)
            stated = getattr(picture, self._clock, None)
            if stated is not None and (pts - stated - offset) * self.time_base > 1:
                raise InputError(f"{self.path}: its timestamps jump back, as in joined files")
            # Encoders need times that rise, even where the file's repeat or are missing.
            pts = pts + duration if stated is None else max(stated + offset, pts + 1)
        self.finished = True

    def _rgb(self, picture: Any) -> np.ndarray:
        has_alpha = picture.format.has_palette or any(
            component.is_alpha for component in picture.format.components
        )
        with source.decoding(self.path, "video"):
            samples = self._reformatter.reformat(
                picture,
                *self._stored_size,
                format="rgba" if has_alpha else "rgb24",
                interpolation=ACCURATE,
            ).to_ndarray()
        is_wide = picture.color_primaries in _WIDE_PRIMARIES
        cicp = (picture.color_primaries, 13) if is_wide else None
        srgb = to_srgb.convert(stored.Stored(samples, "rgb", cicp=cicp))
        return np.array(exif.upright(srgb, self._orientation), order="C")


def _main_stream(container: av.container.InputContainer, path: str | os.PathLike[str]) -> Any:
    cover_art = av.stream.Disposition.attached_pic
    stream = next((s for s in container.streams.video if not s.disposition & cover_art), None)
    if stream is None:
        raise InputError(f"{path}: has no video stream")
    if stream.codec_context is None:
        raise InputError(f"{path}: has an unknown video codec; export it as H.264")
    if stream.width * stream.height > stored.MAX_PIXELS:
        raise InputError(f"{path}: {stream.width}x{stream.height} pixels is {stored.TOO_LARGE}")
    return stream


def _orientation(picture: Any) -> int:
    side_data = picture.side_data.get("DISPLAYMATRIX")
    if side_data is None:
        return 1
    block = np.frombuffer(bytes(side_data), np.int32)[[0, 1, 3, 4]] / 2**16
    signs = np.sign(block) * (np.abs(block) > 0.01)
    return _ORIENTATIONS.get(tuple(signs), 1)


def _color_tags(picture: Any) -> ColorTags:
    primaries = 1 if picture.color_primaries in _WIDE_PRIMARIES else picture.color_primaries
    if picture.format.is_rgb or picture.format.has_palette:
        return ColorTags(1, 1, primaries, picture.color_trc)  # What players expect of H.264.
    return ColorTags(picture.colorspace, picture.color_range, primaries, picture.color_trc)
