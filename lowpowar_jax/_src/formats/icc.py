"""ICC profiles: applied by Little CMS, unless they stand for sRGB, PQ or HLG."""

import functools
import re
import struct

import imagecodecs
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.decoders.stored import CHANNELS, Model
from lowpowar_jax._src.light.color import exact_srgb

_MODELS: dict[bytes, Model] = {b"GRAY": "gray", b"RGB ": "rgb", b"CMYK": "cmyk"}
_DAMAGED = "has a damaged colour profile; export it again"
_PQ, _HLG, _BT2020 = 16, 18, 9


def suits(profile: bytes, model: Model) -> bool:
    """Returns whether it describes such samples, and is not left over from before a conversion."""
    if profile[36:40] != b"acsp":
        raise InputError(_DAMAGED)
    own = _MODELS.get(profile[16:20])
    return own == model or (model, own) == ("gray", "rgb")


@functools.lru_cache(maxsize=4)
def known_space(profile: bytes, model: Model) -> spaces.Space | None:
    """Returns the space of an HDR or sRGB profile, and nothing for one that must be applied."""
    if model == "cmyk":
        return None
    tags = _tags(profile)
    codes = tuple(tags.get(b"cicp", b"")[8:10])
    if codes[1:] in ((_PQ,), (_HLG,)):
        return spaces.from_codes(*codes)
    # The many sRGB profiles differ by rounding, which must not move the pixels.
    levels = np.arange(0, 256, 15 if model == "rgb" else 1, dtype=np.uint8)
    probe = np.stack(np.meshgrid(*[levels] * CHANNELS[model]), -1).reshape(1, -1, CHANNELS[model])
    if np.abs(apply(profile, probe).astype(int) - probe).max() <= 1:
        return spaces.SRGB
    transfer = _hdr_by_curve(profile) or _hdr_by_name(tags.get(b"desc", b""))
    if not transfer:
        return None
    space = spaces.from_codes(_BT2020, transfer)
    if not {b"rXYZ", b"gXYZ", b"bXYZ"} <= tags.keys():
        return space
    xyz = np.array([struct.unpack_from(">3i", tags[c + b"XYZ"], 8) for c in (b"r", b"g", b"b")])
    xyz = np.vstack([xyz, xyz.sum(0)])
    return space._replace(chromaticities=tuple((xyz[:, :2] / xyz.sum(1)[:, None]).ravel()))


def apply(profile: bytes, colour: np.ndarray) -> np.ndarray:
    """Returns sRGB codes for integer samples, and unbounded linear sRGB for floats."""
    model = _MODELS[profile[16:20]]
    colour = np.ascontiguousarray(np.broadcast_to(colour, (*colour.shape[:2], CHANNELS[model])))
    target = imagecodecs.cms_profile("srgb")
    if colour.dtype.kind == "f":
        points = np.insert(np.reshape(spaces.BT709, (4, 2)), 2, 1, axis=1).ravel().tolist()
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
        raise InputError(_DAMAGED) from error


def _hdr_by_curve(profile: bytes) -> int | None:
    """Finds PQ or HLG as a table, whose top Little CMS would take for white."""
    greys = np.linspace(0, 65535, 18).round().astype(np.uint16)
    shown = apply(profile, greys.reshape(1, -1, 1))[0, :, 1] / 65535
    # An HLG table may or may not include the display's gamma.
    for transfer, gamma in ((_PQ, 1), (_HLG, 1), (_HLG, 1.2)):
        light = spaces.decoded(greys / 65535, spaces.from_codes(1, transfer)) ** gamma
        if np.abs(exact_srgb(light / light[-1]) - shown).max() < 0.01:
            return transfer
    return None


def _hdr_by_name(description: bytes) -> int | None:
    """Finds profiles that hold a rendering for SDR, and say only in words what the samples are."""
    found = re.search(
        rb"(?<![A-Za-z])(PQ|ST ?2084|HLG)(?![A-Za-z])", description.replace(b"\0", b"")
    )
    return (_HLG if found[1] == b"HLG" else _PQ) if found else None


def _tags(profile: bytes) -> dict[bytes, bytes]:
    end = min(132 + 12 * min(int.from_bytes(profile[128:132]), 100), len(profile) - 11)
    entries = (struct.unpack_from(">4sII", profile, at) for at in range(132, end, 12))
    return {tag: profile[offset : offset + min(size, 512)] for tag, offset, size in entries}
