"""Multiplies both axes of images by fixed banded matrices: blurs, halvings and doublings.

Images are `(count, height, channels, width)`. With channels between the two sides, each pass is one
plain matrix product, and a mix of channels reads neighbouring memory.

XLA's CPU convolutions are slow on single channels, and dense products are cubic in the side. A sum
of shifted slices is linear and vectorises, but its automatic transpose does not, so the gradient is
given as the same kind of sum. A TPU is slow to shift and interleave, so it multiplies by blocks.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lowpowar_jax._src.filters.fusion import fusion_barrier, linear

# Up to this many pixels a side, a dense product is as fast as slices, and compiles much faster.
_DENSE_LENGTH = 64
_BLOCK = 128  # Rows of the matrix: the side of a TPU's matrix unit.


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

    def product(x: jax.Array, *matrices: Banded) -> jax.Array:
        return lax.platform_dependent(
            x, tpu=lambda x: _by_blocks(x, *matrices), default=lambda x: _by_slices(x, *matrices)
        )

    return linear(
        lambda x: product(x, vertical, horizontal),
        lambda x: product(x, vertical.transposed(), horizontal.transposed()),
    )(images)


def separable_each(images: jax.Array, pairs: Sequence[Sequence[np.ndarray]]) -> jax.Array:
    """Applies one pair of dense matrices to each image.

    Smaller images lie in the top left corner, with zeros around them, both before and after.
    """
    count, height, _, width = images.shape

    def stack(axis: int, length: int) -> np.ndarray:
        rows = max(len(pair[axis]) for pair in pairs)
        matrices = np.zeros((count, rows, length), images.dtype)
        for matrix, pair in zip(matrices, pairs, strict=True):
            matrix[: pair[axis].shape[0], : pair[axis].shape[1]] = pair[axis]
        return matrices

    def product(*operands: Any) -> jax.Array:
        forms = {"tpu": _keeping_axes, "cuda": _as_sums, "default": _merging_axes}
        return lax.platform_dependent(*operands, **forms)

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
            column[None, None, :, None] * lax.slice_in_dim(x, i, i + 1, axis=2)
            for i, column in enumerate(weights.astype(np.float32).T)
            if column.any()
        )
        return sum(others, first)

    mixing = linear(lambda x: product(matrix, x), lambda x: product(matrix.T, fusion_barrier(x)))
    return mixing(images)


def _keeping_axes(images: jax.Array, down: Any, across: Any) -> jax.Array:
    """Multiplies by `(count, new, old)` and `(count, old, new)` matrices, for a TPU."""
    images = jnp.einsum("nycx,nxj->nycj", images, across, precision="highest")
    return jnp.einsum("niy,nycj->nicj", down, images, precision="highest")


def _as_sums(images: jax.Array, down: Any, across: Any) -> jax.Array:
    """On a GPU, each small product would launch a transposition and a kernel that nothing joins."""
    images = jnp.sum(images[..., None] * across[:, None, None], axis=3)
    return jnp.sum(down[..., None, None] * images[:, None], axis=2)


def _merging_axes(images: jax.Array, down: Any, across: Any) -> jax.Array:
    count, _, channels, _ = images.shape
    # Across first: whatever computes `images` does not vectorise if it must merge the last axes.
    images = lax.batch_matmul(lax.collapse(images, 1, 3), across, "highest")
    images = lax.batch_matmul(down, images.reshape(count, down.shape[2], -1), "highest")
    return images.reshape(*down.shape[:2], channels, -1)


def _by_blocks(images: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    """Loops over small products. A TPU's compiler unrolls a large one, which takes it seconds."""
    count, _, channels, _ = images.shape
    if count == 1 and max(*vertical.shape, *horizontal.shape) <= 2 * _BLOCK:
        down, across = (m.dense().astype(images.dtype) for m in (vertical, horizontal))
        return _keeping_axes(images, down[None], across.T[None])
    planes = lax.map(
        lambda plane: _down_in_blocks(_down_in_blocks(plane, vertical).T, horizontal).T,
        lax.collapse(images.swapaxes(1, 2), 0, 2),
    )
    return planes.reshape(count, channels, *planes.shape[1:]).swapaxes(1, 2)


def _down_in_blocks(plane: jax.Array, matrix: Banded) -> jax.Array:
    """Returns `matrix @ plane`. Each block of the matrix's rows keeps only the columns it uses."""
    outputs, inputs = matrix.shape
    block, row = np.divmod(matrix.rows, _BLOCK)
    starts = np.full(-(-outputs // _BLOCK), inputs, np.int32)
    np.minimum.at(starts, block, matrix.columns)
    span = int((matrix.columns - starts[block]).max()) + 1
    starts = np.minimum(starts, inputs - span)
    blocks = np.zeros((len(starts), min(outputs, _BLOCK), span), plane.dtype)
    np.add.at(blocks, (block, row, matrix.columns - starts[block]), matrix.weights)

    def product(each: tuple[jax.Array, jax.Array]) -> jax.Array:
        window = lax.dynamic_slice_in_dim(plane, each[0], span, allow_negative_indices=False)
        return jnp.matmul(each[1], window, precision="highest")

    return lax.collapse(lax.map(product, (starts, blocks)), 0, 2)[:outputs]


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
