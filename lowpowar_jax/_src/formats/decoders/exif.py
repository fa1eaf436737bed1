"""EXIF orientation."""

import struct

import numpy as np
from PIL import ExifTags, Image

from lowpowar_jax._src.formats.decoders import quiet


def orientation(exif: bytes | None) -> int:
    """Returns the orientation in an EXIF block. A missing or broken one means upright."""
    tags = Image.Exif()
    try:
        with quiet.pillow_warnings():
            tags.load(exif or b"")
            return int(tags.get(ExifTags.Base.Orientation, 1))
    except (SyntaxError, ValueError, TypeError, OSError, struct.error):
        return 1


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    """Returns a view of `image` as it is meant to be seen. Undefined values change nothing."""
    if orientation in (5, 6, 7, 8):
        image = image.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    if orientation in (3, 4, 7, 8):
        image = image[::-1]
    return image
