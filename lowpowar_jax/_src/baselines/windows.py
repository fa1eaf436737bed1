"""Runs a local function over an image in windows of one shape: one program, and bounded memory."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


def apply(function: Callable[..., Any], *arrays: np.ndarray, side: int, reach: int) -> np.ndarray:
    """Returns the `(height, width)` plane that `function` gives for the whole of `arrays`.

    Args:
      function: from `(side, side, ...)` windows to a `(side, side)` plane.
      arrays: `(height, width, ...)`. They are mirrored where a window overhangs them.
      side: of a window.
      reach: how far a pixel's answer looks. That much is dropped where windows meet.
    """
    height, width = arrays[0].shape[:2]
    plane = np.empty((height, width), np.float32)
    spans = (_spans(length, side, reach) for length in (height, width))
    for (rows, top, kept_rows), (columns, left, kept_columns) in itertools.product(*spans):
        window = np.asarray(function(*(array[np.ix_(rows, columns)] for array in arrays)))
        place = plane[top : top + side, left : left + side][kept_rows, kept_columns]
        place[...] = window[kept_rows, kept_columns][: place.shape[0], : place.shape[1]]
    return plane


def _spans(length: int, side: int, reach: int) -> Iterator[tuple[np.ndarray, int, slice]]:
    """Yields each window's indices, its start, and the part that no earlier window did better."""
    for start in range(0, max(length - 2 * reach, 1), side - 2 * reach):
        index = np.arange(start, start + side) % (2 * length)
        yield np.minimum(index, 2 * length - 1 - index), start, slice(reach if start else 0, None)
