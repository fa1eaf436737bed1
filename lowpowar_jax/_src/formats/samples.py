"""The bundled sample images."""

from pathlib import Path

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images

# docs/tools/draw_samples.py draws the screen and the page.
_FILES = {"photo": "astronaut.jpg", "cat": "cat.jpg", "screen": "screen.png", "page": "page.png"}
NAMES = tuple(_FILES)


def sample_image(name: str = "photo") -> np.ndarray:
    """Returns a bundled image.

    Args:
      name: `photo`, which is a portrait; `cat`; a dark `screen`; or a white `page`.

    Returns:
      `(height, width, 3)` uint8 sRGB.

    Example:
        >>> sample_image("page")[0, 0].tolist()
        [255, 255, 255]
    """
    if name not in _FILES:
        raise InputError(f"unknown sample {name!r}; the samples are {', '.join(NAMES)}")
    return images.read(Path(__file__).parent / "assets" / _FILES[name])
