"""OpenEXR through its own library: imageio's plugins lose its primaries and its windows."""

import io
import re
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import OpenEXR

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces, stored
from lowpowar_jax._src.formats.decoders import quiet

_MAIN_LAYER = re.compile(
    r"(?i)((.*\.)?(combined|beauty|rgba?|colou?r|c|composite|(final)?image))?([._]?(left|right))?"
)
_COLOUR_CHANNELS = (("R", "G", "B"), ("RED", "GREEN", "BLUE"))
_SPACE_ATTRIBUTES = ("colorInteropID", "oiio:ColorSpace", "arnold/color_space")
_ACES_WHITE = (0.32168, 0.33767)
# The names of OpenColorIO, OpenImageIO and Blender, reduced to letters and digits: a curve, and
# then primaries.
_CURVES: dict[str, str | float] = {"lin": 1, "srgb": "sRGB", "g18": 1.8, "g22": 2.2, "g24": 2.4}
_PRIMARIES = {
    "(rec709|bt709|srgb)*": spaces.BT709,
    "p3d65|displayp3|dcip3d65": spaces.PRIMARIES[12],
    "(rec|bt)2020": spaces.PRIMARIES[9],
    "adobergb": spaces.ADOBE_RGB.chromaticities,
    "ap0|aces(20651)?": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, *_ACES_WHITE),
    "ap1|acescg": (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, *_ACES_WHITE),
    "ciexyzd65": spaces.XYZ,
}
_FILLERS = r"^ocio:|^(aces|utility) - |scene|texture|encoded|_tx$|[ _-]display$|[\W_]"
_MOST_SAMPLES = 8 * stored.MAX_PIXELS  # The library reads every layer.

_Header = dict[str, Any]  # Attributes, each of a type of its own.


class _Layer(NamedTuple):
    name: str
    part: int
    channels: list[str]

    @property
    def rank(self) -> tuple[bool, ...]:
        """First come channels without a layer, then the composite, then a finished render."""
        is_main = bool(_MAIN_LAYER.fullmatch(self.name))
        is_composite = is_main and "composit" in self.name.lower()
        has_no_layer = "." not in self.channels[0]
        is_colour = len(self.channels) == 3
        return is_colour, not self.name, is_composite, is_main, has_no_layer


def decode(file: BinaryIO) -> stored.Stored:
    with quiet.exr_reports():
        headers = [part.header for part in OpenEXR.File(file, header_only=True).parts]
    for header in headers:
        stored.require_size(*_size(header["dataWindow"]))
        stored.require_size(*_size(header["displayWindow"]))
    if sum(np.prod(_size(h["dataWindow"])) * len(h["channels"]) for h in headers) > _MOST_SAMPLES:
        raise InputError("has too many layers for its size; save the picture's layer alone")
    layer, choice = _picture(headers)
    header = headers[0] | headers[layer.part]  # The first part may state the colours of all.
    space, doubt = _space(header)
    file.seek(0)
    data = io.BytesIO(file.read())
    with quiet.exr_reports():
        parts = OpenEXR.File(data, separate_channels=True).parts
    if len(parts) < len(headers):  # The library leaves a damaged part out.
        raise EOFError
    # Colour is premultiplied, so it is already over black.
    light = np.stack([parts[layer.part].channels[name].pixels for name in layer.channels], -1)
    if light.dtype.kind != "f":
        raise InputError("has integer channels, which hold labels and not light")
    light, framing = _place_in_display_window(light, header)
    remark = "; ".join(filter(None, (choice, doubt, framing)))
    return stored.Stored(light, space=space, remark=remark)


def _picture(headers: list[_Header]) -> tuple[_Layer, str]:
    """Finds the picture among depth, passes and other views, and says so unless it is obvious."""
    layers = []
    for index, header in enumerate(headers):
        names = {channel.name.upper(): channel.name for channel in header["channels"]}
        if "deep" in str(header.get("type")) or "RY" in names:
            kind = "luminance and chroma" if "RY" in names else "deep"
            raise InputError(f"is a {kind} OpenEXR image; save it as flat RGB")
        part = header.get("name", "") if len(headers) > 1 else ""
        for prefix in dict.fromkeys(name[: name.rfind(".") + 1] for name in names.values()):
            for endings in _COLOUR_CHANNELS:
                if all(prefix.upper() + ending in names for ending in endings):
                    channels = [names[prefix.upper() + ending] for ending in endings]
                    name = prefix if part in prefix else f"{part}.{prefix}"
                    layers.append(_Layer(name.rstrip("."), index, channels))
        if "Y" in names and not {"X", "Z"} <= names.keys():
            layers.append(_Layer(part, index, [names["Y"]]))
    colours = [layer for layer in layers if len(layer.channels) == 3]
    known = [layer for layer in layers if any(layer.rank[1:]) or [layer] == colours]
    if not known:
        listed = ", ".join(channel.name for header in headers for channel in header["channels"])
        raise InputError(
            f"has no main RGB layer among its channels {listed!r:.100}; save one alone"
        )
    best = max(known, key=lambda layer: layer.rank)
    others = [layer.name for layer in colours if layer is not best]
    if not others and _MAIN_LAYER.fullmatch(best.name):
        return best, ""
    left_out = f", and not {', '.join(others)!r:.100}" if others else ""
    return best, f"the layer {best.name or ''.join(best.channels)!r:.60} is read{left_out}"


def _space(header: _Header) -> tuple[spaces.Space, str]:
    """Returns the space of the chromaticities, or else of the name, and a remark if they differ."""
    names = (str(header.get(attribute, "")) for attribute in _SPACE_ATTRIBUTES)
    name = next((n for n in names if n.lower() not in ("", "unknown", "data", "raw")), "")
    named = _named_space(name or "linear")
    if "chromaticities" not in header:
        if named is None:
            raise InputError(f"is in the colour space {name!r:.40}; save it as linear Rec. 709")
        return named, ""
    space = spaces.from_header(1, header["chromaticities"], "header")
    if named and np.allclose(named.chromaticities, space.chromaticities, atol=0.003):
        return space._replace(curve=named.curve), ""
    return space, name and f"its chromaticities count, and not its colour space's name {name!r:.40}"


def _named_space(name: str) -> spaces.Space | None:
    key = re.sub(_FILLERS, "", name.lower()).replace("linear", "lin").replace("gamma", "g")
    key = f"lin{key}" if key.startswith("aces") else key
    for prefix, curve in _CURVES.items():
        for primaries, points in _PRIMARIES.items():
            if re.fullmatch(f"{prefix}({primaries})", key):
                return spaces.Space(curve, points)
    return None


def _size(window: tuple[np.ndarray, np.ndarray]) -> list[int]:
    return [int(high) - int(low) + 1 for low, high in zip(*window, strict=True)]


def _place_in_display_window(light: np.ndarray, header: _Header) -> tuple[np.ndarray, str]:
    """Cuts off overscan, and fills with black where only a region was rendered."""
    if np.array_equal(header["dataWindow"], header["displayWindow"]):
        return light, ""
    width, height = _size(header["displayWindow"])
    left, top = header["dataWindow"][0].astype(int) - header["displayWindow"][0]
    remark = (
        f"its data window, {light.shape[1]}x{len(light)} at ({left}, {top}), is shown within its "
        f"display window, {width}x{height}"
    )
    frame = np.zeros((height, width, light.shape[-1]), light.dtype)
    light = light[max(-top, 0) : max(height - top, 0), max(-left, 0) : max(width - left, 0)]
    frame[max(top, 0) :, max(left, 0) :][: light.shape[0], : light.shape[1]] = light
    return frame, remark
