"""The formats that imageio's Pillow plugin reads, with what it overlooks in each."""

import contextlib
import io
import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import imageio.v3 as imageio
import numpy as np
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces, stored
from lowpowar_jax._src.formats.decoders import exif, quiet

_OS2_HEADER_BYTES = 12
_GIF_PROFILE = b"\x21\xff\x0bICCRGBG1012"
_TARGA_END = b"TRUEVISION-XFILE.\0"

_JPEG_END = b"\xff\xd9"
# Scan data that no picture would go on with, after each of the restart markers.
_JPEG_NOISE = (
    b"".join(bytes([*range(37, 250, 3), 0xFF, marker]) for marker in range(0xD0, 0xD8)) * 2
)
_JPEG_MARKER = re.compile(rb"\xff([^\0\xd0-\xd7\xff])")
_SCAN, _PROGRESSIVE = 0xDA, (0xC2, 0xCA)
_JPEG_FRAMES = (0xC0, 0xC1, 0xC3, 0xC9, *_PROGRESSIVE)

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PPM_HEADER = re.compile(rb"P([2356Ff])%b(\d+)%b(\d+)%b(\S+)(?:\r\n|\s)" % (_GAP, _GAP, _GAP))


def decode_first_frame(file: BinaryIO) -> stored.Stored:
    """Returns the first frame. In a phone's JPEG, the others are depth and gain maps."""
    with open_image(file) as plugin:
        return first_frame(plugin)


@contextlib.contextmanager
def open_image(file: BinaryIO) -> Iterator[Any]:
    """Reads the header alone, and refuses an image over the size limit. Closes the file."""
    file.seek(0)
    with contextlib.ExitStack() as stack:
        with quiet.pillow_warnings():
            try:
                plugin = stack.enter_context(imageio.imopen(file, "r", plugin="pillow"))
            except OSError as error:
                if isinstance(error.__cause__, Image.DecompressionBombError):
                    raise InputError(f"is {stored.TOO_LARGE}") from None
                raise
            stored.require_size(*plugin.properties(index=0).shape[1::-1])
            # imageio trips over a broken EXIF block, but Pillow parses it only once.
            with contextlib.suppress(*exif.ERRORS):
                plugin.metadata(index=0)
        yield plugin


def first_frame(plugin: Any) -> stored.Stored:
    info = plugin.metadata(index=0)
    mode = "RGBA" if "transparency" in info else {"P": "RGBA", "1": "L"}.get(info["mode"])
    # Unlike `read`, `iter` leaves Pillow's global setting for GIF files alone.
    samples = np.atleast_3d(next(plugin.iter(mode=mode)))
    orientation, space = exif.read(info.get("exif"))
    is_cmyk, icc = info["mode"] == "CMYK", info.get("icc_profile")
    return stored.Stored(samples, is_cmyk, icc=icc, space=space, orientation=orientation)


def decode_bmp(file: BinaryIO) -> stored.Stored:
    with open_image(file):  # The size is checked before the file is read.
        file.seek(0)
        data = file.read()
    start, header_size = struct.unpack_from("<II", data, 10)
    content = _decode_bmp_pixels(data, header_size)
    height, width = content.samples.shape[:2]
    if header_size >= 40 and struct.unpack_from("<HI", data, 28) == (32, 0):
        alpha = np.frombuffer(data, np.uint8, 4 * height * width, start)[3::4].reshape(height, -1)
        if alpha.any():  # Writers that have no alpha leave the fourth byte at zero.
            is_top_down = data[25] & 0x80
            samples = np.dstack([content.samples[..., :3], alpha if is_top_down else alpha[::-1]])
            content = content._replace(samples=samples)
    kind = data[70:74][::-1] if header_size >= 108 else b"sRGB"
    if kind == b"LINK":
        raise InputError("names a colour profile in another file; export it with the profile in it")
    if kind == b"MBED":
        offset, size = struct.unpack_from("<II", data, 126)
        return content._replace(icc=data[14 + offset : 14 + offset + size])
    if kind == bytes(4) and any(data[74:110]) and any(data[110:122]):
        xyz = np.frombuffer(data, "<i4", 9, 74).reshape(3, 3).astype(float)
        # The standard asks for XYZ. Many writers store x, y and z, which leave white unsaid.
        is_xyz = not np.allclose(xyz.sum(1), 2**30, rtol=0.01)
        white = xyz.sum(0)[:2] / xyz.sum() if is_xyz else spaces.BT709[6:]
        points = [*(xyz[:, :2] / xyz.sum(1, keepdims=True).clip(1)).ravel(), *white]
        exponent = struct.unpack_from("<I", data, 114)[0] / 2**16
        return content._replace(space=spaces.from_header(exponent, points, "header"))
    return content


def _decode_bmp_pixels(data: bytes, header_size: int) -> stored.Stored:
    """Pillow drops a palette of greys, and with it the bits a pixel. So it gets another palette."""
    if header_size == _OS2_HEADER_BYTES:
        entry_bytes, bits, count = 3, data[24], 0
    else:
        entry_bytes, (bits, count) = 4, struct.unpack_from("<H16xI", data, 28)
    if bits > 8:
        return decode_first_frame(io.BytesIO(data))
    start, count = 14 + header_size, min(count or 2**bits, 256)
    if first_pixel := max(int.from_bytes(data[10:14], "little") - start, 0):
        count = min(count, first_pixel // entry_bytes)  # Some writers cut the palette short.
    palette = np.zeros((256, 3), np.uint8)
    entries = np.frombuffer(data, np.uint8, count * entry_bytes, start).reshape(count, -1)
    palette[:count] = entries[:, 2::-1]
    # Each entry is red, with its own index as blue.
    indices = b"".join(bytes([index, 0, 255, 0][:entry_bytes]) for index in range(count))
    content = decode_first_frame(io.BytesIO(data[:start] + indices + data[start + len(indices) :]))
    red, blue = content.samples[..., :1], content.samples[..., 2]
    # An index beyond the palette stays black.
    return content._replace(samples=palette[blue] * (red > 0))


def decode_targa(file: BinaryIO) -> stored.Stored:
    header = file.read(18)
    if header[0] == 10:  # With a label of that length, Pillow takes the file for PCX.
        data = header + file.read()
        content = decode_first_frame(
            io.BytesIO(b"\0" + header[1:] + data[28:].removesuffix(_TARGA_END))
        )
    else:
        content, data = _decode_still(file, "Targa")
    samples, has_alpha_bits = content.samples, data[17] & 0x0F
    extension = int.from_bytes(data[-26:-22], "little") * data.endswith(_TARGA_END)
    # The kinds of alpha: 0 to 2 are none, 3 is straight and 4 is premultiplied.
    gamma, per, alpha_kind = (
        struct.unpack_from("<HH12xB", data, extension + 478) if extension else (0, 0, 3)
    )
    is_unused = not has_alpha_bits and (data[16] == 16 or not samples[..., -1].any())
    if samples.shape[-1] == 4 and (alpha_kind < 3 or is_unused):
        samples = samples[..., :3]
    space = spaces.from_header(gamma / per if gamma and per else None, None, "extension area")
    return content._replace(samples=samples, premultiplied=alpha_kind == 4, space=space)


def decode_gif(file: BinaryIO) -> stored.Stored:
    content, data = _decode_still(file, "GIF")
    return content._replace(icc=gif_profile(data))


def decode_webp(file: BinaryIO) -> stored.Stored:
    return _decode_still(file, "WebP")[0]


def gif_profile(data: bytes) -> bytes | None:
    blocks, position, rest = [], 0, data.partition(_GIF_PROFILE)[2]
    while position < len(rest) and (size := rest[position]):
        blocks.append(rest[position + 1 : position + 1 + size])
        position += 1 + size
    return b"".join(blocks) or None


def _decode_still(file: BinaryIO, kind: str) -> tuple[stored.Stored, bytes]:
    with open_image(file) as plugin:
        stored.require_still(plugin.properties(index=...).n_images, kind)
        content = first_frame(plugin)
        file.seek(0)
        return content, file.read()


def decode_jpeg(file: BinaryIO) -> stored.Stored:
    """Tells a whole picture from a cut one, whether or not its end is marked."""
    with open_image(file) as plugin:
        try:
            content = first_frame(plugin)
            # Where a scan stops short of its end marker, libjpeg paints the rest mid-grey.
            if np.any(content.samples[-1, -1] != 128):
                return content
        except OSError:
            pass
        file.seek(0)
        body = _through_last_scan(file.read())
    # A whole picture does not depend on what follows it.
    closed = decode_first_frame(io.BytesIO(body + _JPEG_END))
    continued = decode_first_frame(io.BytesIO(body + _JPEG_NOISE + _JPEG_END))
    if not np.array_equal(closed.samples, continued.samples):
        raise EOFError
    return closed


def _through_last_scan(data: bytes) -> bytes:
    """Returns the first picture without its end marker. An unmarked one must have every scan."""
    position, kind, owed, is_progressive = 2, 0, set[tuple[int, int]](), False
    while marker := _JPEG_MARKER.search(data, position):
        # Phones append more, even a video.
        if marker[0] == _JPEG_END or (kind == _SCAN and not owed):
            return data[: marker.start()].rstrip(b"\xff")
        position = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
        kind, segment = marker[1][0], data[marker.end() + 2 : position]
        if kind in _JPEG_FRAMES:
            is_progressive = kind in _PROGRESSIVE
            owed = {(component, term) for component in segment[6::3] for term in range(64)}
        elif kind == _SCAN:
            first, last, precision = segment[-3:] if is_progressive else (0, 63, 0)
            if not precision & 0x0F:
                owed -= {(c, term) for c in segment[1:-3:2] for term in range(first, last + 1)}
    if owed:
        raise EOFError
    return data.rstrip(b"\xff")


def decode_netpbm(file: BinaryIO) -> stored.Stored:
    """Pillow drops deep colour to 8 bits and has no colour PFM, so those are read here."""
    start = file.read(2**16)
    if start[1:2] in b"14":
        return decode_first_frame(file)
    if not (header := _PPM_HEADER.match(start)):
        raise EOFError
    kind, *sides, scale = header.groups()  # The largest code, or for floats the byte order.
    width, height = map(int, sides)
    stored.require_size(width, height)
    shape = height, width, 3 if kind in b"36F" else 1
    count, is_shallow = height * width * shape[2], kind.isdigit() and int(scale) < 256
    file.seek(header.end() + count * (1 if is_shallow else 2))
    if kind in b"56" and _PPM_HEADER.match(file.read(256).lstrip()):
        raise InputError("is a multi-page PPM; save each image in its own file")
    if is_shallow:
        return decode_first_frame(file)
    file.seek(header.end())
    if kind in b"Ff":
        floats = np.frombuffer(file.read(), "<f4" if float(scale) < 0 else ">f4", count)
        return stored.Stored(floats.reshape(shape)[::-1], space=spaces.Space(1))
    if kind in b"23":
        codes = np.array(re.sub(rb"#.*", b"", file.read()).split()[:count], np.uint16)
    else:
        codes = np.frombuffer(file.read(), ">u2", count)
    return stored.Stored(stored.to_full_range(codes.reshape(shape), int(scale)))
