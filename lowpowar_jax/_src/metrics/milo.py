"""MILO, a learnt full-reference metric (Çoğalan et al., ACM TOG 2025).

Images are `(height, width, 3)`, display-encoded, from 0 to 1. Lower is better, and 0 is a match.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.metrics import pairs

_SCALES = 4  # Of the pyramid, as the authors trained it.
_SMALLEST_SIDE = 2 ** (_SCALES - 1)
_LAYOUT = ("NHWC", "HWIO", "NHWC")


class Layer(NamedTuple):
    """A convolution; `kernel` is `(height, width, inputs, outputs)`."""

    kernel: ArrayLike
    bias: ArrayLike


class Weights(NamedTuple):
    """The network that finds where errors show, and the one that turns them into a score."""

    masker: tuple[Layer, ...]
    scaler: tuple[Layer, ...]


def score(weights: Weights, test: ArrayLike, reference: ArrayLike) -> jax.Array:
    """Returns the visible error on the authors' quality scale."""
    error = error_map(weights, test, reference)
    scaled, floor = (_network(weights.scaler, x, leak=0.2) for x in (error, jnp.zeros((1, 1, 1))))
    return (scaled - floor).mean()


def error_map(weights: Weights, test: ArrayLike, reference: ArrayLike) -> jax.Array:
    """Returns the absolute difference, weighted by its predicted visibility."""
    test, reference = pairs.checked("MILO", test, reference, _SMALLEST_SIDE)
    pyramid = [jnp.concatenate([test, reference], -1)]
    for _ in range(_SCALES - 1):
        pyramid.append(_halve(pyramid[-1]))
    mask = jnp.zeros((1, 1, 1), test.dtype)
    for pair in reversed(pyramid):
        mask = _double(_double(mask, pair.shape[0], axis=0), pair.shape[1], axis=1)
        mask += _network(weights.masker, jnp.concatenate([pair, mask], -1), leak=0.0)
    return mask * jnp.abs(test - reference).mean(-1, keepdims=True)


def _network(layers: tuple[Layer, ...], x: jax.Array, *, leak: float) -> jax.Array:
    for layer in layers[:-1]:
        x = jax.nn.leaky_relu(_convolve(layer, x), leak)
    return jax.nn.sigmoid(_convolve(layers[-1], x))


def _convolve(layer: Layer, x: jax.Array) -> jax.Array:
    return _correlate(x, jnp.asarray(layer.kernel, x.dtype)) + layer.bias


@jax.custom_vjp
def _correlate(x: jax.Array, kernel: jax.Array) -> jax.Array:
    return jax.lax.conv_general_dilated(
        x[None], kernel, (1, 1), "SAME", dimension_numbers=_LAYOUT, precision="highest"
    )[0]


def _correlate_gradient(
    operands: tuple[jax.Array, jax.Array], cotangent: jax.Array
) -> tuple[jax.Array, jax.Array]:
    # Inside a solver's loop, XLA's CPU backend is ten times as fast in this one layout.
    x, kernel = operands
    (of_kernel,) = jax.vjp(functools.partial(_correlate.fun, x), kernel)[1](cotangent)
    flipped = jax.lax.optimization_barrier(kernel[::-1, ::-1].swapaxes(2, 3))
    return _correlate(cotangent, flipped), of_kernel


_correlate.defvjp(lambda *operands: (_correlate(*operands), operands), _correlate_gradient)


def _halve(x: jax.Array) -> jax.Array:
    height, width = x.shape[0] // 2, x.shape[1] // 2
    return x[: 2 * height, : 2 * width].reshape(height, 2, width, 2, -1).mean((1, 3))


def _double(x: jax.Array, size: int, *, axis: int) -> jax.Array:
    """Enlarges twice with corners aligned, and repeats the edge up to `size`."""
    last = x.shape[axis] - 1
    position = np.minimum(np.arange(size) * last / (2 * last + 1), last)
    below = position.astype(int)
    low, high = (jnp.take(x, index, axis) for index in (below, np.minimum(below + 1, last)))
    share = np.expand_dims(position - below, (1 - axis, 2))
    return low + jnp.asarray(share, x.dtype) * (high - low)
