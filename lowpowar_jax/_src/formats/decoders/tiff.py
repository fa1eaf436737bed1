"""TIFF through imageio's tifffile plugin."""

import os
from typing import Any, BinaryIO

import imageio.v3 as imageio
import numpy as np
from imageio.plugins.tifffile_v3 import TifffilePlugin
from tifffile import COMPRESSION, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, PLANARCONFIG

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces, stored
from lowpowar_jax._src.formats.decoders import exif

_MODELS: dict[int, stored.Model] = {
    PHOTOMETRIC.MINISWHITE: "gray",
    PHOTOMETRIC.MINISBLACK: "gray",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_MAX_CHANNELS = 8

_Tags = dict[str, Any]


def decode(file: BinaryIO) -> stored.Stored:
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    plugin: Any = imageio.imopen(file, "r", plugin=TifffilePlugin, name="image.tif")
    with plugin as tiff:
        count = tiff.properties(index=..., page=...).n_images
        pages = [tiff.metadata(index=..., page=page) for page in range(count)]
        page = _primary(pages)
        tags, dtype = pages[page], tiff.properties(index=..., page=page).dtype
        stored.require_size(tags["ImageWidth"], tags["ImageLength"])
        model = _model(tags, dtype)
        unit = "Tile" if "TileOffsets" in tags else "Strip"
        if np.max(np.add(tags[f"{unit}Offsets"], tags.get(f"{unit}ByteCounts", 0))) > length:
            raise EOFError  # tifffile would fill in the missing strips.
        raw = tiff.read(index=..., page=page, maxworkers=1)
        space = _space(tags, dtype, file)
    extras = np.atleast_1d(tags.get("ExtraSamples", ())).tolist()
    alpha = [i for i in range(-len(extras), 0) if extras[i] != EXTRASAMPLE.UNSPECIFIED][:1]
    return stored.Stored(
        _samples(raw, tags, model, alpha),
        is_cmyk=model == "cmyk",
        premultiplied=any(extras[index] == EXTRASAMPLE.ASSOCALPHA for index in alpha),
        icc=tags.get("InterColorProfile"),
        space=space,
        orientation=int(tags.get("Orientation", 1)),
    )


def _primary(pages: list[_Tags]) -> int:
    """Returns the one page that is no thumbnail, mask or depth map."""
    is_extra = [
        tags.get("NewSubfileType", 0) & ~int(FILETYPE.PAGE) or tags.get("SubfileType") == 2
        for tags in pages
    ]
    if "DNGVersion" in pages[0] or (is_extra[0] and pages[0].get("SubIFDs")):
        raise InputError("is a camera raw file; develop it to TIFF, PNG or JPEG first")
    full = [page for page, extra in enumerate(is_extra) if not extra] or [0]
    if (count := max(len(full), pages[full[0]].get("ImageDepth", 1))) > 1:
        raise InputError(f"is a multi-page TIFF of {count} images; save each in its own file")
    return full[0]


def _model(tags: _Tags, dtype: np.dtype) -> stored.Model:
    photometric = tags.get("PhotometricInterpretation", PHOTOMETRIC.MINISWHITE)
    is_light = dtype.kind == "f" and photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
    if tags.get("SamplesPerPixel", 1) > _MAX_CHANNELS:
        raise InputError(f"has {tags['SamplesPerPixel']} channels; save it as RGB")
    if photometric == PHOTOMETRIC.YCBCR and tags["compression"] == COMPRESSION.JPEG:
        return "rgb"  # The JPEG decoder converts.
    if photometric not in _MODELS:
        name = getattr(photometric, "name", "unknown")
        raise InputError(f"is a TIFF in {name} colour; save it as RGB")
    if not is_light and (dtype.kind not in "bu" or dtype.itemsize > 2):
        raise InputError(f"has {dtype.name} samples; save it as RGB of 8 or 16 bits, or of floats")
    return _MODELS[photometric]


def _samples(raw: np.ndarray, tags: _Tags, model: stored.Model, alpha: list[int]) -> np.ndarray:
    size = tags["ImageLength"], tags["ImageWidth"]
    if tags["planar_configuration"] == PLANARCONFIG.SEPARATE:
        raw = np.moveaxis(raw.reshape(-1, *size), 0, -1)
    raw = raw.reshape(*size, -1)
    white = 2 ** int(np.max(tags.get("BitsPerSample", 1))) - 1
    photometric = tags.get("PhotometricInterpretation", PHOTOMETRIC.MINISWHITE)
    if photometric == PHOTOMETRIC.PALETTE:
        palette = tags["ColorMap"].T
        # Entries are 16 bits wide, but writers store 8: some in the low byte.
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        opacity = stored.to_full_range(raw[..., alpha], white)
        opacity = (opacity >> 8 * (opacity.itemsize - 1)).astype(np.uint8)
        return np.concatenate([palette[raw[..., 0].astype(np.uint16)], opacity], -1)
    samples = raw[..., [*range(stored.CHANNELS[model]), *alpha]]
    if samples.dtype.kind != "f":
        samples = stored.to_full_range(samples, white)
    if photometric == PHOTOMETRIC.MINISWHITE:
        samples[..., 0] = ~samples[..., 0]
    return samples


def _space(tags: _Tags, dtype: np.dtype, file: BinaryIO) -> spaces.Space:
    if "InterColorProfile" in tags and dtype.kind != "f":
        return spaces.SRGB
    details = tags.get("ExifTag") or {}
    named = {"ColorSpace": details.get("ColorSpace")}
    if isinstance(offset := details.get("InteroperabilityTag"), int):
        file.seek(offset)  # tifffile does not follow it. The index is its first entry's value.
        named["InteropIndex"] = file.read(13)[10:]
    for name in {"PrimaryChromaticities", "WhitePoint"} & tags.keys():
        named[name] = [a / (b or 1) for a, b in np.reshape(tags[name], (-1, 2))]
    space = exif.space(named)
    if dtype.kind == "f":
        return space._replace(curve=1)
    if "TransferFunction" not in tags:
        return space
    tables = np.reshape(tags["TransferFunction"], (-1, 2 ** np.max(tags["BitsPerSample"])))
    if np.ptp(tables, 0).any():
        raise InputError("has a TransferFunction for each channel; save it with a colour profile")
    return space._replace(curve=tuple(tables[0] / 65535))
