"""The little of Matroska (RFC 9559) that PyAV does not expose: length, crop and display size."""

import io
import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

SIGNATURE = b"\x1a\x45\xdf\xa3"
# The end of a track's title, which `set_aspect` gives up for the bytes that it needs.
SPARE_TITLE = "_" * 48

_SEGMENT, _TRACKS, _TRACK, _VIDEO = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae", b"\xe0"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_TITLE, _VOID = b"\x53\x6e", b"\xec"
_CROPS = b"\x54\xbb", b"\x54\xaa", b"\x54\xcc", b"\x54\xdd"


def declared_bytes(file: BinaryIO) -> int:
    """Returns the length that the file claims. A live recording claims only its header."""
    file.seek(0)
    return _enter(file, _SEGMENT) + file.tell()


def crop(file: BinaryIO, index: int) -> list[int]:
    """Returns the pixels to hide at the top, bottom, left and right of that video track."""
    _enter(file, _SEGMENT)
    size = _enter(file, _TRACKS)
    tracks = [dict(_children(t)) for name, t in _children(file.read(size)) if name == _TRACK]
    videos = [dict(_children(track[_VIDEO])) for track in tracks if _VIDEO in track]
    video = videos[index] if index < len(videos) else {}
    return [int.from_bytes(video.get(name, b"")) for name in _CROPS]


def set_aspect(path: Path, aspect: Fraction) -> None:
    """Sets the picture's shape in place, in a file without checksums and with `SPARE_TITLE`."""
    with open(path, "r+b") as file:
        _enter(file, _SEGMENT)
        _enter(file, _TRACKS)
        size = _enter(file, _TRACK)
        track = dict(_children(file.read(size)))
        video = dict(_children(track[_VIDEO]))
        video.pop(_DISPLAY_UNIT, None)
        video[_DISPLAY_WIDTH] = aspect.numerator.to_bytes(8)
        video[_DISPLAY_HEIGHT] = aspect.denominator.to_bytes(8)
        track[_VIDEO] = _encode(video)
        if title := track.pop(_TITLE).removesuffix(SPARE_TITLE.encode()):
            track[_TITLE] = title
        track[_VOID] = b""
        track[_VOID] = bytes(size - len(_encode(track)))
        file.seek(-size, os.SEEK_CUR)
        file.write(_encode(track))


def _enter(file: BinaryIO, wanted: bytes) -> int:
    """Skips to the content of the next such element, and returns its size."""
    while name := _variable_bytes(file):
        size = _size(file)
        if name == wanted:
            return size
        file.seek(min(size, 2**32), os.SEEK_CUR)
    return 0


def _children(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    file = io.BytesIO(content)
    while name := _variable_bytes(file):
        yield name, file.read(_size(file))


def _encode(children: dict[bytes, bytes]) -> bytes:
    return b"".join(name + (0x4000 | len(v)).to_bytes(2) + v for name, v in children.items())


def _size(file: BinaryIO) -> int:
    encoded = _variable_bytes(file)
    unknown = 2 ** (7 * len(encoded)) - 1
    size = int.from_bytes(encoded) & unknown
    return 0 if size == unknown else size


def _variable_bytes(file: BinaryIO) -> bytes:
    """Reads a name or a size. Each leading zero bit stands for one more byte."""
    first = file.read(1)
    return first + file.read(8 - int.from_bytes(first).bit_length())
