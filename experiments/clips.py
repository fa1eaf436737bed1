"""Screen clips that provoke flicker, and a measure of it."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageFilter

from lowpowar_jax._src.formats.samples import sample_image


def scrolling(theme: str, count: int, side: int = 600) -> Iterator[np.ndarray]:
    """Scrolls text and a photo through a pane of the sample `screen` or `page`."""
    screen, photo = _sized(theme, side), _sized("photo", side)
    document = np.concatenate([screen[side // 2 :], photo[: side // 2], screen[: side // 2]])
    top, bottom, left = side // 2, 5 * side // 6, side // 3
    for index in range(count):
        frame, rows = screen.copy(), np.arange(bottom - top) + index * max(side // 60, 1)
        frame[top:bottom, left:] = document.take(rows, axis=0, mode="wrap")[:, : side - left]
        yield frame


def pop_up(theme: str, count: int, side: int = 600, cursor: bool = True) -> Iterator[np.ndarray]:
    """Shows a window in the opposite theme for the middle half of the clip, under a cursor."""
    screen, window = _sized(theme, side), _sized("page" if theme == "screen" else "screen", side)
    top, left, height, width, arrow = side // 2, side // 4, side // 5, side // 2, side // 50 + 1
    for index in range(count):
        frame = screen.copy()
        if count // 4 <= index < 3 * count // 4:
            frame[top : top + height, left : left + width] = window[:height, :width]
        if cursor:
            y, x = top + height // 2, index * arrow // 2 % (side - arrow)
            frame[y : y + arrow, x : x + arrow][np.tri(arrow, dtype=bool)] = 128
        yield frame


def write(path: Path, frames: Iterable[np.ndarray], rate: int | Fraction = 30) -> None:
    """Stores frames exactly in a `.mkv`, and otherwise as H.264."""
    import av

    codec, layout = ("ffv1", "bgr0") if path.suffix == ".mkv" else ("libx264", "yuv420p")
    options = {} if path.suffix == ".mkv" else {"preset": "veryfast"}
    with av.open(f"file:{path}", "w") as container:
        stream: Any = container.add_stream(codec, rate, options, pix_fmt=layout)
        if path.suffix != ".mkv":
            stream.codec_context.colorspace = 6  # BT.601, which the conversion below uses.
        for index, frame in enumerate(frames):
            if not index:
                stream.height, stream.width = frame.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        container.mux(stream.encode(None))


def flicker(
    before: np.ndarray, after: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], int] | None:
    """Returns a function from two outputs to the largest step of a still pixel, in code values.

    A pixel is still if it is identical in both inputs, and so are most of the 9x9 around it. There
    is no measure when half of the frame or more has changed.
    """
    changed = _distance(before, after) > 0
    if changed.mean() >= 0.5:
        return None
    nearby = Image.fromarray(changed * np.uint8(255)).filter(ImageFilter.BoxBlur(4))
    still = ~changed & (np.asarray(nearby) < 128)
    return lambda first, second: int((_distance(first, second) * still).max())


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    steps = np.maximum(first, second) - np.minimum(first, second)
    return np.maximum(np.maximum(steps[..., 0], steps[..., 1]), steps[..., 2])


def _sized(name: str, side: int) -> np.ndarray:
    return np.asarray(Image.fromarray(sample_image(name)).resize((side, side)))
