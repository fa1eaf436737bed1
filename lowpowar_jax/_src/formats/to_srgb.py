"""From stored samples to sRGB: profiles, colour codes and alpha.

This is NumPy, transfer function included, so that reading a file never starts a JAX backend.
"""

import functools
import struct
from collections.abc import Callable

import imagecodecs
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders.stored import CHANNELS, Model, Stored
from lowpowar_jax._src.light.color import exact_linear, exact_srgb

# The codes and the chromaticities (red, green, blue) are those of ITU-T H.273.
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}
# Viewers show the camera curves of BT.601, 709 and 2020 as sRGB. Code 2 is "unspecified".
_SRGB_TRANSFERS = (0, 1, 2, 6, 13, 14, 15)
_BT709 = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_PRIMARIES = {
    **dict.fromkeys((0, 1, 2), _BT709),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    **dict.fromkeys((6, 7), (0.630, 0.340, 0.310, 0.595, 0.155, 0.070)),
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    12: (0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
}
_D65 = np.array([0.3127, 0.3290, 0.3583]) / 0.3290
_ICC_MODELS: dict[bytes, Model] = {b"GRAY": "gray", b"RGB ": "rgb", b"CMYK": "cmyk"}
_BAND_PIXELS = 2**20

_Conversion = Callable[[np.ndarray], np.ndarray]


def convert(stored: Stored) -> np.ndarray:
    """Returns `(height, width, 3)` sRGB of the same dtype, over black where it is transparent."""
    samples, channels = stored.samples, CHANNELS[stored.model]
    conversion = _conversion(stored)
    if conversion is _untagged and samples.shape[-1] == channels == 3:
        return samples
    srgb = np.empty((*samples.shape[:2], 3), samples.dtype)
    # Bands keep the floating-point copies small.
    rows = max(1, _BAND_PIXELS // samples.shape[1])
    for top in range(0, len(samples), rows):
        colour, alpha = np.split(samples[top : top + rows], [channels], axis=-1)
        if alpha.size and stored.premultiplied:
            colour = _codes(colour / np.maximum(alpha, 1), colour.dtype)
        band = srgb[top : top + rows]
        band[...] = conversion(colour)
        if alpha.size:
            clear = alpha[..., 0] < np.iinfo(alpha.dtype).max
            light = exact_linear(_unit(band[clear])) * _unit(alpha[clear])
            band[clear] = _codes(exact_srgb(light), band.dtype)
    return srgb


def _conversion(stored: Stored) -> _Conversion:
    for cicp in (stored.cicp, _profile_cicp(stored.icc or b"")):
        if cicp and cicp[1] in HDR_TRANSFERS:
            raise InputError(f"is an HDR image ({HDR_TRANSFERS[cicp[1]]}); export it as SDR")
    if stored.icc:
        return _profile_conversion(stored.icc, stored.model)
    if stored.cicp:
        primaries, transfer = stored.cicp
        if primaries not in _PRIMARIES or transfer not in (*_SRGB_TRANSFERS, *_GAMMAS):
            raise InputError(
                f"has unsupported colour codes (primaries {primaries}, transfer {transfer}); "
                "export it as sRGB"
            )
        if _PRIMARIES[primaries] != _BT709 or transfer in _GAMMAS:
            return functools.partial(_from_cicp, primaries, transfer)
    return _untagged


def _untagged(colour: np.ndarray) -> np.ndarray:
    if colour.shape[-1] == 4:
        paper = 1 - _unit(colour)
        return _codes(paper[..., :3] * paper[..., 3:], colour.dtype)
    return np.broadcast_to(colour, (*colour.shape[:-1], 3))


def _profile_conversion(icc: bytes, model: Model) -> _Conversion:
    if icc[36:40] != b"acsp":
        raise InputError("has a damaged colour profile; export it again")
    profile_model = _ICC_MODELS.get(icc[16:20])
    if profile_model != model and (model, profile_model) != ("gray", "rgb"):
        return _untagged  # Left over from before a conversion. Viewers ignore it too.
    assert profile_model is not None
    conversion = functools.partial(_from_profile, icc, profile_model)
    # The many sRGB profiles differ by rounding, which must not move the pixels.
    levels = np.arange(0, 256, 15 if model == "rgb" else 1, dtype=np.uint8)
    if model != "cmyk":
        probe = np.stack(np.meshgrid(*[levels] * CHANNELS[model]), -1)
        probe = probe.reshape(1, -1, CHANNELS[model])
        if np.abs(conversion(probe).astype(int) - probe).max() <= 1:
            return _untagged
    return conversion


def _from_profile(icc: bytes, model: Model, colour: np.ndarray) -> np.ndarray:
    colour = np.ascontiguousarray(np.broadcast_to(colour, (*colour.shape[:2], CHANNELS[model])))
    # Little CMS speeds up all but 8-bit RGB with a coarse table, which is wrong in the shadows.
    is_exact = model == "rgb" and colour.dtype == np.uint8
    try:
        return imagecodecs.cms_transform(
            colour[..., 0] if model == "gray" else colour,
            icc,
            imagecodecs.cms_profile("srgb"),
            colorspace=model,
            outcolorspace="rgb",
            planar=False,
            intent=imagecodecs.CMS.INTENT.PERCEPTUAL,
            flags=0 if is_exact else imagecodecs.CMS.FLAGS.NOOPTIMIZE,
        )
    except imagecodecs.CmsError as error:
        raise InputError("has a damaged colour profile; export it again") from error


def _profile_cicp(icc: bytes) -> tuple[int, int] | None:
    """Returns the colour codes by which a profile declares itself HDR, if it has any."""
    table_end = min(132 + 12 * int.from_bytes(icc[128:132]), len(icc) - 11)
    for position in range(132, table_end, 12):
        tag, offset = struct.unpack_from(">4sI", icc, position)
        if tag == b"cicp" and offset + 10 <= len(icc):
            return icc[offset + 8], icc[offset + 9]
    return None


def _from_cicp(primaries: int, transfer: int, colour: np.ndarray) -> np.ndarray:
    unit = _unit(_untagged(colour))
    light = unit ** _GAMMAS[transfer] if transfer in _GAMMAS else exact_linear(unit)
    matrix = np.linalg.solve(_to_xyz(_BT709), _to_xyz(_PRIMARIES[primaries]))
    return _codes(exact_srgb(np.maximum(light @ matrix.T, 0)), colour.dtype)


def _to_xyz(chromaticities: tuple[float, ...]) -> np.ndarray:
    x, y = np.reshape(chromaticities, (3, 2)).T
    columns = np.stack([x, y, 1 - x - y])
    return columns * np.linalg.solve(columns, _D65)


def _unit(codes: np.ndarray) -> np.ndarray:
    return codes / np.float32(np.iinfo(codes.dtype).max)


def _codes(unit: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.rint(np.minimum(unit, 1) * np.iinfo(dtype).max).astype(dtype)
