"""Images that users pass in Python."""

import contextlib
import os
import sys
from typing import Any

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import stored
from lowpowar_jax._src.formats.decoders import exif, png, quiet
from lowpowar_jax._src.light.arrays import detached

# Pillow's modes, and those in which their samples are taken.
_MODES = {
    **dict.fromkeys(("1", "L"), "L"),
    **dict.fromkeys(("RGB", "RGBX", "YCbCr", "HSV", "LAB"), "RGB"),
    **dict.fromkeys(("P", "PA", "RGBA"), "RGBA"),
    **{mode: mode for mode in ("LA", "La", "RGBa", "CMYK", "I;16", "I;16L", "I;16B", "I;16N")},
}


def to_array(image: object, name: str = "image") -> np.ndarray:
    """Returns `(height, width, 3)` uint8, uint16 or float sRGB, from an array or a Pillow image."""
    pillow = sys.modules.get("PIL.Image")
    try:
        pixels = np.asarray(
            _to_srgb(image, name) if pillow and isinstance(image, pillow.Image) else detached(image)
        )
    except (ValueError, OSError, TypeError, RuntimeError) as error:
        cause = error if isinstance(error, InputError) else f"cannot be read: {error}"
        raise InputError(f"{name} {cause}") from error
    if pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise InputError(f"{name} must have shape (height, width, 3), not {pixels.shape}")
    if is_float(pixels.dtype):
        low, high = float(pixels.min()), float(pixels.max())
        if not (np.isfinite(low) and np.isfinite(high)):
            raise InputError(f"{name} has NaN or infinite pixels")
        if low < -1e-5 or high > 1 + 1e-5:
            raise InputError(f"a float {name} must lie in [0, 1], not [{low:g}, {high:g}]")
    elif pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{name} must be uint8, uint16 or float, not {pixels.dtype}")
    return pixels


def is_float(dtype: np.dtype) -> bool:
    return dtype.kind == "f" or dtype.name == "bfloat16"  # NumPy does not count it as one.


def _to_srgb(image: Any, name: str) -> np.ndarray:
    """Converts a Pillow image as its file would be."""
    if image.mode not in _MODES:
        raise InputError(
            f"is a Pillow image of mode {image.mode}, whose white is unknown; "
            "give an array, or use read_image"
        )
    header = _file_header(image)
    image.load()  # This turns a TIFF, and drops its orientation.
    info, mode = image.info, _MODES[image.mode]
    if "transparency" in info and image.mode in ("1", "L", "RGB"):
        mode += "A"
    profile = info.get("icc_profile")
    if image.mode == "LAB":
        from PIL import ImageCms

        # `convert` goes through a coarse table, which is 10 codes out in strong colours.
        lab, srgb = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
        exact, profile = ImageCms.Flags.NOOPTIMIZE, None
        image = ImageCms.profileToProfile(image, lab, srgb, outputMode=mode, flags=exact)
    samples = np.asarray(image if mode == image.mode else image.convert(mode))
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    if mode.startswith("I") and "transparency" in info:
        samples = samples * (samples != info["transparency"])
    if not samples.size:
        raise InputError("has no pixels")
    block = None
    with quiet.pillow_warnings(), contextlib.suppress(*exif.ERRORS):
        block = image.getexif()
    orientation, space = exif.read(block)
    if "srgb" not in info and info.keys() & {"gamma", "chromaticity"}:
        space = png.gamma_space(info.get("gamma", 0), list(info.get("chromaticity", ())))
    nclx = info.get("nclx_profile")  # As pillow-heif gives it.
    content = stored.Stored(
        np.atleast_3d(samples),
        is_cmyk=mode == "CMYK",
        premultiplied=mode.endswith("a"),
        icc=profile,
        cicp=nclx and (nclx["color_primaries"], nclx["transfer_characteristics"]),
        space=space,
    )
    if isinstance(header, dict) and mode != "CMYK":
        content = png.with_declarations(samples, header)
    elif isinstance(header, tuple):
        content = content._replace(cicp=header)
    content = content._replace(orientation=orientation)
    stored.announce(content, name)
    return stored.to_srgb(content)


def _file_header(image: Any) -> dict[bytes, bytes] | tuple[int, int] | None:
    """Returns the colour codes that Pillow drops: a PNG's chunks, or an AVIF's pair."""
    if image.format not in ("PNG", "AVIF"):
        return None
    with contextlib.ExitStack() as stack:
        file = image.fp
        if file is None or file.closed:
            if not os.path.isfile(image.filename):
                return None
            file = stack.enter_context(open(image.filename, "rb"))
        stack.callback(file.seek, file.tell())
        if image.format == "PNG":
            chunks = png.metadata(file)
            return chunks if b"cICP" in chunks else None
        from lowpowar_jax._src.formats.decoders import heif

        file.seek(0)
        return heif.colour_codes(file.read())
