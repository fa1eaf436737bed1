"""Images that users pass in Python."""

from typing import Any

import numpy as np

from lowpowar_jax._src.errors import InputError


def checked(image: Any, name: str = "image") -> np.ndarray:
    """Returns `(height, width, 3)` uint8, uint16 or float sRGB."""
    pixels = np.asarray(image)
    if pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise InputError(f"{name} must have shape (height, width, 3), not {pixels.shape}")
    if is_float(pixels.dtype):
        low, high = float(pixels.min()), float(pixels.max())
        if not (np.isfinite(low) and np.isfinite(high)):
            raise InputError(f"{name} has NaN or infinite pixels")
        if low < -1e-5 or high > 1 + 1e-5:
            raise InputError(f"a float {name} must lie in [0, 1], not [{low:g}, {high:g}]")
    elif pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{name} must be uint8, uint16 or float, not {pixels.dtype}")
    return pixels


def is_float(dtype: np.dtype) -> bool:
    return dtype.kind == "f" or dtype.name == "bfloat16"  # NumPy does not count it as one.
