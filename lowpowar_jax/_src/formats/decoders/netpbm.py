"""PBM, PGM and PPM through imageio. It drops deep colour to 8 bits and has no colour PFM."""

import re
from typing import BinaryIO

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.decoders import common, stored

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"P([2356Ff])%b(\d+)%b(\d+)%b(\S+)(?:\r\n|\s)" % (_GAP, _GAP, _GAP))


def decode(file: BinaryIO) -> stored.Stored:
    start = file.read(2**16)
    if start[1:2] in b"14":
        return common.decode(file)
    if not (header := _HEADER.match(start)):
        raise EOFError
    kind, *sides, scale = header.groups()  # The largest code, or for floats the byte order.
    width, height = map(int, sides)
    stored.require_size(width, height)
    shape = height, width, 3 if kind in b"36F" else 1
    count, is_shallow = height * width * shape[2], kind.isdigit() and int(scale) < 256
    file.seek(header.end() + count * (1 if is_shallow else 2))
    if kind in b"56" and _HEADER.match(file.read(256).lstrip()):
        raise InputError("is a multi-page PPM; save each image in its own file")
    if is_shallow:
        return common.decode(file)
    file.seek(header.end())
    if kind in b"Ff":
        floats = np.frombuffer(file.read(), "<f4" if float(scale) < 0 else ">f4", count)
        return stored.Stored(
            *stored.grey_or_rgb(floats.reshape(shape)[::-1]), space=spaces.Space(1)
        )
    if kind in b"23":
        codes = np.array(re.sub(rb"#.*", b"", file.read()).split()[:count], np.uint16)
    else:
        codes = np.frombuffer(file.read(), ">u2", count)
    samples = stored.to_full_range(codes.reshape(shape), int(scale))
    return stored.Stored(*stored.grey_or_rgb(samples))
