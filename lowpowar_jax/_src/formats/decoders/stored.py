"""What every decoder returns, and the checks that they share."""

import dataclasses
from typing import Literal

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.spaces import SRGB, Space

MAX_PIXELS = 110_000_000
TOO_LARGE = f"over the limit of {MAX_PIXELS // 10**6} megapixels"

Model = Literal["gray", "rgb", "cmyk"]
CHANNELS: dict[Model, int] = {"gray": 1, "rgb": 3, "cmyk": 4}


@dataclasses.dataclass(frozen=True)
class Stored:
    """Samples as a file holds them, with what it says about their meaning.

    Attributes:
      samples: `(height, width, channels)`, as floats or over the full range of uint8 or uint16.
        A channel beyond those of `model` is alpha.
      model: the meaning of the colour channels.
      premultiplied: whether the colour channels are already multiplied by alpha.
      icc: the embedded colour profile.
      cicp: the codes of the primaries and the transfer function (ITU-T H.273).
      space: what the file says in other ways, which counts if there is neither of those.
      orientation: the EXIF value.
      remark: something to tell the user.
    """

    samples: np.ndarray
    model: Model
    premultiplied: bool = False
    icc: bytes | None = None
    cicp: tuple[int, int] | None = None
    space: Space = SRGB
    orientation: int = 1
    remark: str = ""


def grey_or_rgb(samples: np.ndarray) -> tuple[np.ndarray, Model]:
    """Returns samples with a channel axis, and the model that their number implies."""
    samples = np.atleast_3d(samples)
    return samples, "gray" if samples.shape[-1] < 3 else "rgb"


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
