"""What EXIF says about orientation and colour."""

import contextlib
import struct
from collections.abc import Mapping
from typing import Any

from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.decoders import quiet

ERRORS = (SyntaxError, ValueError, TypeError, KeyError, OSError, struct.error)

_ORIENTATION, _DETAILS, _INTEROPERABILITY = 0x0112, 0x8769, 0xA005
_SRGB, _ADOBE_RGB = 1, 2


def read(block: Any) -> tuple[int, spaces.Space]:
    """Returns the orientation and colour space in bytes or Pillow's `Exif`, as far as it parses."""
    if not block:
        return 1, spaces.SRGB
    from PIL import ExifTags, Image

    tags, orientation, named = Image.Exif() if isinstance(block, bytes) else block, 1, {}
    with quiet.pillow_warnings(), contextlib.suppress(*ERRORS):
        if tags is not block:
            tags.load(block)
        orientation = int(tags.get(_ORIENTATION, 1))
        for group in (None, _DETAILS, _INTEROPERABILITY):
            for key, value in (tags.get_ifd(group) if group else tags).items():
                named[ExifTags.TAGS.get(key, "")] = value
    return orientation, space(named)


def space(tags: Mapping[str, Any]) -> spaces.Space:
    """Returns the colour space in EXIF or TIFF tags, given by name."""
    code, index = tags.get("ColorSpace"), tags.get("InteropIndex")
    if code == _ADOBE_RGB or (code != _SRGB and index in ("R03", b"R03")):
        return spaces.ADOBE_RGB
    if code == _SRGB or index == "R98":
        return spaces.SRGB
    with contextlib.suppress(*ERRORS):  # Writers fill these with zeros and worse.
        primaries, white = tags.get("PrimaryChromaticities"), tags.get("WhitePoint")
        points = [*primaries, *(white or spaces.BT709[6:])] if primaries else None
        return spaces.from_header(float(tags.get("Gamma", 0)) or None, points, "EXIF")
    return spaces.SRGB
