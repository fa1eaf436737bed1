"""Opening a local video, and making sure that all of it is there."""

import contextlib
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

import av

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import local
from lowpowar_jax._src.formats.video import matroska

# Self-contained formats only: a playlist, whatever its suffix, would open other files.
_DEMUXERS = "mov,matroska,avi,mpeg,mpegts,asf,flv,ogg,yuv4mpegpipe,h264,hevc"


def url(path: str | os.PathLike[str]) -> str:
    """Returns a name in which FFmpeg cannot mistake `take:2.mp4` for a protocol."""
    return f"file:{os.path.join(os.getcwd(), path)}"


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[av.container.InputContainer]:
    with local.opened(path) as file:
        if not file.seekable():
            raise InputError(f"{path}: a video must be a file, not a pipe")
        # FFmpeg takes most truncation for the end of the clip.
        if _declared_bytes(file) > os.fstat(file.fileno()).st_size:
            raise InputError(f"{path}: the video is truncated; copy or export it again")
    options = {"protocol_whitelist": "file", "format_whitelist": _DEMUXERS}
    try:
        container = av.open(url(path), "r", container_options=options, metadata_errors="replace")
    except av.FFmpegError as error:
        raise InputError(f"{path}: is truncated, or not a video in a known format") from error
    with container:
        yield container


@contextlib.contextmanager
def decoding(path: str | os.PathLike[str], what: str) -> Iterator[None]:
    """Blames FFmpeg's errors on the input."""
    try:
        yield
    except av.FFmpegError as error:
        raise InputError(f"{path}: cannot decode the {what}: {error.strerror}") from error


def _declared_bytes(file: BinaryIO) -> int:
    """Returns the length that an MP4, Matroska or AVI file claims, or zero if it claims none."""
    start = file.read(12)
    if start.startswith(b"RIFF") and start[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(start[4:8], "little")
    if start.startswith(matroska.SIGNATURE):
        return matroska.declared_bytes(file)
    position = media_end = 0
    while start[4:8] == b"ftyp" and position < os.fstat(file.fileno()).st_size:
        file.seek(position)
        size, kind, long_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        size = long_size if size == 1 else size
        if size < 8:
            break
        position += size
        if kind in (b"moov", b"moof", b"mdat"):  # Some cameras append data that is not a box.
            media_end = position
    return media_end
