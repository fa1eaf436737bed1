"""Image files. In memory an image is `(height, width, 3)` upright sRGB, as uint8 or uint16."""

import functools
import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, in_memory, local, to_srgb
from lowpowar_jax._src.formats.decoders import avif, exif, heic, pillow, png, quiet, stored, tiff

MAX_PIXELS = stored.MAX_PIXELS

_JPEG = (".jpg", ".jpeg", ".jpe", ".jfif")
_TIFF = (".tif", ".tiff")
WRITE_SUFFIXES = (".png", *_JPEG, *_TIFF, ".webp", ".avif", ".bmp")
READ_SUFFIXES = (*WRITE_SUFFIXES, ".apng", ".mpo", ".gif", ".heic", ".heif", ".hif")

# Files are told apart by their first bytes, since suffixes lie. The first match counts.
_DECODERS: dict[str, tuple[bytes, Callable[[BinaryIO], stored.Stored]]] = {
    "PNG": (rb"\x89PNG", png.decode),
    "JPEG": (rb"\xff\xd8\xff", functools.partial(pillow.decode, kind="JPEG")),
    "WebP": (rb"RIFF....WEBP", functools.partial(pillow.decode, kind="WebP")),
    "GIF": (rb"GIF8[79]a", functools.partial(pillow.decode, kind="GIF")),
    "BMP": (rb"BM.{13}\0\0\0", functools.partial(pillow.decode, kind="BMP")),
    "TIFF": (rb"II[*+]\0|MM\0[*+]", tiff.decode),
    "AVIF": (rb"....ftyp(....)*avi[fs]", avif.decode),
    "HEIC": (rb"....ftyp(hei[cxms]|mif1)", heic.decode),
}
_REFUSED = {
    "an OpenEXR (HDR) image": rb"v/1\x01",
    "a Radiance (HDR) image": rb"#\?(RADIANCE|RGBE)",
    "a floating-point (HDR) PFM image": rb"P[Ff]\s",
    "an animated HEIC": rb"....ftyp(hev[cxms]|msf1)",
    "a JPEG XL image": rb"\xff\x0a|....JXL ",
    "a PDF document": rb"%PDF",
    "a Photoshop document": rb"8BPS",
    "a video": rb"....ftyp(iso|mp4|qt)|\x1a\x45\xdf\xa3",
    "a web page or an SVG drawing": rb"\s*<",
}

_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    **{suffix: {"format": "JPEG", "quality": 95, "subsampling": "4:4:4"} for suffix in _JPEG},
    ".avif": {"format": "AVIF", "quality": 90, "subsampling": "4:4:4", "speed": 8},
    ".webp": {"format": "WEBP", "lossless": True, "quality": 25, "method": 1},
    ".bmp": {"format": "BMP"},
}
_MAX_SIDES = {**dict.fromkeys(_JPEG, 65500), ".webp": 16383, ".avif": 32768}


def read(path: str | os.PathLike[str]) -> np.ndarray:
    """Reads an image: as uint16 if the file has more than 8 bits, and otherwise as uint8."""
    with local.opened(path) as file:
        return _decode(file if file.seekable() else io.BytesIO(file.read()), str(path))


def decode(data: bytes, name: str) -> np.ndarray:
    """Like `read`, for a file's content. `name` is only for messages."""
    if not data:
        raise InputError(f"{name}: the file is empty")
    return _decode(io.BytesIO(data), name)


def write(path: str | os.PathLike[str], image: Any) -> None:
    """Writes an sRGB image, whole or not at all, in the format that the suffix names.

    PNG and TIFF keep uint16 and floats in 16 bits; other formats round them to 8. Rounding, JPEG
    and AVIF can add a little light, so use `lowpowar map` for such a file within a budget.

    Args:
      path: ends in `.png`, `.tif`, `.jpg`, `.webp`, `.avif` or `.bmp`. Missing folders are made.
      image: as for `tone_map`.

    Raises:
      InputError: names the file or the argument at fault.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    pixels, suffix = in_memory.checked(image), Path(path).suffix
    if in_memory.is_float(pixels.dtype):
        pixels = np.rint(pixels.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
    try:
        content = encode(pixels if holds_16_bits(suffix) else fitting.to_bytes(pixels), suffix)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    atomic.write(path, content)


def encode(image: np.ndarray, suffix: str) -> bytes:
    """Returns the content of an sRGB file without metadata.

    A uint16 image needs a suffix that `holds_16_bits`: rounding it here could break a budget.
    """
    image, suffix = np.ascontiguousarray(image), suffix.lower()
    if suffix not in WRITE_SUFFIXES:
        raise InputError(f"cannot write {suffix!r} images; use one of {', '.join(WRITE_SUFFIXES)}")
    dtypes = (np.uint8, np.uint16) if holds_16_bits(suffix) else (np.uint8,)
    if image.dtype not in dtypes or image.shape[2:] != (3,):
        raise ValueError(f"{suffix} cannot hold a {image.dtype} array of shape {image.shape}")
    if suffix in _MAX_SIDES and max(image.shape) > _MAX_SIDES[suffix]:
        raise InputError(f"{suffix} holds at most {_MAX_SIDES[suffix]} pixels a side; use .png")
    if suffix == ".png":
        return bytes(imagecodecs.png_encode(image, level=2, filter=imagecodecs.PNG.FILTER.UP))
    file = io.BytesIO()
    if suffix in _TIFF:
        tifffile.imwrite(
            file, image, photometric="rgb", compression="zlib", predictor=True, metadata=None
        )
    else:
        Image.fromarray(image).save(file, **_PILLOW_OPTIONS[suffix])
    return file.getvalue()


def holds_16_bits(suffix: str) -> bool:
    return suffix.lower() in (".png", *_TIFF)


def is_lossy(suffix: str) -> bool:
    """Returns whether what `encode` writes may read back differently."""
    return suffix.lower() in (*_JPEG, ".avif")


def _decode(file: BinaryIO, name: str) -> np.ndarray:
    kind = _identify(file.read(64), name)
    file.seek(0)
    try:
        with quiet.codec_logs():
            content = _DECODERS[kind][1](file)
            if not content.samples.size:
                raise InputError("has no pixels")
            srgb = to_srgb.convert(content)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{name}: not enough memory to read it") from error
    except Exception as error:  # On a broken file the codecs raise nearly every type there is.
        raise InputError(
            f"{name}: cannot decode this {kind} file: it is truncated, damaged or of a rare kind"
        ) from error
    return np.ascontiguousarray(exif.upright(srgb, content.orientation))


def _identify(start: bytes, name: str) -> str:
    for kind, (signature, _) in _DECODERS.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    for description, signature in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{name}: is {description}; give an 8- or 16-bit PNG, TIFF or JPEG")
    raise InputError(f"{name}: is not an image in a known format ({', '.join(_DECODERS)})")
