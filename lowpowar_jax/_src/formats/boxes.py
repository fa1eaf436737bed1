"""The boxes that MP4, QuickTime and AVIF files are made of (ISO/IEC 14496-12)."""

import io
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO


def walk(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Yields each top-level box's kind, and the claimed start and end of its content."""
    position, length = 0, file.seek(0, os.SEEK_END)
    while position + 8 <= length:
        file.seek(position)
        size, kind, long_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
        header, size = (16, long_size) if size == 1 else (8, size or length - position)
        if size < header:
            return
        yield kind, position + header, position + size
        position += size


def children(content: bytes) -> list[tuple[bytes, bytes]]:
    return [(kind, content[start:end]) for kind, start, end in walk(io.BytesIO(content))]


def find(content: bytes, *path: bytes) -> bytes:
    """Returns the content of the first box along a path of kinds, or nothing."""
    for wanted in path:
        content = next((body for kind, body in children(content) if kind == wanted), b"")
    return content


def clean_aperture(clap: bytes, width: int, height: int) -> tuple[slice, slice]:
    """Returns the rows and columns that a `clap` box keeps."""
    terms = struct.unpack_from(">IIIIiIiI", clap)
    across, down, right, lower = (
        a / (b or 1) for a, b in zip(terms[::2], terms[1::2], strict=True)
    )
    left = max(0, round((width - across) / 2 + right))
    top = max(0, round((height - down) / 2 + lower))
    return slice(top, top + round(down)), slice(left, left + round(across))
