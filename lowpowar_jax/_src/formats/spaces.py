"""Colour spaces and ICC profiles, and the one rule that brings HDR into sRGB's range.

Little CMS applies a profile, unless it stands for sRGB, PQ or HLG. The rest is NumPy, on the host.
"""

import functools
import re
import struct
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import imagecodecs
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import REC709, exact_linear, exact_srgb

Model = Literal["gray", "rgb", "cmyk"]
CHANNELS: dict[Model, int] = {"gray": 1, "rgb": 3, "cmyk": 4}

WHITE_NITS = 203  # HDR's reference white (ITU-R BT.2408).
_KNEE = 0.75

# The x and y of red, green, blue and white. The codes are those of ITU-T H.273.
_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
BT709 = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *_D65)
XYZ = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)
PRIMARIES = {
    **dict.fromkeys((0, 1, 2, 3), BT709),  # All but 1 say nothing.
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    **dict.fromkeys((6, 7), (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65)),
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    10: XYZ,
    11: (*_P3, 0.314, 0.351),
    12: (*_P3, *_D65),
    22: (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}
_TRANSFERS: dict[int, str | float] = {
    # Viewers show the camera curves of BT.601, 709, 2020 and their kin as sRGB.
    **dict.fromkeys((0, 1, 2, 3, 6, 7, 11, 12, 13, 14, 15), "sRGB"),
    **{4: 2.2, 5: 2.8, 8: 1.0, 9: "log 100", 10: "log 316", 16: "PQ", 17: "cinema", 18: "HLG"},
}
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)

_PROFILE_MODELS: dict[bytes, Model] = {b"GRAY": "gray", b"RGB ": "rgb", b"CMYK": "cmyk"}
DAMAGED_PROFILE = "has a damaged colour profile; export it again"
PQ, HLG, BT2020 = 16, 18, 9  # Their codes in ITU-T H.273.


class Space(NamedTuple):
    """`curve` leads from samples to light: a name, an exponent, or an evenly spaced table."""

    curve: str | float | tuple[float, ...] = "sRGB"
    chromaticities: tuple[float, ...] = BT709

    @property
    def is_hdr(self) -> bool:
        return self.curve in ("PQ", "HLG")


SRGB = Space()
ADOBE_RGB = Space(563 / 256, (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65))


def from_codes(primaries: int, transfer: int) -> Space:
    if primaries not in PRIMARIES or transfer not in _TRANSFERS:
        raise InputError(
            f"has unknown colour codes (primaries {primaries}, transfer {transfer}); "
            "export it as sRGB"
        )
    return Space(_TRANSFERS[transfer], PRIMARIES[primaries])


def from_header(
    exponent: float | None, chromaticities: Sequence[float] | None, source: str
) -> Space:
    """Returns the space that a file spells out. What it leaves out is sRGB's."""
    points = BT709 if chromaticities is None else tuple(map(float, chromaticities))
    if np.allclose(points, BT709, rtol=0, atol=0.003):
        points = BT709
    x, y = np.reshape(points, (4, 2)).T
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    if not (abs(area) > 1e-4 and y[3] > 0.01 and (exponent is None or 0.05 < exponent < 20)):
        raise InputError(f"has impossible colours in its {source}; export it again")
    # A gamma of 2.2 is how writers say sRGB where they can only give an exponent.
    if exponent is None or (abs(exponent - 2.2) < 0.025 and points == BT709):
        return Space("sRGB", points)
    return Space(exponent, points)


def to_linear(unit: np.ndarray, space: Space) -> np.ndarray:
    """Undoes the curve of each sample. Reference white becomes 1, in HLG only after `to_rec709`."""
    if isinstance(space.curve, str):
        return _CURVES[space.curve](unit)
    if isinstance(space.curve, tuple):
        return np.interp(unit, np.linspace(0, 1, len(space.curve)), space.curve)
    return unit if space.curve == 1 else np.maximum(unit, 0) ** space.curve


def to_rec709(light: np.ndarray, space: Space) -> np.ndarray:
    """Takes `to_linear` RGB to sRGB's primaries and white, clipping colours that lie outside."""
    if space.chromaticities != BT709:
        matrix = _to_rec709(space.chromaticities).T
        light = light @ (matrix.astype(light.dtype) if space.is_hdr else matrix)
    if space.curve == "HLG":
        # HLG holds the scene's light. This is what BT.2100's display of 1000 cd/m² makes of it.
        luminance = light @ np.array(REC709, light.dtype)
        light = light * (1000 / WHITE_NITS * np.maximum(luminance, 0) ** 0.2)[..., None]
    return np.maximum(light, 0)


def roll_off_highlights(light: np.ndarray) -> np.ndarray:
    """Bends all above the knee smoothly towards 1. One factor on R, G and B keeps the hue."""
    peak = np.maximum(np.maximum(light[..., 0], light[..., 1]), light[..., 2]).clip(_KNEE)
    bent = 1 - (1 - _KNEE) ** 2 / (peak + 1 - 2 * _KNEE)
    return light * (bent / peak)[..., None]


@functools.lru_cache(maxsize=4)
def _to_rec709(chromaticities: tuple[float, ...]) -> np.ndarray:
    ours, theirs = (_BRADFORD @ _to_xyz(each) for each in (BT709, chromaticities))
    # XYZ is absolute: its equal-energy white is not the white of the scene.
    if not np.allclose(chromaticities, XYZ, atol=1e-3):
        theirs *= (ours.sum(1) / theirs.sum(1))[:, None]
    return np.linalg.solve(ours, theirs)


def _to_xyz(chromaticities: tuple[float, ...]) -> np.ndarray:
    x, y = np.reshape(chromaticities, (4, 2)).T
    columns = np.stack([x, y, 1 - x - y])
    return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3] / y[3])


def _pq(unit: np.ndarray) -> np.ndarray:
    root = unit.astype(float) ** (32 / 2523)
    share = (np.maximum(root - 107 / 128, 0) / ((2413 - 2392 * root) / 128)) ** (8192 / 1305)
    return (10000 / WHITE_NITS * share).astype(unit.dtype)


def _hlg(unit: np.ndarray) -> np.ndarray:
    bright = (np.exp((unit - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(unit <= 0.5, unit**2 / 3, bright)


_CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sRGB": lambda unit: exact_linear(np.maximum(unit, 0)),
    "PQ": _pq,
    "HLG": _hlg,
    "log 100": lambda unit: (unit > 0) * 10 ** (2 * (unit - 1)),
    "log 316": lambda unit: (unit > 0) * 10 ** (2.5 * (unit - 1)),
    "cinema": lambda unit: 52.37 / 48 * unit**2.6,
}


def profile_suits(profile: bytes, model: Model) -> bool:
    """Returns whether it describes such samples, and is not left over from before a conversion."""
    if profile[36:40] != b"acsp":
        raise InputError(DAMAGED_PROFILE)
    own = _PROFILE_MODELS.get(profile[16:20])
    return own == model or (model, own) == ("gray", "rgb")


@functools.lru_cache(maxsize=4)
def from_profile(profile: bytes, model: Model) -> Space | None:
    """Returns the space of an HDR or sRGB profile, and nothing for one that must be applied."""
    if model == "cmyk":
        return None
    tags = _profile_tags(profile)
    codes = tuple(tags.get(b"cicp", b"")[8:10])
    if codes[1:] in ((PQ,), (HLG,)):
        return from_codes(*codes)
    # The many sRGB profiles differ by rounding, which must not move the pixels.
    levels = np.arange(0, 256, 15 if model == "rgb" else 1, dtype=np.uint8)
    probe = np.stack(np.meshgrid(*[levels] * CHANNELS[model]), -1).reshape(1, -1, CHANNELS[model])
    if np.abs(apply_profile(profile, probe).astype(int) - probe).max() <= 1:
        return SRGB
    transfer = _hdr_by_curve(profile) or _hdr_by_name(tags.get(b"desc", b""))
    if not transfer:
        return None
    space = from_codes(BT2020, transfer)
    if not {b"rXYZ", b"gXYZ", b"bXYZ"} <= tags.keys():
        return space
    xyz = np.array([struct.unpack_from(">3i", tags[c + b"XYZ"], 8) for c in (b"r", b"g", b"b")])
    xyz = np.vstack([xyz, xyz.sum(0)])
    return space._replace(chromaticities=tuple((xyz[:, :2] / xyz.sum(1)[:, None]).ravel()))


def apply_profile(profile: bytes, colour: np.ndarray) -> np.ndarray:
    """Returns sRGB codes for integer samples, and unbounded linear sRGB for floats."""
    model = _PROFILE_MODELS[profile[16:20]]
    colour = np.ascontiguousarray(np.broadcast_to(colour, (*colour.shape[:2], CHANNELS[model])))
    target = imagecodecs.cms_profile("srgb")
    if colour.dtype.kind == "f":
        points = np.insert(np.reshape(BT709, (4, 2)), 2, 1, axis=1).ravel().tolist()
        target = imagecodecs.cms_profile(
            "rgb", primaries=points[:9], whitepoint=points[9:], gamma=1
        )
    # Little CMS speeds up all but 8-bit RGB with a coarse table, which is wrong in the shadows.
    is_exact = model == "rgb" and colour.dtype == np.uint8
    try:
        return imagecodecs.cms_transform(
            colour[..., 0] if model == "gray" else colour,
            profile,
            target,
            colorspace=model,
            outcolorspace="rgb",
            planar=False,
            intent=imagecodecs.CMS.INTENT.PERCEPTUAL,
            flags=0 if is_exact else imagecodecs.CMS.FLAGS.NOOPTIMIZE,
        )
    except imagecodecs.CmsError as error:
        raise InputError(DAMAGED_PROFILE) from error


def _hdr_by_curve(profile: bytes) -> int | None:
    """Finds PQ or HLG as a table, whose top Little CMS would take for white."""
    greys = np.linspace(0, 65535, 18).round().astype(np.uint16)
    shown = apply_profile(profile, greys.reshape(1, -1, 1))[0, :, 1] / 65535
    # An HLG table may or may not include the display's gamma.
    for transfer, gamma in ((PQ, 1), (HLG, 1), (HLG, 1.2)):
        light = to_linear(greys / 65535, from_codes(1, transfer)) ** gamma
        if np.abs(exact_srgb(light / light[-1]) - shown).max() < 0.01:
            return transfer
    return None


def _hdr_by_name(description: bytes) -> int | None:
    """Finds profiles that hold a rendering for SDR, and say only in words what the samples are."""
    found = re.search(
        rb"(?<![A-Za-z])(PQ|ST ?2084|HLG)(?![A-Za-z])", description.replace(b"\0", b"")
    )
    return (HLG if found[1] == b"HLG" else PQ) if found else None


def _profile_tags(profile: bytes) -> dict[bytes, bytes]:
    end = min(132 + 12 * min(int.from_bytes(profile[128:132]), 100), len(profile) - 11)
    entries = (struct.unpack_from(">4sII", profile, at) for at in range(132, end, 12))
    return {tag: profile[offset : offset + min(size, 512)] for tag, offset, size in entries}
