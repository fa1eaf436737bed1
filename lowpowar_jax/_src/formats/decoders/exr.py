"""OpenEXR through its own library: imageio's plugins lose its primaries and its windows."""

import contextlib
import io
import re
import struct
import sys
import threading
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.decoders import stored

_MAIN_LAYER = re.compile(r"(?i)(.*\.)?(combined|beauty|rgba?|colou?r|c|composite)\.")
_ACES_WHITE = (0.32168, 0.33767)
_INTEROP_PRIMARIES = {
    **dict.fromkeys(("lin_rec709", "unknown", "data"), spaces.BT709),
    "lin_p3d65": spaces.PRIMARIES[12],
    "lin_rec2020": spaces.PRIMARIES[9],
    "lin_adobergb": spaces.ADOBE_RGB.chromaticities,
    "lin_ap0": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, *_ACES_WHITE),
    "lin_ap1": (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, *_ACES_WHITE),
}
_MOST_SAMPLES = 8 * stored.MAX_PIXELS  # The library reads every layer.
_stdout_lock = threading.Lock()


def decode(file: BinaryIO) -> stored.Stored:
    headers = [part.header for part in OpenEXR.File(file, header_only=True).parts]
    for header in headers:
        stored.require_size(*_size(header["dataWindow"]))
        stored.require_size(*_size(header["displayWindow"]))
    if sum(np.prod(_size(h["dataWindow"])) * len(h["channels"]) for h in headers) > _MOST_SAMPLES:
        raise InputError("has too many layers for its size; save the picture's layer alone")
    index, names = _picture(headers)
    file.seek(0)
    data = file.read()
    _require_whole(data, headers)
    # The library reports damage on stdout, where results go, and leaves the part out.
    with _stdout_lock, contextlib.redirect_stdout(sys.stderr):
        parts = OpenEXR.File(io.BytesIO(data), separate_channels=True).parts
    if len(parts) < len(headers):
        raise EOFError
    # Colour is premultiplied, so it is already over black.
    light = np.stack([parts[index].channels[name].pixels for name in names], -1)
    if light.dtype.kind != "f":
        raise InputError("has integer channels, which hold labels and not light")
    space = spaces.stated(1, _chromaticities(headers[index]), "header")
    return stored.Stored(*stored.grey_or_rgb(_framed(light, headers[index])), space=space)


def _picture(headers: list[Any]) -> tuple[int, list[str]]:
    """Returns the part and the channels of the picture, among depth, passes and other views."""
    colour, grey = [], []
    for index, header in enumerate(headers):
        names = {channel.name.upper(): channel.name for channel in header["channels"]}
        if "deep" in str(header.get("type")) or "RY" in names:
            kind = "luminance and chroma" if "RY" in names else "deep"
            raise InputError(f"is a {kind} OpenEXR image; save it as flat RGB")
        for layer in (name[:-1] for name in names if name.rpartition(".")[2] == "R"):
            if all(layer + letter in names for letter in "GB"):
                colour.append((index, [names[layer + letter] for letter in "RGB"]))
        if "Y" in names and not {"X", "Z"} <= names.keys():
            grey.append((index, [names["Y"]]))
    plain = [each for each in colour if len(each[1][0]) == 1]
    main = [each for each in colour if _MAIN_LAYER.fullmatch(each[1][0][:-1])]
    if found := plain or main or (colour if len(colour) == 1 else grey):
        return found[0]
    listed = ", ".join(channel.name for header in headers for channel in header["channels"])
    raise InputError(f"has no main RGB layer among its channels {listed!r:.100}; save one alone")


def _chromaticities(header: Any) -> Any:
    if "chromaticities" in header:
        return header["chromaticities"]
    name = header.get("colorInteropID", "unknown")
    if (points := _INTEROP_PRIMARIES.get(re.sub("_(scene|display)$", "", name))) is None:
        raise InputError(f"is in the colour space {name!r:.40}; save it as linear Rec. 709")
    return points


def _size(window: Any) -> list[int]:
    return [int(high) - int(low) + 1 for low, high in zip(*window, strict=True)]


def _framed(light: np.ndarray, header: Any) -> np.ndarray:
    """Cuts off overscan, and fills with black where only a region was rendered."""
    width, height = _size(header["displayWindow"])
    left, top = header["dataWindow"][0].astype(int) - header["displayWindow"][0]
    frame = np.zeros((height, width, light.shape[-1]), light.dtype)
    light = light[max(-top, 0) : max(height - top, 0), max(-left, 0) : max(width - left, 0)]
    frame[max(top, 0) :, max(left, 0) :][: light.shape[0], : light.shape[1]] = light
    return frame


def _require_whole(data: bytes, headers: list[Any]) -> None:
    """Finds truncation first, which the library would report in several lines of its own."""
    position, is_multipart = 8, bool(data[5] & 0x10)
    for _ in headers:
        while data[position]:  # An attribute: its name, type, size and value.
            position = data.index(0, data.index(0, position) + 1) + 1
            position += 4 + int.from_bytes(data[position : position + 4], "little")
        position += 1
    position += is_multipart
    first, last = len(data), 0
    while position < first:  # The table of the chunks' offsets ends where the first begins.
        (offset,) = struct.unpack_from("<Q", data, position)
        first, last, position = min(first, offset), max(last, offset), position + 8
    part = struct.unpack_from("<I", data, last)[0] if is_multipart else 0
    last += 4 * is_multipart + (16 if "tiles" in headers[part] else 4)
    if not first or last + 4 + struct.unpack_from("<I", data, last)[0] > len(data):
        raise EOFError
