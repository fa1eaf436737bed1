"""Files whose values are weights or shares, and not light: importance masks and optics."""

import os
from pathlib import Path

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images

_LINEAR_SUFFIXES = (".exr", ".hdr", ".rgbe", ".pfm")  # Reading these would encode them as sRGB.


def read(path: str | os.PathLike[str], *, in_color: bool = False) -> np.ndarray:
    """Returns a .npy file's array, or an image's codes from 0 to 1: in colour, or their mean."""
    suffix = Path(path).suffix.lower()
    if suffix in _LINEAR_SUFFIXES:
        raise InputError(f"{path}: holds light; save its values as a 16-bit .png or as .npy")
    if suffix == ".npy":
        with local.opened(path) as file:
            try:
                return np.lib.format.read_array(file, allow_pickle=False)
            except (ValueError, MemoryError) as error:
                raise InputError(f"{path}: is not a NumPy array of numbers") from error
    codes = images.read(path)
    values = codes / np.float32(np.iinfo(codes.dtype).max)
    return values if in_color else values.mean(-1)


def letterbox(mask: np.ndarray, shape: tuple[int, ...], height: int, width: int) -> np.ndarray:
    """Places a mask where `fitting.letterbox` puts an image of this shape. Its edges repeat."""
    from PIL import Image

    scale = min(height / shape[0], width / shape[1])
    rows, columns = (max(round(side * scale), 1) for side in shape[:2])
    fitted = Image.fromarray(mask).resize((columns, rows), Image.Resampling.BILINEAR)
    spare = height - rows, width - columns
    return np.pad(np.asarray(fitted), [(n // 2, n - n // 2) for n in spare], "edge")
