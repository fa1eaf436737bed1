"""Multiplies one image axis by a fixed banded matrix: blurs, halvings and doublings.

XLA's CPU convolutions are slow on single channels, and dense products are cubic in the side. A sum
of shifted slices is linear and vectorises, but its automatic transpose does not, so the gradient is
given as the same kind of sum.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# Up to this length a dense product runs as fast as slices and compiles much faster.
_DENSE_LENGTH = 128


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


def separable(planes: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    """Applies one matrix down and one across the last two axes."""
    if vertical.shape[0] > vertical.shape[1]:
        # Work across rows is the dearer, so it is done while there are fewer of them.
        return _apply(_apply(planes, horizontal, -1), vertical, -2)
    return _apply(_apply(planes, vertical, -2), horizontal, -1)


def _apply(planes: jax.Array, matrix: Banded, axis: int) -> jax.Array:
    if max(matrix.shape) <= _DENSE_LENGTH:
        dense = np.zeros(matrix.shape, np.float32)
        np.add.at(dense, (matrix.rows, matrix.columns), matrix.weights)
        equation = "...hw,ow->...ho" if axis == -1 else "...hw,oh->...ow"
        return jnp.einsum(equation, planes, dense, precision="highest")

    forward = functools.partial(_sum_of_slices, matrix=matrix, axis=axis)
    product = jax.custom_vjp(lambda x: forward(x))
    product.defvjp(
        lambda x: (forward(x), None),
        lambda _, cotangent: (_sum_of_slices(cotangent, matrix.transposed(), axis),),
    )
    return product(planes)


def _sum_of_slices(planes: jax.Array, matrix: Banded, axis: int) -> jax.Array:
    outputs, inputs = matrix.shape
    axis %= planes.ndim
    stride, phases = max(round(inputs / outputs), 1), max(round(outputs / inputs), 1)
    steps = -(-outputs // phases)
    step, phase = np.divmod(matrix.rows, phases)
    offsets = matrix.columns - stride * step
    first, last = int(offsets.min()), int(offsets.max())
    weights = np.zeros((last - first + 1, steps, phases), np.float32)
    np.add.at(weights, (offsets - first, step, phase), matrix.weights)

    span = stride * (steps - 1) + 1
    padding = [(0, 0, 0)] * planes.ndim
    padding[axis] = (-first, last + span - inputs, 0)
    # The barrier keeps XLA from recomputing the input once for each tap.
    padded = jax.lax.optimization_barrier(jax.lax.pad(planes, jnp.zeros((), planes.dtype), padding))
    weights = weights.reshape(weights.shape + (1,) * (planes.ndim - 1 - axis))
    terms = [
        jnp.expand_dims(jax.lax.slice_in_dim(padded, tap, tap + span, stride, axis), axis + 1) * w
        for tap, w in enumerate(weights)
    ]
    total = functools.reduce(jnp.add, terms)
    total = total.reshape(*planes.shape[:axis], steps * phases, *planes.shape[axis + 1 :])
    return jax.lax.optimization_barrier(jax.lax.slice_in_dim(total, 0, outputs, axis=axis))
