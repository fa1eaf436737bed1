"""Image files. In memory an image is `(height, width, 3)` upright sRGB, as uint8 or uint16.

Libraries are imported only for the format at hand, so that a command starts quickly.
"""

import contextlib
import io
import os
import pkgutil
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, in_memory, stored
from lowpowar_jax._src.formats.decoders import quiet


class _Format(NamedTuple):
    signature: bytes
    decoder: str  # Within `decoders`. "pillow:decode_first_frame" reads any format of Pillow's.
    suffixes: tuple[str, ...]


_JPEG = (".jpg", ".jpeg", ".jpe", ".jfif")
_TIFF = (".tif", ".tiff")
# Files are told apart by their first bytes, since suffixes lie. The first match counts.
_FORMATS = {
    "PNG": _Format(rb"\x89PNG", "png:decode", (".png", ".apng")),
    "JPEG": _Format(rb"\xff\xd8\xff", "pillow:decode_jpeg", (*_JPEG, ".mpo")),
    "WebP": _Format(rb"RIFF....WEBP", "pillow:decode_webp", (".webp",)),
    "GIF": _Format(rb"GIF8[79]a", "pillow:decode_gif", (".gif",)),
    "BMP": _Format(rb"BM.{13}\0\0\0", "pillow:decode_bmp", (".bmp",)),
    "TIFF": _Format(rb"II[*+]\0|MM\0[*+]", "tiff:decode", _TIFF),
    "AVIF": _Format(rb"....ftyp(....)*avi[fs]", "heif:decode_avif", (".avif",)),
    "HEIC": _Format(rb"....ftyp(hei[cxms]|mif1)", "heif:decode_heic", (".heic", ".heif", ".hif")),
    "OpenEXR": _Format(rb"v/1\x01", "exr:decode", (".exr",)),
    "Radiance": _Format(rb"#\?(RADIANCE|RGBE)", "radiance:decode", (".hdr", ".rgbe")),
    "PFM": _Format(rb"P[Ff]\s", "pillow:decode_netpbm", (".pfm",)),
    "PPM": _Format(rb"P[1-6][\s#]", "pillow:decode_netpbm", (".ppm", ".pgm", ".pbm", ".pnm")),
    "PCX": _Format(rb"\x0a[\0\x02\x03\x05]\x01[\x01\x08]", "pillow:decode_first_frame", (".pcx",)),
    # Targa has no signature, only a header with few valid values.
    "Targa": _Format(
        rb".[\0\x01][\x01-\x03\x09-\x0b].{13}[\x01\x08\x10\x18\x20]",
        "pillow:decode_targa",
        (".tga",),
    ),
}
_REFUSED = {
    "an animated HEIC": rb"....ftyp(hev[cxms]|msf1)",
    "a JPEG XL image": rb"\xff\x0a|....JXL ",
    "a JPEG 2000 image": rb"\xff\x4f\xff\x51|....jP  ",
    "a PDF document": rb"%PDF",
    "a Photoshop document": rb"8BPS",
    "a video": rb"....ftyp(iso|mp4|qt)|\x1a\x45\xdf\xa3",
    "a bare video stream": rb"\0\0\0?\x01[\x09\x27\x40\x46\x47\x67\xb3]",
    "a web page or an SVG drawing": rb"\s*<",
}

# imageio's plugin, and its options.
_WRITERS: dict[str, tuple[str, dict[str, Any]]] = {
    **dict.fromkeys(_JPEG, ("pillow", {"quality": 95, "subsampling": "4:4:4"})),
    **dict.fromkeys(_TIFF, ("tifffile", {"compression": "zlib", "predictor": 2, "metadata": None})),
    ".webp": ("pillow", {"lossless": True, "quality": 25, "method": 1}),
    ".avif": ("pillow", {"quality": 90, "subsampling": "4:4:4", "speed": 8}),
    ".bmp": ("pillow", {}),
}
_MAX_SIDES = {**dict.fromkeys(_JPEG, 65500), ".webp": 16383, ".avif": 32768}

WRITE_SUFFIXES = (".png", *_WRITERS)
READ_SUFFIXES = tuple(suffix for each in _FORMATS.values() for suffix in each.suffixes)


def read(path: str | os.PathLike[str]) -> np.ndarray:
    """Reads an image file as it should be shown: upright, and converted to sRGB.

    Args:
      path: a file in one of the formats of docs/files.md.

    Returns:
      `(height, width, 3)` sRGB: uint16 if the file has more than 8 bits, and otherwise uint8.

    Raises:
      InputError: names the file and the cause.

    Example:
        >>> import lowpowar_jax as lp
        >>> lp.write_image("grey.png", np.full((2, 4, 3), 128, np.uint8))
        >>> lp.read_image("grey.png").shape
        (2, 4, 3)
    """
    return _to_srgb(load(path), str(path))


def read_values(path: str | os.PathLike[str], *, in_color: bool = False) -> np.ndarray:
    """Returns a .npy file's array, or an image's values: in colour, or their mean."""
    if Path(path).suffix.lower() == ".npy":
        with local.opened(path) as file:
            try:
                return np.lib.format.read_array(file, allow_pickle=False)
            except (ValueError, MemoryError) as error:
                raise InputError(f"{path}: is not a NumPy array of numbers") from error
    values = stored.to_values(load(path))
    return values if in_color else values.mean(-1)


def load(path: str | os.PathLike[str]) -> stored.Stored:
    """Returns a file's samples as they are stored, for `stored.to_srgb`."""
    with local.opened(path) as file:
        return load_from(file if file.seekable() else io.BytesIO(file.read()), str(path))


def decode(data: bytes, name: str) -> np.ndarray:
    """Like `read`, for a file's content. `name` is only for messages."""
    if not data:
        raise InputError(f"{name}: the file is empty")
    return _to_srgb(load_from(io.BytesIO(data), name), name)


def write(path: str | os.PathLike[str], image: object) -> None:
    """Writes an sRGB image, whole or not at all, in the format that the suffix names.

    PNG and TIFF keep uint16 and floats in 16 bits; other formats round them to 8. Rounding, JPEG
    and AVIF can add a little light, so use `lowpowar map` for such a file within a budget.

    Args:
      path: ends in `.png`, `.tif`, `.jpg`, `.webp`, `.avif` or `.bmp`. Missing folders are made.
      image: as for `tone_map`.

    Raises:
      InputError: names the file or the argument at fault.

    Example:
        >>> import lowpowar_jax as lp
        >>> lp.write_image("copies/cat.png", lp.sample_image("cat"))
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    pixels, suffix = in_memory.to_array(image), Path(path).suffix
    if in_memory.is_float(pixels.dtype):
        pixels = np.rint(pixels.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
    with local.naming(path):
        content = encode(pixels if holds_16_bits(suffix) else fitting.to_bytes(pixels), suffix)
    atomic.write(path, content)


def encode(image: np.ndarray, suffix: str) -> bytes:
    """Returns the content of an sRGB file without metadata.

    A uint16 image needs a suffix that `holds_16_bits`: rounding it here could break a budget.
    Only PNG takes a grey `(height, width)` image.
    """
    image, suffix = np.ascontiguousarray(image), suffix.lower()
    if suffix not in WRITE_SUFFIXES:
        raise InputError(f"cannot write {suffix!r} images; use one of {', '.join(WRITE_SUFFIXES)}")
    dtypes = (np.uint8, np.uint16) if holds_16_bits(suffix) else (np.uint8,)
    is_grey_png = image.ndim == 2 and suffix == ".png"
    if image.dtype not in dtypes or not (image.shape[2:] == (3,) or is_grey_png):
        raise ValueError(f"{suffix} cannot hold a {image.dtype} array of shape {image.shape}")
    if suffix in _MAX_SIDES and max(image.shape) > _MAX_SIDES[suffix]:
        raise InputError(f"{suffix} holds at most {_MAX_SIDES[suffix]} pixels a side; use .png")
    if suffix == ".png":  # imageio cannot write 16-bit colour.
        return bytes(imagecodecs.png_encode(image, level=2, filter=imagecodecs.PNG.FILTER.UP))
    import imageio.v3 as imageio

    plugin, options = _WRITERS[suffix]
    return imageio.imwrite("<bytes>", image, plugin=plugin, extension=suffix, **options)


def encode_one_bit_bmp(is_lit: np.ndarray) -> bytes:
    """Returns a BMP whose palette is white and then black, as the Even Realities G1 expects."""
    height, width = is_lit.shape
    rows = np.packbits(~is_lit[::-1], axis=1)
    pixels = np.pad(rows, [(0, 0), (0, -rows.shape[1] % 4)]).tobytes()
    info = struct.pack("<IiiHHIIiiII", 40, width, height, 1, 1, 0, len(pixels), 0, 0, 2, 2)
    palette = bytes([255, 255, 255, 0, 0, 0, 0, 0])
    start = 14 + len(info) + len(palette)
    return struct.pack("<2sIII", b"BM", start + len(pixels), 0, start) + info + palette + pixels


def holds_16_bits(suffix: str) -> bool:
    return suffix.lower() in (".png", *_TIFF)


def is_lossy(suffix: str) -> bool:
    """Returns whether what `encode` writes may read back differently."""
    return suffix.lower() in (*_JPEG, ".avif")


def identify(start: bytes) -> str | None:
    """Returns the name of the format that begins with these 64 bytes."""
    matches = (kind for kind, each in _FORMATS.items() if re.match(each.signature, start, re.S))
    return next(matches, None)


@contextlib.contextmanager
def blaming(name: object, kind: str = "image") -> Iterator[None]:
    """Turns whatever goes wrong in decoding into one line that names the file."""
    try:
        with quiet.codec_logs():
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{name}: not enough memory to read it") from error
    except ImportError as error:
        raise InputError(
            f"{name}: reading {kind} needs a package: pip install {error.name}"
        ) from error
    except Exception as error:  # On a broken file the codecs raise nearly every type there is.
        raise InputError(
            f"{name}: cannot decode this {kind} file: it is truncated, damaged or of a rare kind"
        ) from error


def load_from(file: BinaryIO, name: str) -> stored.Stored:
    start = file.read(64)
    if not (kind := identify(start)):
        for description, signature in _REFUSED.items():
            if re.match(signature, start, re.S):
                raise InputError(f"{name}: is {description}; give a PNG, TIFF, JPEG or OpenEXR")
        raise InputError(f"{name}: is not an image in a known format ({', '.join(_FORMATS)})")
    file.seek(0)
    with blaming(name, kind):
        decoder = pkgutil.resolve_name(f"{__package__}.decoders.{_FORMATS[kind].decoder}")
        content: stored.Stored = decoder(file)
        if not content.samples.size:
            raise InputError("has no pixels")
    return content


def _to_srgb(content: stored.Stored, name: str) -> np.ndarray:
    with blaming(name):
        srgb = stored.to_srgb(content)
        stored.announce(content, name)
    return srgb
