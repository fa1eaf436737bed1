"""JPEG through imageio, telling a whole picture from a cut one whether or not its end is marked."""

import io
import re
from typing import BinaryIO

import numpy as np

from lowpowar_jax._src.formats.decoders import common, stored

_END = b"\xff\xd9"
# Scan data that no picture would go on with, after each of the restart markers.
_NOISE = b"".join(bytes([*range(37, 250, 3), 0xFF, marker]) for marker in range(0xD0, 0xD8)) * 2
_MARKER = re.compile(rb"\xff([^\0\xd0-\xd7\xff])")
_SCAN, _PROGRESSIVE = 0xDA, (0xC2, 0xCA)
_FRAMES = (0xC0, 0xC1, 0xC3, 0xC9, *_PROGRESSIVE)


def decode(file: BinaryIO) -> stored.Stored:
    with common.opened(file) as plugin:
        try:
            content = common.first_frame(plugin)
            # Where a scan stops short of its end marker, libjpeg paints the rest mid-grey.
            if np.any(content.samples[-1, -1] != 128):
                return content
        except OSError:
            pass
        file.seek(0)
        body = _through_last_scan(file.read())
    # A whole picture does not depend on what follows it.
    closed, continued = (common.decode(io.BytesIO(body + end)) for end in (_END, _NOISE + _END))
    if not np.array_equal(closed.samples, continued.samples):
        raise EOFError
    return closed


def _through_last_scan(data: bytes) -> bytes:
    """Returns the first picture without its end marker. An unmarked one must have every scan."""
    position, kind, owed, is_progressive = 2, 0, set[tuple[int, int]](), False
    while marker := _MARKER.search(data, position):
        if marker[0] == _END or (kind == _SCAN and not owed):  # Phones append more, even a video.
            return data[: marker.start()].rstrip(b"\xff")
        position = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
        kind, segment = marker[1][0], data[marker.end() + 2 : position]
        if kind in _FRAMES:
            is_progressive = kind in _PROGRESSIVE
            owed = {(component, term) for component in segment[6::3] for term in range(64)}
        elif kind == _SCAN:
            first, last, precision = segment[-3:] if is_progressive else (0, 63, 0)
            if not precision & 0x0F:
                owed -= {(c, term) for c in segment[1:-3:2] for term in range(first, last + 1)}
    if owed:
        raise EOFError
    return data.rstrip(b"\xff")
