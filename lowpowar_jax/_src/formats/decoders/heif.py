"""AVIF through libavif and HEIC through libheif. imageio loses depth, colour codes and the crop."""

import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import boxes, stored
from lowpowar_jax._src.formats.decoders import exif, pillow


def decode_avif(file: BinaryIO) -> stored.Stored:
    data = file.read()
    with pillow.open_image(file) as plugin:
        stored.require_still(plugin.properties(index=...).n_images, "AVIF")
        info = plugin.metadata(index=0)
    samples = imagecodecs.avif_decode(data, index=0)
    bits = 8 if samples.dtype == np.uint8 else 10
    for kind, body in _primary_properties(data):
        if kind == b"pixi":
            bits = body[5]
        elif kind == b"av1C" and body[2] & 0x20:
            bits = 12
        elif kind == b"clap":
            samples = samples[boxes.clean_aperture(body, *samples.shape[1::-1])]
    # Pillow rewrites the container's rotation and mirroring as EXIF.
    orientation, space = exif.read(info.get("exif"))
    return stored.Stored(
        np.atleast_3d(stored.to_full_range(samples, 2**bits - 1)),
        icc=info.get("icc_profile"),
        cicp=colour_codes(data),
        space=space,
        orientation=orientation,
    )


def colour_codes(data: bytes) -> tuple[int, int] | None:
    for kind, body in _primary_properties(data):
        if kind == b"colr" and body.startswith(b"nclx"):
            return struct.unpack_from(">HH", body, 4)
    return None


def _primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Returns the main image's properties: alpha planes and gain maps have their own."""
    meta = dict(boxes.children(boxes.find(data, b"meta")[4:]))
    primary = int.from_bytes(meta[b"pitm"][4:])
    groups = dict(boxes.children(meta[b"iprp"]))
    properties, links = boxes.children(groups[b"ipco"]), groups[b"ipma"]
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


def decode_heic(file: BinaryIO) -> stored.Stored:
    try:
        import pillow_heif
    except ImportError:
        raise InputError("reading HEIC needs pillow-heif: pip install pillow-heif") from None

    heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    stored.require_size(*heif.size)
    samples = stored.to_full_range(
        np.array(heif[heif.primary_index]), 2 ** heif.info["bit_depth"] - 1
    )
    nclx = heif.info.get("nclx_profile")
    # libheif has already turned the image: applying the EXIF value would turn it twice.
    return stored.Stored(
        np.atleast_3d(samples),
        premultiplied=heif.premultiplied_alpha,
        icc=heif.info.get("icc_profile"),
        cicp=(nclx["color_primaries"], nclx["transfer_characteristics"]) if nclx else None,
        space=exif.read(heif.info.get("exif"))[1],
        remark=f"the primary of its {len(heif)} pictures is read" * (len(heif) > 1),
    )
