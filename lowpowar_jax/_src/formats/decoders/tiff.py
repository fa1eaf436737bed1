"""TIFF through tifffile, because Pillow drops colour to 8 bits."""

from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders import stored

_MODELS: dict[int, stored.Model] = {
    PHOTOMETRIC.MINISWHITE: "gray",
    PHOTOMETRIC.MINISBLACK: "gray",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_MAX_CHANNELS = 8


def decode(file: BinaryIO) -> stored.Stored:
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        page = tiff.pages.first
        if page.is_dng or (page.is_reduced and page.subifds):
            raise InputError("is a camera raw file; develop it to TIFF, PNG or JPEG first")
        stored.require_size(page.imagewidth, page.imagelength)
        pages = sum(not (each.aspage().is_reduced or each.aspage().is_mask) for each in tiff.pages)
        stored.require_one_page(max(pages, page.imagedepth), "TIFF")
        model = _model(page)
        if any(
            offset + count > tiff.filehandle.size
            for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True)
        ):
            raise EOFError  # tifffile would fill in the missing strips.
        alpha = [
            (index, kind)
            for index, kind in enumerate(page.extrasamples, -len(page.extrasamples))
            if kind != EXTRASAMPLE.UNSPECIFIED
        ][:1]
        return stored.Stored(
            _samples(page, model, [index for index, _ in alpha]),
            model,
            premultiplied=any(kind == EXTRASAMPLE.ASSOCALPHA for _, kind in alpha),
            icc=page.iccprofile,
            orientation=int(page.tags.valueof("Orientation", 1)),
        )


def _model(page: Any) -> stored.Model:
    if page.dtype.kind not in "bu" or page.bitspersample > 16:
        kind = "floating-point (HDR)" if page.dtype.kind == "f" else page.dtype.name
        raise InputError(f"has {kind} samples; save it with 8 or 16 bits, as it should be shown")
    if page.samplesperpixel > _MAX_CHANNELS:
        raise InputError(f"has {page.samplesperpixel} channels; save it as RGB")
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        return "rgb"  # The JPEG decoder converts.
    if page.photometric not in _MODELS:
        name = getattr(page.photometric, "name", "unknown")
        raise InputError(f"is a TIFF in {name} colour; save it as RGB")
    return _MODELS[page.photometric]


def _samples(page: Any, model: stored.Model, alpha_channels: list[int]) -> np.ndarray:
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    raw = np.moveaxis(planes, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T
        # Entries are 16 bits wide, but writers store 8: some in the low byte.
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        colour = palette[raw[..., 0].astype(np.uint16)]
        alpha = stored.to_full_range(raw[..., alpha_channels], page.bitspersample)
        return np.concatenate([colour, alpha >> 8 * (alpha.itemsize - 1)], -1).astype(np.uint8)
    samples = raw[..., [*range(stored.CHANNELS[model]), *alpha_channels]]
    samples = stored.to_full_range(samples, page.bitspersample)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples[..., 0] = ~samples[..., 0]
    return samples
