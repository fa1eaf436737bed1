"""Gives images of every size the same few array shapes, so that nothing compiles twice.

A method studies the *canvas*, an 800x800 stand-in for the image as in the paper, and then gives a
gain to each pixel of each *tile*. A smaller image fills the canvas with its mirror images, which
adds no edge and no black. A larger one is point-sampled, which keeps its histogram and its flat
areas; its filters and anchors then grow with it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.filters import lattice

CANVAS = 800
TILE = (540, 480)  # It stays in the cache, and divides 1080p and 4K.
# The heights and widths of the panels of glasses. Frames of these sizes come again and again, so
# each repays a program of its own, which needs no tiles.
PANEL_SIZES = ((600, 600), (480, 640), (400, 640), (288, 576))
# Pixels a side: enough to tell an image's power, and enough to find its text and its colours.
PROBE, SAMPLE = 64, 144

Pixels = Any  # A NumPy or a JAX array of sRGB values, `(height, width, 3)`.


class Tile(NamedTuple):
    """Some pixels of an image, and the positions of their rows and columns on the canvas."""

    pixels: Pixels
    rows: np.ndarray
    columns: np.ndarray


def zoom(shape: tuple[int, ...]) -> float:
    """Returns canvas pixels per image pixel."""
    return min(CANVAS / max(shape[:2]), 1.0)


def canvas(image: Pixels, step: int = 1, is_staggered: bool = False) -> Pixels:
    """Returns the canvas, the middle of each `step` pixels of it, or its `lattice.staggered`."""
    scale = zoom(image.shape)
    return _pick(image, *(_mirrored(side, scale, step, is_staggered) for side in image.shape[:2]))


def coverage(shape: tuple[int, ...], step: int) -> list[np.ndarray]:
    """Returns weights on the rows and columns of `canvas` that count each part of an image once."""
    return [_shares(side * zoom(shape), step) for side in shape[:2]]


def whole(image: Pixels, scale: float) -> Tile:
    """Returns the image as one tile, at `scale` canvas pixels to its own."""
    return Tile(image, *(positions(np.arange(side), scale) for side in image.shape[:2]))


def irregular(count: int) -> np.ndarray:
    """Returns rising positions in [0, 1), in golden-ratio steps, which follow no pixel pattern."""
    return np.sort(_golden(count))


def probe(image: Pixels, scale: float, count: int = PROBE) -> Tile:
    """Returns a few pixels spread over the image, irregularly so as to miss no pattern."""
    spread = irregular(count)
    rows, columns = ((spread * side).astype(np.int32) for side in image.shape[:2])
    return Tile(_pick(image, rows, columns), positions(rows, scale), positions(columns, scale))


def split(image: Pixels, scale: float) -> list[Tile]:
    """Cuts a NumPy image into tiles, row by row. Their overhang is black, which draws no power.

    A JAX image is one tile, since its program is compiled for its size anyway.
    """
    if not isinstance(image, np.ndarray):
        return [whole(image, scale)]
    tiles, (height, width) = [], TILE
    for top, left in _corners(image.shape):
        pixels = image[top : top + height, left : left + width]
        if pixels.shape[:2] != (height, width):
            pixels, inside = np.zeros((height, width, 3), image.dtype), pixels
            pixels[: inside.shape[0], : inside.shape[1]] = inside
        rows, columns = np.arange(top, top + height), np.arange(left, left + width)
        tiles.append(Tile(pixels, positions(rows, scale), positions(columns, scale)))
    return tiles


def join(pieces: list[Pixels], original: Pixels) -> Pixels:
    """Undoes `split` of the `original`."""
    if not isinstance(original, np.ndarray):
        return pieces[0]
    image = np.empty((*original.shape[:2], *pieces[0].shape[2:]), pieces[0].dtype)
    for (top, left), piece in zip(_corners(original.shape), pieces, strict=True):
        place = image[top : top + TILE[0], left : left + TILE[1]]
        place[...] = np.asarray(piece)[: place.shape[0], : place.shape[1]]
    return image


@functools.lru_cache(maxsize=16)
def _mirrored(side: int, scale: float, step: int, is_staggered: bool) -> np.ndarray:
    places = np.arange(step // 2, CANVAS, step) + 0.5
    if is_staggered:  # Within a pixel of the canvas too, which may cover several of the image.
        places = lattice.staggered(CANVAS) + _golden(len(places))
    index = (places / scale).astype(np.int32) % (2 * side)
    return np.minimum(index, 2 * side - 1 - index)


@functools.lru_cache(maxsize=16)
def _shares(length: float, step: int) -> np.ndarray:
    place = (np.arange(step // 2, CANVAS, step) + 0.5) % (2 * length)
    place = np.minimum(place, 2 * length - place)
    copies = np.ceil((CANVAS - place) / (2 * length)) + np.floor((CANVAS + place) / (2 * length))
    return (1 / copies / np.mean(1 / copies)).astype(np.float32)


def _golden(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) * 0.618034 % 1


def _corners(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    height, width = TILE
    return [(y, x) for y in range(0, shape[0], height) for x in range(0, shape[1], width)]


def positions(index: np.ndarray, scale: float) -> np.ndarray:
    return ((index + 0.5) * scale).astype(np.float32)


def _pick(image: Pixels, rows: np.ndarray, columns: np.ndarray) -> Pixels:
    if isinstance(image, np.ndarray):
        # Single values are taken much faster than triples.
        values = (3 * columns[:, None] + np.arange(3)).ravel()
        return image[rows].reshape(len(rows), -1).take(values, axis=1).reshape(len(rows), -1, 3)
    return image[rows][:, columns]
