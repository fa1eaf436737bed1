"""HEIC through pillow-heif, because imageio drops it to 8 bits."""

from typing import BinaryIO

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders import exif, stored


def decode(file: BinaryIO) -> stored.Stored:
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
        *stored.grey_or_rgb(samples),
        premultiplied=heif.premultiplied_alpha,
        icc=heif.info.get("icc_profile"),
        cicp=(nclx["color_primaries"], nclx["transfer_characteristics"]) if nclx else None,
        space=exif.read(heif.info.get("exif"))[1],
        remark=f"the primary of its {len(heif)} pictures is read" * (len(heif) > 1),
    )
