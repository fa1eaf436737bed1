"""What every decoder returns, and the checks that they share."""

import dataclasses
from typing import Literal

import numpy as np

from lowpowar_jax._src.errors import InputError

MAX_PIXELS = 110_000_000
TOO_LARGE = f"over the limit of {MAX_PIXELS // 10**6} megapixels"

Model = Literal["gray", "rgb", "cmyk"]
CHANNELS: dict[Model, int] = {"gray": 1, "rgb": 3, "cmyk": 4}


@dataclasses.dataclass(frozen=True)
class Stored:
    """Samples as a file holds them, with what it says about their meaning.

    Attributes:
      samples: `(height, width, channels)`, over the full range of uint8 or uint16. A channel
        beyond those of `model` is alpha.
      model: the meaning of the colour channels.
      premultiplied: whether the colour channels are already multiplied by alpha.
      icc: the embedded colour profile.
      cicp: the codes of the primaries and the transfer function (ITU-T H.273).
      orientation: the EXIF value.
    """

    samples: np.ndarray
    model: Model
    premultiplied: bool = False
    icc: bytes | None = None
    cicp: tuple[int, int] | None = None
    orientation: int = 1


def grey_or_rgb(samples: np.ndarray) -> tuple[np.ndarray, Model]:
    """Returns samples with a channel axis, and the model that their number implies."""
    samples = np.atleast_3d(samples)
    return samples, "gray" if samples.shape[-1] < 3 else "rgb"


def to_full_range(samples: np.ndarray, bits: int) -> np.ndarray:
    """Stretches `bits`-bit samples over uint8, or over uint16 if they need it."""
    dtype = np.uint8 if bits <= 8 else np.uint16
    if bits in (8, 16):
        return samples.astype(dtype, copy=False)
    table = np.linspace(0, np.iinfo(dtype).max, 2**bits).round().astype(dtype)
    return table[samples.astype(dtype, copy=False)]


def require_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} pixels is {TOO_LARGE}")


def require_still(frames: int, kind: str) -> None:
    if frames > 1:
        raise InputError(
            f"is an animated {kind} of {frames} frames; convert it to a video, or save one frame"
        )


def require_one_page(pages: int, kind: str) -> None:
    if pages > 1:
        raise InputError(f"is a multi-page {kind} of {pages} images; save each in its own file")
