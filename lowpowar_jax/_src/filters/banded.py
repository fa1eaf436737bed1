"""Multiplies both axes of images by fixed banded matrices: blurs, halvings and doublings.

Images are `(count, height, channels, width)`. With channels between the two sides, each pass is one
plain matrix product, and a mix of channels reads neighbouring memory.

XLA's CPU convolutions are slow on single channels, and dense products are cubic in the side. A sum
of shifted slices is linear and vectorises, but its automatic transpose does not, so the gradient is
given as the same kind of sum.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from lowpowar_jax._src.filters.fusion import fusion_barrier, linear

# Up to this many pixels a side, a dense product is as fast as slices, and compiles much faster.
_DENSE_LENGTH = 64


class Banded(NamedTuple):
    """A sparse matrix whose entries lie near its diagonal. Repeated entries add up."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def from_taps(cls, sources: np.ndarray, weights: np.ndarray, length: int) -> "Banded":
        """Builds the matrix with `out[i] = sum(weights[i] * x[sources[i]])` for `length` inputs."""
        rows, sources, weights = np.broadcast_arrays(
            np.arange(len(sources))[:, None], sources, weights
        )
        used = weights != 0
        return cls(rows[used], sources[used], weights[used], (len(sources), length))

    def transposed(self) -> "Banded":
        return Banded(self.columns, self.rows, self.weights, self.shape[::-1])

    def dense(self) -> np.ndarray:
        matrix = np.zeros(self.shape)
        np.add.at(matrix, (self.rows, self.columns), self.weights)
        return matrix


def separable(images: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    """Multiplies the height by one matrix and the width by the other."""
    if max(*vertical.shape, *horizontal.shape) <= _DENSE_LENGTH:
        return separable_each(images, [(vertical.dense(), horizontal.dense())] * len(images))
    return linear(
        lambda x: _by_slices(x, vertical, horizontal),
        lambda x: _by_slices(x, vertical.transposed(), horizontal.transposed()),
    )(images)


def separable_each(images: jax.Array, pairs: Sequence[Sequence[np.ndarray]]) -> jax.Array:
    """Applies one pair of dense matrices to each image.

    Smaller images lie in the top left corner, with zeros around them, both before and after.
    """
    count, height, channels, width = images.shape

    def stack(axis: int, length: int) -> np.ndarray:
        rows = max(len(pair[axis]) for pair in pairs)
        matrices = np.zeros((count, rows, length), images.dtype)
        for matrix, pair in zip(matrices, pairs, strict=True):
            matrix[: pair[axis].shape[0], : pair[axis].shape[1]] = pair[axis]
        return matrices

    def product(x: jax.Array, down: Any, across: Any) -> jax.Array:
        # Across first: whatever computes `x` does not vectorise if it must merge the last axes.
        x = lax.batch_matmul(lax.collapse(x, 1, 3), across, "highest")
        x = lax.batch_matmul(down, x.reshape(count, down.shape[2], -1), "highest")
        return x.reshape(*down.shape[:2], channels, -1)

    down, across = stack(0, height), stack(1, width)
    return linear(
        lambda x: product(x, down, across.swapaxes(1, 2)),
        lambda x: product(x, down.swapaxes(1, 2), across),
    )(images)


def mix_channels(matrix: np.ndarray, images: jax.Array) -> jax.Array:
    """Returns `matrix @ images` over the channels of `(count, height, channels, width)` images.

    Written as sums in both directions: they fuse with their neighbours and keep full precision on
    every platform, while a product or a reduction over three planes is slow on CPUs.
    """

    def product(weights: np.ndarray, x: jax.Array) -> jax.Array:
        first, *others = (
            column[:, None] * lax.slice_in_dim(x, i, i + 1, axis=2)
            for i, column in enumerate(weights.astype(np.float32).T)
            if column.any()
        )
        return sum(others, first)

    mixing = linear(lambda x: product(matrix, x), lambda x: product(matrix.T, fusion_barrier(x)))
    return mixing(images)


def _by_slices(images: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    # The pass across is the slower one, so it gets the side with fewer rows.
    if vertical.shape[0] > vertical.shape[1]:
        return _along(_along(images, horizontal, 3), vertical, 1)
    return _along(_along(images, vertical, 1), horizontal, 3)


def _along(images: jax.Array, matrix: Banded, axis: int) -> jax.Array:
    """Computes `out[step, phase] = sum(weights[tap, step, phase] * x[stride * step + tap])`."""
    outputs, inputs = matrix.shape
    stride, phases = max(round(inputs / outputs), 1), max(round(outputs / inputs), 1)
    steps = -(-outputs // phases)
    step, phase = np.divmod(matrix.rows, phases)
    offsets = matrix.columns - stride * step
    first, last = int(offsets.min()), int(offsets.max())
    weights = np.zeros((last - first + 1, steps, phases), images.dtype)
    np.add.at(weights, (offsets - first, step, phase), matrix.weights)
    span = stride * (steps - 1) + 1

    # Only rows are padded, since padded columns do not vectorise. A window across runs on into the
    # next line instead, where its weights are zero.
    _, height, channels, width = images.shape
    line = channels * width
    rows = (-first, last + span - inputs) if axis == 1 else (-(first // line), last // line + 1)
    padded = lax.pad(images, images.dtype.type(0), [(0, 0, 0), (*rows, 0), (0, 0, 0), (0, 0, 0)])
    padded = fusion_barrier(padded)
    shape = (*images.shape[:axis], steps, phases, *images.shape[axis + 1 :])
    terms = []
    for tap, weight in enumerate(weights):
        if axis == 1:
            window = lax.slice_in_dim(padded, tap, tap + span, stride, axis)
        else:
            start = rows[0] * line + first + tap
            flat = lax.slice_in_dim(lax.collapse(padded, 1), start, start + height * line, axis=1)
            window = lax.slice_in_dim(lax.reshape(flat, images.shape), 0, span, stride, axis)
        window = lax.broadcast_in_dim(window, shape, [d for d in range(5) if d != axis + 1])
        terms.append(lax.mul(window, lax.broadcast_in_dim(weight, shape, (axis, axis + 1))))
    total = lax.collapse(functools.reduce(lax.add, terms), axis, axis + 2)
    return lax.slice_in_dim(total, 0, outputs, axis=axis)
