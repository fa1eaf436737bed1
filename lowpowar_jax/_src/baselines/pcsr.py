"""PCSR (Yin, Chen, Lai and Shi 2019): contrast enhancement under a power penalty.

On luma Y from 0 to 255, three rounds minimise, over the output m,

    10/2 (Y - m)² + eta/2 m^2.2 + 1/2 (m - S)² + 1/2 (U - m)²

where S is Y rebuilt by sparse coding, and U the last round's m smoothed by total variation.
Arguments are `(height, width)` planes in [0, 1].
"""

import functools

import jax
import jax.numpy as jnp

from lowpowar_jax._src.baselines import gains
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display

_WHITE, _FIDELITY, _GAMMA, _ROUNDS = 255.0, 10.0, 2.2, 3
_VARIATION_WEIGHT, _VARIATION_STEPS = 4.0, 12
_NEWTON_STEPS = 3
_LOG_ETA_RANGE = (-10.0, 14.0)
# Each step of smoothing looks one pixel further.
REACH = (_ROUNDS - 1) * _VARIATION_STEPS


def dim(luma: jax.Array, sparse: jax.Array, eta: jax.Array) -> jax.Array:
    """Returns the output luma m."""
    fixed = _WHITE * (_FIDELITY * luma + sparse)

    def next_round(_: int, output: jax.Array) -> jax.Array:
        return _minimiser(fixed + smooth(output, _VARIATION_WEIGHT, _VARIATION_STEPS), eta)

    first = _minimiser(fixed + _WHITE * luma, eta)
    return jax.lax.fori_loop(1, _ROUNDS, next_round, first) / _WHITE


def gain(eta: jax.Array, luma: jax.Array, sparse: jax.Array) -> jax.Array:
    return gains.between_lumas(luma, dim(luma, sparse, eta))


@functools.partial(jax.jit, static_argnames="display")
def find_eta(pixels: jax.Array, sparse: jax.Array, power: jax.Array, display: Display) -> jax.Array:
    """Returns the least eta at which `(height, width, 3)` sRGB fits the fraction `power`."""
    light = coding.decode(pixels)
    luma = gains.luma(light)

    def fits(log_eta: jax.Array) -> jax.Array:
        return gains.power_fraction(light, gain(jnp.exp(log_eta), luma, sparse), display) <= power

    return jnp.exp(gains.bisect(fits, *reversed(_LOG_ETA_RANGE)))


def smooth(plane: jax.Array, weight: float, steps: int) -> jax.Array:
    """Approaches the minimum of 1/2 (u - plane)² + weight |grad u|, as in Chambolle (2004)."""

    def estimate(down: jax.Array, right: jax.Array) -> jax.Array:
        divergence = jnp.diff(down, axis=0, prepend=0.0) + jnp.diff(right, axis=1, prepend=0.0)
        return plane - weight * divergence

    def project(_: int, dual: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        u = estimate(*dual) * (0.24 / weight)  # The step must be under 1/4.
        down, right = jnp.diff(u, axis=0, append=u[-1:]), jnp.diff(u, axis=1, append=u[:, -1:])
        shrink = 1 / (1 + jnp.sqrt(down**2 + right**2))
        return (dual[0] - down) * shrink, (dual[1] - right) * shrink

    zeros = jnp.zeros_like(plane)
    return estimate(*jax.lax.fori_loop(0, steps, project, (zeros, zeros)))


def _minimiser(pull: jax.Array, eta: jax.Array) -> jax.Array:
    """Solves 12 m + 1.1 eta m^1.2 = pull, where the derivative of the objective is zero."""
    pull, stiffness, price = jnp.maximum(pull, 1e-6), _FIDELITY + 2, eta * _GAMMA / 2
    # Either term alone gives an upper bound, from which Newton's method cannot overshoot.
    m = jnp.minimum(pull / stiffness, jnp.exp(jnp.log(pull / price) / (_GAMMA - 1)))
    for _ in range(_NEWTON_STEPS):
        slope = price * jnp.exp((_GAMMA - 2) * jnp.log(m))
        m -= (m * (stiffness + slope) - pull) / (stiffness + (_GAMMA - 1) * slope)
    return m
