"""JPEG, WebP, GIF and BMP, which Pillow reads whole."""

from typing import BinaryIO

import numpy as np
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders import exif, quiet, stored


def open_still(file: BinaryIO, kind: str) -> Image.Image:
    """Reads the header alone, and refuses animations and images over the size limit."""
    try:
        with quiet.pillow_warnings():
            image = Image.open(file, formats=[kind.upper()])
            stored.require_size(*image.size)
            # A phone's JPEG carries depth and gain maps as further frames.
            if kind != "JPEG":
                stored.require_still(getattr(image, "n_frames", 1), kind)
    except Image.DecompressionBombError:
        raise InputError(f"is {stored.TOO_LARGE}") from None
    return image


def decode(file: BinaryIO, kind: str) -> stored.Stored:
    image = open_still(file, kind)
    model: stored.Model = "rgb"
    if image.mode == "CMYK":
        model, mode = "cmyk", "CMYK"
    elif image.has_transparency_data:
        mode = "RGBA"
    elif image.mode == "L":
        model, mode = "gray", "L"
    else:
        mode = "RGB"
    return stored.Stored(
        np.atleast_3d(np.array(image if image.mode == mode else image.convert(mode))),
        model,
        icc=image.info.get("icc_profile"),
        orientation=exif.orientation(image.info.get("exif")),
    )
