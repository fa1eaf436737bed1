"""Turns what a panel is sent into pictures, without compiling for each size."""

from typing import Any

import numpy as np

from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display, panel_of


def storable(frame: np.ndarray) -> np.ndarray:
    """Returns `(height, width, 3)`. A monochrome panel's level is in every channel."""
    return frame if frame.ndim == 3 else np.repeat(frame[..., None], 3, axis=2)


def emitted(frame: np.ndarray, brightness: float, display: Display, largest: int) -> np.ndarray:
    """Returns a frame's light as sRGB, at most `largest` pixels a side.

    It has 16 bits, because a preview's exposure would show bands at night that the panel has not.
    """
    if frame.ndim == 2:
        levels: Any = np.arange(display.levels or 0)
        frame = coding.encode_on_host(np.stack(panel_of(display).decode(levels), -1))[frame]
    light = brightness * color.exact_linear(np.arange(256) / 255)
    dimmed = np.rint(65535 * color.exact_srgb(light)).astype(np.uint16)
    return dimmed[fitting.fit(frame, min(max(frame.shape[:2]), largest))]
