"""Fits decoded images to a size, or scenes to a luminance.

Pillow is imported late: mapping a PNG file does without it.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import REC709


def to_bytes(image: np.ndarray) -> np.ndarray:
    """Rounds a uint16 image to uint8."""
    return (
        image if image.dtype == np.uint8 else ((image.astype(np.uint32) + 128) // 257).astype("B")
    )


def fit(image: np.ndarray, side: int) -> np.ndarray:
    """Returns uint8 with the same aspect and a longer side of `side`."""
    return _resize_within(to_bytes(image), image.shape, side, side)


def letterbox(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Centres the whole image on black, as the paper does. Resizing it makes it uint8."""
    if image.shape[:2] == (height, width):
        return image
    return pad(_resize_within(to_bytes(image), image.shape, height, width), height, width)


def letterbox_mask(mask: np.ndarray, shape: Sequence[int], height: int, width: int) -> np.ndarray:
    """Places a float mask where `letterbox` puts an image of this shape. Its edges repeat."""
    return pad(_resize_within(mask, shape, height, width, "BILINEAR"), height, width, "edge")


def pad(
    image: np.ndarray, height: int, width: int, mode: Literal["constant", "edge"] = "constant"
) -> np.ndarray:
    """Centres an image in a larger one."""
    spare = np.subtract((height, width, *image.shape[2:]), image.shape)
    return np.pad(image, [(n // 2, n - n // 2) for n in spare], mode)


def cover(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Returns uint8 of exactly that size, cropping what does not fit."""
    from PIL import Image, ImageOps

    return np.asarray(ImageOps.fit(Image.fromarray(to_bytes(image)), (width, height)))


def scene_white_nits(light: np.ndarray, mean_nits: float, name: object) -> float:
    """Returns the factor that gives `(..., 3)` linear RGB that mean luminance."""
    luminance = float(light.reshape(-1, 3).mean(0, dtype=float) @ REC709)
    if not luminance:
        raise InputError(f"{name}: is black, so it cannot be scaled to a ratio or a luminance")
    return mean_nits / luminance


def _resize_within(
    image: np.ndarray, shape: Sequence[int], height: int, width: int, kernel: str = "LANCZOS"
) -> np.ndarray:
    """Resizes to the largest picture with the aspect of `shape` that fits in that size."""
    from PIL import Image

    rows = min(max(round(shape[0] * width / shape[1]), 1), height)
    columns = min(max(round(shape[1] * height / shape[0]), 1), width)
    return np.asarray(Image.fromarray(image).resize((columns, rows), Image.Resampling[kernel]))
