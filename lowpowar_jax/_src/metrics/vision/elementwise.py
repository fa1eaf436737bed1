"""Elementwise functions in the forms that XLA runs and differentiates fastest.

JAX's derivatives of `minimum` and `maximum` divide, and XLA stores each quotient as an image.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src import entry
from lowpowar_jax._src.filters.fusion import fusion_barrier

EPSILON = 1e-5  # The offset of the reference's `safe_pow`, which keeps slopes finite at zero.
_LARGE = 2**18  # Elements.
_ROOT_HALF = np.float32(0.5**0.5)


@jax.custom_jvp
def smaller(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.minimum(first, second)


smaller.defjvps(
    lambda tangent, _, first, second: tangent * (0.5 + 0.5 * jnp.sign(second - first)),
    lambda tangent, _, first, second: tangent * (0.5 + 0.5 * jnp.sign(first - second)),
)


def at_least(value: jax.Array, limit: float) -> jax.Array:
    return jnp.where(value < limit, limit, value)


def at_most(value: jax.Array, limit: float) -> jax.Array:
    return jnp.where(value > limit, limit, value)


def soft_power(value: jax.Array, exponent: float | np.ndarray) -> jax.Array:
    """Returns a power that is zero at zero and has a finite slope there."""

    @entry.with_default_settings  # A gradient is traced after the public function has returned.
    def derivative(tangent: jax.Array, result: jax.Array, x: jax.Array) -> jax.Array:
        # For a large image, a second power costs less than the memory that would keep `x`.
        ratio = _power(result, 1 - 1 / exponent) if x.size > _LARGE else result / x
        return tangent * exponent * ratio

    power = jax.custom_jvp(lambda x: fusion_barrier(_power(x, exponent)))
    power.defjvps(derivative)
    return power(value + EPSILON) - EPSILON**exponent


@entry.with_default_settings
def _power(x: jax.Array, exponent: float | np.ndarray) -> jax.Array:
    """Splits a positive float32 into m 2^k with m near 1, and takes m's power as a polynomial.

    That is as exact as exp(p log x) and twice as fast, while XLA's CPU `pow` does not vectorise.
    """
    samples = np.linspace(_ROOT_HALF, 2 * _ROOT_HALF, 32, dtype=float)
    fit = np.polyfit(samples - 1, samples[:, None] ** np.ravel(exponent), 6)
    terms = fit.reshape(-1, *np.shape(exponent)).astype(np.float32)
    k = (x.view(np.int32) - _ROOT_HALF.view(np.int32)) >> 23
    offset = x * ((127 - k) << 23).view(np.float32) - 1
    scale = jnp.exp(k.astype(np.float32) * np.float32(np.log(2) * exponent))
    return functools.reduce(lambda total, term: total * offset + term, terms) * scale
