"""Opening a local video, and what PyAV does not tell of it: whether it is whole, and its crop."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import BinaryIO

import av

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import boxes
from lowpowar_jax._src.formats.video import matroska

# Self-contained formats only: a playlist, whatever its suffix, would open other files.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,asf,flv,ogg,ivf,yuv4mpegpipe,apng"
BARE_STREAMS = ("h264", "hevc", "mpegvideo", "m4v", "obu", "mjpeg")  # They have no timestamps.
_SAMPLE_ENTRY_BYTES = 78  # Its fixed fields, which its boxes follow.

trying = functools.partial(local.trying, failure=av.FFmpegError)


def url(path: str | os.PathLike[str]) -> str:
    """Returns a name in which FFmpeg cannot mistake `take:2.mp4` for a protocol."""
    return f"file:{os.path.join(os.getcwd(), path)}"


@contextlib.contextmanager
def open_video(path: str | os.PathLike[str]) -> Iterator[av.container.InputContainer]:
    with local.opened(path) as file:
        if not file.seekable():
            raise InputError(f"{path}: a video must be a file, not a pipe")
        # FFmpeg takes most truncation for the end of the clip.
        if _declared_bytes(file) > os.fstat(file.fileno()).st_size:
            raise InputError(f"{path}: the video is truncated; copy or export it again")
    demuxers = ",".join([_CONTAINERS, *BARE_STREAMS])
    options = {"protocol_whitelist": "file", "format_whitelist": demuxers}
    # The content of Motion JPEG passes for one picture.
    kind = "mjpeg" if os.fspath(path).lower().endswith((".mjpeg", ".mjpg")) else None
    try:
        container = av.open(
            url(path), "r", kind, container_options=options, metadata_errors="replace"
        )
    except av.FFmpegError as error:
        raise InputError(f"{path}: is truncated, or not a video in a known format") from error
    with container:
        yield container


def crop(
    stream: av.VideoStream, path: str | os.PathLike[str], width: int, height: int
) -> tuple[slice, slice]:
    """Returns the rows and columns that the stream's container wants shown."""
    container = stream.container
    top = bottom = left = right = 0
    with local.opened(path) as file:
        if container.format.name.startswith("matroska"):
            top, bottom, left, right = matroska.crop(file, container.streams.video.index(stream))
        elif container.format.name.startswith("mov"):
            clap = _clean_aperture(file, stream.id)
            if len(clap) >= 32 and any(clap[:4]):
                return boxes.clean_aperture(clap, width, height)
    return slice(top, max(height - bottom, 0)), slice(left, max(width - right, 0))


def _declared_bytes(file: BinaryIO) -> int:
    """Returns the length that an MP4, Matroska or AVI file claims, or zero if it claims none."""
    start = file.read(12)
    if start.startswith(b"RIFF") and start[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(start[4:8], "little")
    if start.startswith(matroska.SIGNATURE):
        return matroska.declared_bytes(file)
    if start[4:8] != b"ftyp":
        return 0
    # Some cameras append data that is not a box.
    ends = [end for kind, _, end in boxes.walk(file) if kind in (b"moov", b"moof", b"mdat")]
    return max(ends, default=0)


def _clean_aperture(file: BinaryIO, track_id: int) -> bytes:
    start, end = next(((a, b) for kind, a, b in boxes.walk(file) if kind == b"moov"), (0, 0))
    file.seek(start)
    for _, track in boxes.children(file.read(end - start)):
        header = boxes.find(track, b"tkhd")
        if header and int.from_bytes(header[20:24] if header[0] else header[12:16]) == track_id:
            entries = boxes.children(boxes.find(track, b"mdia", b"minf", b"stbl", b"stsd")[8:])
            return boxes.find(entries[0][1][_SAMPLE_ENTRY_BYTES:], b"clap") if entries else b""
    return b""


def labels(stream: av.stream.Stream) -> dict[str, str]:
    """Returns a track's title and language. FFmpeg reads an MP4's title as "name"."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    tags.setdefault("title", tags.get("name", ""))
    return {key: tags[key] for key in ("title", "language", "handler_name") if tags.get(key)}
