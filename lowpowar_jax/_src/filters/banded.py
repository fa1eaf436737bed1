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

    def dense(self) -> np.ndarray:
        matrix = np.zeros(self.shape, np.float32)
        np.add.at(matrix, (self.rows, self.columns), self.weights)
        return matrix


def separable(planes: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    """Applies one matrix down and one across each of `(count, height, width)` planes."""
    if max(*vertical.shape, *horizontal.shape) <= _DENSE_LENGTH:
        across = jnp.matmul(planes, horizontal.dense().T, precision="highest")
        # One matrix a plane, or XLA transposes the planes before and after.
        down = jnp.broadcast_to(vertical.dense(), (len(planes), *vertical.shape))
        return jnp.matmul(down, across, precision="highest")

    def forward(x: jax.Array) -> jax.Array:
        return _by_slices(x, vertical, horizontal)

    def backward(_: None, cotangent: jax.Array) -> tuple[jax.Array]:
        return (_by_slices(cotangent, vertical.transposed(), horizontal.transposed()),)

    product = jax.custom_vjp(forward)
    product.defvjp(lambda x: (forward(x), None), backward)
    return product(planes)


class _Stencil(NamedTuple):
    """A banded matrix as `out[step, phase] = sum(weights[:, step, phase] * window(step))`."""

    weights: np.ndarray
    stride: int
    outputs: int
    padding: tuple[int, int, int]

    @classmethod
    def of(cls, matrix: Banded) -> "_Stencil":
        outputs, inputs = matrix.shape
        stride, phases = max(round(inputs / outputs), 1), max(round(outputs / inputs), 1)
        steps = -(-outputs // phases)
        step, phase = np.divmod(matrix.rows, phases)
        offsets = matrix.columns - stride * step
        first, last = int(offsets.min()), int(offsets.max())
        weights = np.zeros((last - first + 1, steps, phases), np.float32)
        np.add.at(weights, (offsets - first, step, phase), matrix.weights)
        return cls(weights, stride, outputs, (-first, last + stride * (steps - 1) + 1 - inputs, 0))

    def apply(self, plane: jax.Array, axis: int) -> jax.Array:
        padding = [self.padding if side == axis else (0, 0, 0) for side in range(2)]
        padded = jax.lax.pad(plane, jnp.zeros((), plane.dtype), padding)
        span = self.stride * (self.weights.shape[1] - 1) + 1
        weights = self.weights[..., None] if axis == 0 else self.weights
        windows = [
            jax.lax.slice_in_dim(padded, tap, tap + span, self.stride, axis)
            for tap in range(len(weights))
        ]
        terms = [jnp.expand_dims(x, axis + 1) * w for x, w in zip(windows, weights, strict=True)]
        total = jax.lax.collapse(functools.reduce(jnp.add, terms), axis, axis + 2)
        return jax.lax.slice_in_dim(total, 0, self.outputs, axis=axis)


def _by_slices(planes: jax.Array, vertical: Banded, horizontal: Banded) -> jax.Array:
    down, across = _Stencil.of(vertical), _Stencil.of(horizontal)

    # The loop keeps XLA from fusing the padding of columns with whatever computes the planes,
    # which would then fail to vectorise. Padding rows is harmless, so that pass comes second.
    return jax.lax.map(lambda plane: down.apply(across.apply(plane, 1), 0), planes)
