"""BMP, Targa, GIF and WebP through imageio, with what it overlooks in their headers."""

import dataclasses
import io
import struct
from typing import BinaryIO

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.decoders import common, stored

_GIF_PROFILE = b"\x21\xff\x0bICCRGBG1012"
_TARGA_END = b"TRUEVISION-XFILE.\0"


def decode_bmp(file: BinaryIO) -> stored.Stored:
    content, data = _decode(file, "BMP")
    start, header_size = struct.unpack_from("<II", data, 10)
    height, width = content.samples.shape[:2]
    if header_size >= 40 and struct.unpack_from("<HI", data, 28) == (32, 0):
        alpha = np.frombuffer(data, np.uint8, 4 * height * width, start)[3::4].reshape(height, -1)
        if alpha.any():  # Writers that have no alpha leave the fourth byte at zero.
            is_top_down = data[25] & 0x80
            samples = np.dstack([content.samples[..., :3], alpha if is_top_down else alpha[::-1]])
            content = dataclasses.replace(content, samples=samples)
    kind = data[70:74][::-1] if header_size >= 108 else b"sRGB"
    if kind == b"LINK":
        raise InputError("names a colour profile in another file; export it with the profile in it")
    if kind == b"MBED":
        offset, size = struct.unpack_from("<II", data, 126)
        return dataclasses.replace(content, icc=data[14 + offset : 14 + offset + size])
    if kind == bytes(4) and any(data[74:110]) and any(data[110:122]):
        xyz = np.frombuffer(data, "<i4", 9, 74).reshape(3, 3).astype(float)
        # The standard asks for XYZ. Many writers store x, y and z, which leave white unsaid.
        is_xyz = not np.allclose(xyz.sum(1), 2**30, rtol=0.01)
        white = xyz.sum(0)[:2] / xyz.sum() if is_xyz else spaces.BT709[6:]
        points = [*(xyz[:, :2] / xyz.sum(1, keepdims=True).clip(1)).ravel(), *white]
        exponent = struct.unpack_from("<I", data, 114)[0] / 2**16
        return dataclasses.replace(content, space=spaces.stated(exponent, points, "header"))
    return content


def decode_targa(file: BinaryIO) -> stored.Stored:
    header = file.read(18)
    if header[0] == 10:  # With a label of that length, Pillow takes the file for PCX.
        data = header + file.read()
        content = common.decode(io.BytesIO(b"\0" + header[1:] + data[28:].removesuffix(_TARGA_END)))
    else:
        content, data = _decode(file, "Targa")
    samples, has_alpha_bits = content.samples, data[17] & 0x0F
    extension = int.from_bytes(data[-26:-22], "little") * data.endswith(_TARGA_END)
    # The kinds of alpha: 0 to 2 are none, 3 is straight and 4 is premultiplied.
    gamma, per, alpha_kind = (
        struct.unpack_from("<HH12xB", data, extension + 478) if extension else (0, 0, 3)
    )
    is_unused = not has_alpha_bits and (data[16] == 16 or not samples[..., -1].any())
    if samples.shape[-1] == 4 and (alpha_kind < 3 or is_unused):
        samples = samples[..., :3]
    space = spaces.stated(gamma / per if gamma and per else None, None, "extension area")
    return dataclasses.replace(content, samples=samples, premultiplied=alpha_kind == 4, space=space)


def decode_gif(file: BinaryIO) -> stored.Stored:
    content, data = _decode(file, "GIF")
    return dataclasses.replace(content, icc=gif_profile(data))


def decode_webp(file: BinaryIO) -> stored.Stored:
    return _decode(file, "WebP")[0]


def gif_profile(data: bytes) -> bytes | None:
    blocks, position, rest = [], 0, data.partition(_GIF_PROFILE)[2]
    while position < len(rest) and (size := rest[position]):
        blocks.append(rest[position + 1 : position + 1 + size])
        position += 1 + size
    return b"".join(blocks) or None


def _decode(file: BinaryIO, kind: str) -> tuple[stored.Stored, bytes]:
    with common.opened(file) as plugin:
        stored.require_still(plugin.properties(index=...).n_images, kind)
        content = common.first_frame(plugin)
        file.seek(0)
        return content, file.read()
