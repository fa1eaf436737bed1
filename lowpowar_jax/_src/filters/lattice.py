"""Samples of an image that are 8 pixels apart, and filters on them as matrix products.

Products need no look-ups, so they suit TPUs and mobile GPUs as well as CPUs.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

STEP, FIRST = 8, 2  # Pixels: between samples, and the index of the first.
# Where samples lie in successive steps. A search found this order, which hits lines of any period
# up to 8 about as often as they occur, within every neighbourhood of the base layer's filter.
_STAGGER = np.array([0, 0, 1, 7, 2, 6, 7, 6, 1, 3, 4, 5])
_TO_PARTNER = 3  # Pixels. It is odd, so that a pair sees alternate lines differ.


def positions(count: int) -> np.ndarray:
    """Returns the centres of the first `count` samples of a row or a column, in pixels."""
    return STEP * np.arange(count, dtype=np.float32) + (FIRST + 0.5)


def staggered(side: int) -> np.ndarray:
    """Returns the indices of a sample and its partner in each step, which follow no fine lines."""
    steps = np.arange(math.ceil(side / STEP))[:, None]
    offsets = (_STAGGER[steps % len(_STAGGER)] + [0, _TO_PARTNER]) % STEP
    return np.minimum(STEP * steps + offsets, side - 1).ravel()


def blurred(planes: jax.Array, cell: int, sigma: float) -> jax.Array:
    """Returns Gaussian sums of `(count, h, w)` samples, at the centres of cells of that side."""
    return separable(planes, *(_gaussian(count, cell, sigma) for count in planes.shape[1:]))


def upsampled(cells: jax.Array, height: int, width: int) -> jax.Array:
    """Interpolates `(count, rows, columns)` cells linearly at the samples that they cover."""
    sides = zip((height, width), cells.shape[1:], strict=True)
    return separable(cells, *(_interpolation(*side) for side in sides))


def gaussian_mean(count: int, sigma: float) -> np.ndarray:
    """Returns a `(count, count)` blur for `separable`, with `sigma` in samples."""
    weights = np.exp(-0.5 * (np.subtract.outer(*[np.arange(count)] * 2) / sigma) ** 2)
    return (np.where(weights > 1e-6, weights, 0) / weights.sum(1, keepdims=True)).astype(np.float32)


def separable(planes: jax.Array, down: np.ndarray, across: np.ndarray) -> jax.Array:
    """Multiplies `(count, h, w)` planes by `(rows, h)` and `(columns, w)` matrices."""
    narrow = jnp.matmul(planes, across.T, precision="highest")
    return jnp.matmul(narrow.swapaxes(1, 2), down.T, precision="highest").swapaxes(1, 2)


def _interpolation(count: int, cells: int) -> np.ndarray:
    in_cells = (positions(count) * cells / (STEP * count) - 0.5).clip(0, cells - 1)
    return (1 - np.abs(np.subtract.outer(in_cells, np.arange(cells)))).clip(0).astype(np.float32)


def _gaussian(count: int, cell: int, sigma: float) -> np.ndarray:
    centres = cell * (np.arange(math.ceil(count * STEP / cell)) + 0.5)
    distance = np.subtract.outer(centres, positions(count))
    weights = np.exp(-0.5 * (distance / max(sigma, STEP / 2)) ** 2)
    return np.where(weights > 1e-4, weights, 0).astype(np.float32)
