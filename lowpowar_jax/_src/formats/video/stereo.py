"""Frames that hold a picture for each eye."""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """`packing` is H.264's code, if it has one, and `axis` is the one that the eyes share."""

    side_data: tuple[int, int]  # FFmpeg's type, and whether the right eye comes first.
    packing: int | None
    axis: int | None = None


LAYOUTS = {
    "left_right": Layout((1, 0), 3, 1),
    "right_left": Layout((1, 1), None, 1),
    "top_bottom": Layout((2, 0), 4, 0),
    "bottom_top": Layout((2, 1), None, 0),
    "block_lr": Layout((3, 0), 5),
    "block_rl": Layout((3, 1), None),
    "checkerboard_lr": Layout((4, 0), 0),
    "checkerboard_rl": Layout((4, 1), None),
    "row_interleaved_lr": Layout((6, 0), 2, 0),
    "row_interleaved_rl": Layout((6, 1), None, 0),
    "col_interleaved_lr": Layout((7, 0), 1, 1),
    "col_interleaved_rl": Layout((7, 1), None, 1),
}


def from_side_data(side_data: bytes | None) -> str | None:
    """Returns the layout in a frame's `AVStereo3D`, which may come from its container."""
    if not side_data:
        return None
    kind, flags = np.frombuffer(side_data, np.int32, 2)
    return next(
        (name for name, each in LAYOUTS.items() if each.side_data == (kind, flags & 1)), None
    )


def interleave_eyes(frame: np.ndarray, name: str | None, *, undo: bool = False) -> np.ndarray:
    """Puts each pixel of one eye beside its twin, so that a local tone curve treats both alike."""
    axis = LAYOUTS[name].axis if name and "interleaved" not in name else None
    if axis is None:
        return frame
    length = frame.shape[axis]
    places = np.r_[0:length:2, 1:length:2]
    return frame.take(places if undo else np.argsort(places), axis)
