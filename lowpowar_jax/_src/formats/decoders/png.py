"""PNG through libpng, because imageio drops to 8 bits and misreads colour keys."""

import os
import struct
import zlib
from typing import BinaryIO

import imagecodecs
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces, stored
from lowpowar_jax._src.formats.decoders import exif

_MAX_PROFILE_BYTES = 2**25
_KEPT = (b"IHDR", b"CgBI", b"acTL", b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"eXIf")
# Newer decoders refuse whole pixels that lack this last chunk. A second one is never read.
_END = b"\0\0\0\0IEND" + zlib.crc32(b"IEND").to_bytes(4)


def decode(file: BinaryIO) -> stored.Stored:
    chunks = metadata(file)
    if b"CgBI" in chunks:
        raise InputError("is an iOS-optimised PNG (CgBI); export it as an ordinary PNG")
    stored.require_size(*size(chunks))
    stored.require_still(frame_count(chunks), "PNG")
    file.seek(0)
    return with_declarations(imagecodecs.png_decode(file.read() + _END), chunks)


def with_declarations(samples: np.ndarray, chunks: dict[bytes, bytes]) -> stored.Stored:
    """Joins decoded samples to the first declaration of colour in the standard's order."""
    orientation, space = exif.read(chunks.get(b"eXIf"))
    content = stored.Stored(np.atleast_3d(samples), space=space, orientation=orientation)
    profile_name, _, packed = chunks.get(b"iCCP", b"").partition(b"\0")
    if b"cICP" in chunks:
        primaries, transfer, matrix, is_full_range = chunks[b"cICP"]
        if matrix:
            raise InputError(f"has the colour matrix {matrix} in its cICP chunk, but PNG is RGB")
        if not is_full_range:
            colour, alpha = np.split(content.samples, [stored.CHANNELS[content.model]], -1)
            step = 256 ** (samples.itemsize - 1)
            colour = stored.to_full_range(colour, 235 * step, 16 * step)
            content = content._replace(samples=np.dstack([colour, alpha]))
        return content._replace(cicp=(primaries, transfer))
    if profile_name == b"ITUR_2100_PQ_FULL":  # The W3C's signal for PQ, from before cICP.
        return content._replace(cicp=(spaces.BT2020, spaces.PQ))
    if packed:
        try:
            icc = zlib.decompressobj().decompress(packed[1:], _MAX_PROFILE_BYTES)
        except zlib.error:
            raise InputError(spaces.DAMAGED_PROFILE) from None
        return content._replace(icc=icc)
    if b"sRGB" in chunks:
        return content._replace(space=spaces.SRGB)
    if chunks.keys() & {b"gAMA", b"cHRM"}:
        gamma, points = (np.frombuffer(chunks.get(k, b""), ">u4") / 1e5 for k in (b"gAMA", b"cHRM"))
        return content._replace(space=gamma_space(gamma.sum(), points.tolist()))
    return content


def gamma_space(gamma: float, white_first: list[float]) -> spaces.Space:
    """Reads the values of gAMA and cHRM. Zeros, which some writers leave, say nothing."""
    points = white_first[2:] + white_first[:2] if any(white_first) else None
    return spaces.from_header(1 / float(gamma) if gamma else None, points, "gAMA or cHRM chunk")


def size(chunks: dict[bytes, bytes]) -> tuple[int, int]:
    return struct.unpack_from(">II", chunks[b"IHDR"])


def frame_count(chunks: dict[bytes, bytes]) -> int:
    return int.from_bytes(chunks.get(b"acTL", b"\1")[:4])


def metadata(file: BinaryIO) -> dict[bytes, bytes]:
    """Returns the chunks that say how to read the pixels, skipping the pixels themselves."""
    chunks = {}
    file.seek(8)
    while len(header := file.read(8)) == 8:
        length, kind = struct.unpack(">I4s", header)
        if kind == b"IEND":
            break
        if kind in _KEPT:
            chunks[kind] = file.read(min(length, _MAX_PROFILE_BYTES))
            length -= len(chunks[kind])
        file.seek(length + 4, os.SEEK_CUR)
    return chunks
