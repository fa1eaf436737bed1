"""AVIF through libavif. Neither of its bindings reports depth, colour codes or the crop."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from lowpowar_jax._src.formats.decoders import exif, pillow, stored


def decode(file: BinaryIO) -> stored.Stored:
    header = pillow.open_still(file, "AVIF")
    file.seek(0)
    data = file.read()
    samples = imagecodecs.avif_decode(data, index=0)
    bits, cicp = 8 if samples.dtype == np.uint8 else 10, None
    for kind, body in _primary_properties(data):
        if kind == b"pixi":
            bits = body[5]
        elif kind == b"av1C" and body[2] & 0x20:
            bits = 12
        elif kind == b"colr" and body.startswith(b"nclx"):
            cicp = struct.unpack_from(">HH", body, 4)
        elif kind == b"clap":
            samples = _cropped(samples, body)
    return stored.Stored(
        *stored.grey_or_rgb(stored.to_full_range(samples, bits)),
        icc=header.info.get("icc_profile"),
        cicp=cicp,
        # Pillow rewrites the container's rotation and mirroring as EXIF.
        orientation=exif.orientation(header.info.get("exif")),
    )


def _cropped(samples: np.ndarray, clean_aperture: bytes) -> np.ndarray:
    terms = struct.unpack(">IIIIiIiI", clean_aperture)
    width, height, right, down = (a / b for a, b in zip(terms[::2], terms[1::2], strict=True))
    left = max(0, round((samples.shape[1] - width) / 2 + right))
    top = max(0, round((samples.shape[0] - height) / 2 + down))
    return samples[top : top + round(height), left : left + round(width)]


def _primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Returns the main image's properties: alpha planes and gain maps have their own."""
    meta = dict(_boxes(dict(_boxes(data))[b"meta"][4:]))
    primary = int.from_bytes(meta[b"pitm"][4:])
    groups = dict(_boxes(meta[b"iprp"]))
    properties, links = list(_boxes(groups[b"ipco"])), groups[b"ipma"]
    item_size, link_size = 4 if links[0] else 2, 2 if links[3] & 1 else 1
    position = 8
    while position < len(links):
        item = int.from_bytes(links[position : position + item_size])
        start = position + item_size + 1
        position = start + links[start - 1] * link_size
        if item == primary:
            # The top bit marks a property as essential, and the rest count from one.
            numbers = (
                int.from_bytes(links[at : at + link_size]) % 2 ** (8 * link_size - 1)
                for at in range(start, position, link_size)
            )
            return [properties[number - 1] for number in numbers if number]
    return []


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while position + 8 <= len(data):
        (size, kind), header_size = struct.unpack_from(">I4s", data, position), 8
        if size == 1:
            size, header_size = int.from_bytes(data[position + 8 : position + 16]), 16
        end = position + size if size else len(data)
        yield kind, data[position + header_size : end]
        position = end
