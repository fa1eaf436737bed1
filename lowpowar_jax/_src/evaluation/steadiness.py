"""How far a method's result moves when its input changes by less than anyone could see."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

COLUMNS = ("unsteady_noise", "unsteady_jpeg", "unsteady_bars")
_JPEG_QUALITY = 92
_BAR_SHARE = 1 / 6  # Of the height, above and below.
_WINDOW = 7  # Pixels a side. Averaging over it leaves a change of look, and removes the noise.
_PERCENTILE = 99


def measure(
    image: np.ndarray, method: Callable[[np.ndarray], Sequence[np.ndarray]]
) -> list[dict[str, float]]:
    """Returns the change, in codes, under noise of one code, JPEG, and bars of code 0 or 1.

    Args:
      image: `(height, width, 3)` uint8 sRGB.
      method: maps such an image to several, one for each budget. The result has as many rows.
    """
    noise = np.random.default_rng(0).integers(-1, 2, (*image.shape[:2], 1))
    noisy, plain = np.clip(image + noise, 0, 255).astype(np.uint8), method(image)
    changes = (
        map(_change, plain, method(noisy)),
        map(_change, plain, method(_through_jpeg(image))),
        map(_change, method(_between_bars(image, 0)), method(_between_bars(image, 1))),
    )
    return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*changes, strict=True)]


def _change(first: np.ndarray, second: np.ndarray) -> float:
    difference = np.mean(first, -1) - np.mean(second, -1)
    return float(np.percentile(abs(ndimage.uniform_filter(difference, _WINDOW)), _PERCENTILE))


def _through_jpeg(image: np.ndarray) -> np.ndarray:
    with io.BytesIO() as file:
        Image.fromarray(image).save(file, "JPEG", quality=_JPEG_QUALITY, subsampling="4:4:4")
        return np.array(Image.open(file))


def _between_bars(image: np.ndarray, code: int) -> np.ndarray:
    barred, height = image.copy(), max(round(_BAR_SHARE * len(image)), 1)
    barred[:height] = barred[-height:] = code
    return barred
