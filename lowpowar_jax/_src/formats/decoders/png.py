"""PNG through libpng, because Pillow drops to 8 bits and misreads colour keys."""

import os
import struct
import zlib
from typing import BinaryIO

import imagecodecs

from lowpowar_jax._src.formats.decoders import exif, stored

_MAX_PROFILE_BYTES = 2**25


def decode(file: BinaryIO) -> stored.Stored:
    chunks = _metadata(file)
    stored.require_size(*struct.unpack_from(">II", chunks[b"IHDR"]))
    if b"acTL" in chunks:
        stored.require_still(int.from_bytes(chunks[b"acTL"][:4]), "PNG")
    icc = cicp = None
    if b"cICP" in chunks:  # The standard ranks it above a profile.
        cicp = chunks[b"cICP"][0], chunks[b"cICP"][1]
    elif b"iCCP" in chunks:
        packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _MAX_PROFILE_BYTES)
    file.seek(0)
    return stored.Stored(
        *stored.grey_or_rgb(imagecodecs.png_decode(file.read())),
        icc=icc,
        cicp=cicp,
        orientation=exif.orientation(chunks.get(b"eXIf")),
    )


def _metadata(file: BinaryIO) -> dict[bytes, bytes]:
    """Returns the chunks that say how to read the pixels, skipping the pixels themselves."""
    chunks = {}
    file.seek(8)
    while len(header := file.read(8)) == 8:
        length, kind = struct.unpack(">I4s", header)
        if kind == b"IEND":
            break
        if kind in (b"IHDR", b"acTL", b"cICP", b"iCCP", b"eXIf"):
            chunks[kind] = file.read(length)
            length = 0
        file.seek(length + 4, os.SEEK_CUR)
    return chunks
