"""Resizes decoded images. Pillow is imported late: mapping a PNG file does without it."""

import numpy as np


def to_bytes(image: np.ndarray) -> np.ndarray:
    """Rounds a uint16 image to uint8."""
    return (
        image if image.dtype == np.uint8 else ((image.astype(np.uint32) + 128) // 257).astype("B")
    )


def fit(image: np.ndarray, side: int) -> np.ndarray:
    """Returns uint8 with the same aspect and a longer side of `side`."""
    from PIL import Image

    height, width = (max(round(n * side / max(image.shape[:2])), 1) for n in image.shape[:2])
    picture = Image.fromarray(to_bytes(image))
    return np.asarray(picture.resize((width, height), Image.Resampling.LANCZOS))


def fit_and_pad(image: np.ndarray, side: int) -> np.ndarray:
    """Centres the fitted image on a black square, as the paper does."""
    return letterbox(fit(image, side), side, side)


def letterbox(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Centres the whole image on black of that size. Unless it has that size, it becomes uint8."""
    if image.shape[:2] == (height, width):
        return image
    from PIL import Image

    scale = min(height / image.shape[0], width / image.shape[1])
    rows, columns = (max(round(n * scale), 1) for n in image.shape[:2])
    fitted = Image.fromarray(to_bytes(image)).resize((columns, rows), Image.Resampling.LANCZOS)
    spare = height - rows, width - columns
    return np.pad(np.asarray(fitted), [*((n // 2, n - n // 2) for n in spare), (0, 0)])


def cover(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Returns uint8 of exactly that size, cropping what does not fit."""
    from PIL import Image, ImageOps

    return np.asarray(ImageOps.fit(Image.fromarray(to_bytes(image)), (width, height)))
