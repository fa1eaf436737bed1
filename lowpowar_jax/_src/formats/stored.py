"""Samples as every decoder returns them, and their way to sRGB: colour, HDR and alpha.

This is NumPy, transfer function included, so that reading a file never starts a JAX backend.
"""

import functools
import logging
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import spaces
from lowpowar_jax._src.formats.spaces import CHANNELS, SRGB, Model, Space
from lowpowar_jax._src.light.color import exact_linear, exact_srgb

MAX_PIXELS = 110_000_000
TOO_LARGE = f"over the limit of {MAX_PIXELS // 10**6} megapixels"

_BAND_PIXELS = 2**17
_BRIGHTEST_FLOAT = 1e6
_HIDING_ALPHA = 0.01  # Not 0 alone: a mask of 0 and 1 is sometimes saved as codes.
HIDDEN = "its alpha hides the whole picture, and transparent means no light; save it without alpha"


class Stored(NamedTuple):
    """Samples as a file holds them, with what it says about their meaning.

    Attributes:
      samples: `(height, width, channels)`, as floats or over the full range of uint8 or uint16.
        They are grey, RGB or CMYK, and one more channel is alpha.
      is_cmyk: tells four inks from RGB with alpha.
      premultiplied: whether the colour channels are already multiplied by alpha.
      icc: the embedded colour profile.
      cicp: the codes of the primaries and the transfer function (ITU-T H.273).
      space: what the file says in other ways, which counts if there is neither of those.
      orientation: the EXIF value.
      remark: something to tell the user.
    """

    samples: np.ndarray
    is_cmyk: bool = False
    premultiplied: bool = False
    icc: bytes | None = None
    cicp: tuple[int, int] | None = None
    space: Space = SRGB
    orientation: int = 1
    remark: str = ""

    @property
    def model(self) -> Model:
        return "cmyk" if self.is_cmyk else "gray" if self.samples.shape[-1] < 3 else "rgb"


def to_full_range(samples: np.ndarray, white: int, black: int = 0) -> np.ndarray:
    """Stretches samples over uint8, or over uint16 if they need it."""
    dtype = np.uint8 if white < 256 else np.uint16
    top = np.iinfo(dtype).max
    if (black, white) == (0, top):
        return samples.astype(dtype, copy=False)
    table = np.interp(np.arange(top + 1), (black, white), (0, top)).round().astype(dtype)
    return table[samples.astype(dtype, copy=False)]


def require_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} pixels is {TOO_LARGE}")


def require_still(frames: int, kind: str) -> None:
    if frames > 1:
        advice = "convert it to a video" if kind == "AVIF" else "map it as a clip"
        raise InputError(f"is an animated {kind} of {frames} frames; {advice}, or save one frame")


def to_srgb(stored: Stored) -> np.ndarray:
    """Returns upright `(height, width, 3)` sRGB, over black where it is transparent.

    Integers keep their dtype, and floats become uint16.
    """
    samples, channels, space = stored.samples, CHANNELS[stored.model], _space(stored)
    is_float = samples.dtype.kind == "f"
    if space == SRGB and samples.shape[-1] == channels == 3 and not is_float:
        return np.ascontiguousarray(_turn_upright(samples, stored.orientation))
    srgb = np.empty((*samples.shape[:2], 3), np.uint16 if is_float else samples.dtype)
    convert_band = _from_hdr if _hdr_kind(stored, space) else _from_sdr
    # Bands keep the floating-point copies in the cache.
    rows = max(1, _BAND_PIXELS // samples.shape[1])
    for top in range(0, len(samples), rows):
        band = (
            _to_finite_float32(samples[top : top + rows]) if is_float else samples[top : top + rows]
        )
        colour, alpha = np.split(band, [channels], axis=-1)
        if alpha.size and stored.premultiplied and is_float:
            alpha = alpha[..., :0]  # Already over black, and a glow may have no alpha at all.
        elif alpha.size and stored.premultiplied:
            colour = _to_codes(colour / np.maximum(alpha, 1), colour.dtype)
        srgb[top : top + rows] = convert_band(colour, alpha, space, srgb.dtype)
    return np.ascontiguousarray(_turn_upright(srgb, stored.orientation))


def to_values(stored: Stored) -> np.ndarray:
    """Returns upright `(height, width, 3)` samples times alpha, for a file that holds no light."""
    values, alpha = np.split(_to_unit(stored.samples), [CHANNELS[stored.model]], axis=-1)
    values = values * alpha if alpha.size and not stored.premultiplied else values
    rgb = (1 - values[..., :3]) * (1 - values[..., 3:]) if stored.is_cmyk else values
    return _turn_upright(rgb * np.ones(3, np.float32), stored.orientation)


def is_hidden(stored: Stored) -> bool:
    """Returns whether alpha leaves next to nothing of the picture."""
    alpha = stored.samples[..., CHANNELS[stored.model] :]
    if not alpha.size or (stored.premultiplied and alpha.dtype.kind == "f"):
        return False
    return bool(_to_unit(alpha.max(keepdims=True)) < _HIDING_ALPHA)


def announce(stored: Stored, name: object, *, is_still: bool = True) -> None:
    """Logs one line if `to_srgb` makes a choice that the user should know of."""
    remarks = [HIDDEN] if is_still and is_hidden(stored) else []
    if stored.icc and not spaces.profile_suits(stored.icc, stored.model):
        model = stored.icc[16:20].decode("ascii", "replace").strip()
        remarks.append(f"its colour profile is for {model!r} pixels, so it does not apply")
    if kind := _hdr_kind(stored, _space(stored)):
        white = "1.0" if stored.samples.dtype.kind == "f" else f"{spaces.WHITE_NITS} cd/m²"
        remarks.append(f"HDR ({kind}) is brought to SDR: white is {white}, and highlights roll off")
    if stored.samples.dtype.kind == "f" and np.isnan(stored.samples).any():
        remarks.append("NaN is read as 0")
    if stored.remark:
        remarks.append(stored.remark)
    if remarks:
        logging.getLogger(__name__).warning("%s: %s", name, "; ".join(remarks))


def _space(stored: Stored) -> Space | bytes:
    """Returns the declaration that counts. Bytes are a profile for Little CMS."""
    # Beside HDR's codes, a profile is only a fallback.
    if stored.cicp and stored.cicp[1] in (spaces.PQ, spaces.HLG):
        return spaces.from_codes(*stored.cicp)
    if stored.icc and spaces.profile_suits(stored.icc, stored.model):
        return spaces.from_profile(stored.icc, stored.model) or stored.icc
    if stored.cicp and stored.cicp != (2, 2):
        return spaces.from_codes(*stored.cicp)
    return SRGB if stored.is_cmyk else stored.space


def _hdr_kind(stored: Stored, space: Space | bytes) -> str | None:
    if isinstance(space, Space) and space.is_hdr:
        return str(space.curve)
    return "floating point" if stored.samples.dtype.kind == "f" else None


def _from_sdr(
    colour: np.ndarray, alpha: np.ndarray, space: Space | bytes, dtype: np.dtype
) -> np.ndarray:
    if isinstance(space, bytes):
        srgb = spaces.apply_profile(space, colour)
    elif colour.shape[-1] == 4:
        paper = 1 - _to_unit(colour)
        srgb = _to_codes(paper[..., :3] * paper[..., 3:], dtype)
    elif space == SRGB:
        srgb = np.repeat(colour, 3 // colour.shape[-1], -1)
    else:
        srgb = _to_codes(exact_srgb(_to_light(colour, space)), dtype)
    if alpha.size:
        clear = alpha[..., 0] < np.iinfo(dtype).max
        light = exact_linear(_to_unit(srgb[clear])) * _to_unit(alpha[clear])
        srgb[clear] = _to_codes(exact_srgb(light), dtype)
    return srgb


def _from_hdr(
    colour: np.ndarray, alpha: np.ndarray, space: Space | bytes, dtype: np.dtype
) -> np.ndarray:
    light = (
        spaces.apply_profile(space, colour).clip(0)
        if isinstance(space, bytes)
        else _to_light(colour, space)
    )
    if alpha.size:
        light = light * _to_unit(alpha).clip(0, 1)
    return _to_codes(exact_srgb(spaces.roll_off_highlights(light)), dtype)


def _to_light(colour: np.ndarray, space: Space) -> np.ndarray:
    if colour.dtype.kind == "f":
        light = spaces.to_linear(colour.clip(0, 1) if space.is_hdr else colour, space)
    else:
        light = _light_of_codes(space, colour.dtype).take(colour)
    return spaces.to_rec709(np.broadcast_to(light, (*light.shape[:-1], 3)), space)


@functools.lru_cache(maxsize=4)
def _light_of_codes(space: Space, dtype: np.dtype) -> np.ndarray:
    return spaces.to_linear(_to_unit(np.arange(np.iinfo(dtype).max + 1, dtype=dtype)), space)


def _to_finite_float32(samples: np.ndarray) -> np.ndarray:
    wide = samples.astype(np.promote_types(samples.dtype, np.float32))
    return np.nan_to_num(wide.clip(-_BRIGHTEST_FLOAT, _BRIGHTEST_FLOAT)).astype(np.float32)


def _to_unit(codes: np.ndarray) -> np.ndarray:
    return codes if codes.dtype.kind == "f" else codes / np.float32(np.iinfo(codes.dtype).max)


def _to_codes(unit: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.rint(np.minimum(unit, 1) * np.iinfo(dtype).max).astype(dtype)


def _turn_upright(image: np.ndarray, orientation: int) -> np.ndarray:
    """Returns a view of `image` as it is meant to be seen. Undefined values change nothing."""
    if orientation in (5, 6, 7, 8):
        image = image.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    if orientation in (3, 4, 7, 8):
        image = image[::-1]
    return image
