"""Radiance's RGBE, for which imageio needs a native library that it downloads."""

import re
from typing import BinaryIO

import imagecodecs
import numpy as np

from lowpowar_jax._src.formats import spaces, stored

# EXIF orientations, by the order and the directions of the axes.
_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
_SIZE = re.compile(
    rb"\n\r?\n(?P<slow>[+-][XY]) +(?P<rows>\d+) +(?P<fast>[+-][XY]) +(?P<columns>\d+)\r?\n"
)


def decode(file: BinaryIO) -> stored.Stored:
    start = file.read(2**16)
    if not (size := _SIZE.search(start)):
        raise EOFError
    header, rows, columns = start[: size.start()], int(size["rows"]), int(size["columns"])
    stored.require_size(columns, rows)
    file.seek(size.end())
    light = np.empty((rows, columns, 3), np.float32)
    imagecodecs.rgbe_decode(file.read(), header=False, rle=True, out=light)
    stated = re.findall(rb"(?m)^PRIMARIES=(.*)", header)
    points = [float(number) for number in stated[-1].split()] if stated else None
    space = spaces.from_header(1, spaces.XYZ if b"32-bit_rle_xyze" in header else points, "header")
    orientation = 1 + _ORIENTATIONS.index(size["slow"] + size["fast"])
    return stored.Stored(light, space=space, orientation=orientation)
