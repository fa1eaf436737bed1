"""Mutual masking: a difference is harder to see where both images have contrast."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.banded import Banded, separable
from lowpowar_jax._src.metrics.vision.channels import mix

CHANNEL_GAIN = np.array([1.0, 1.45, 1.0], np.float32)[:, None, None]
EPSILON = 1e-5

_EXCITATION = 2.264355182647705
_INHIBITION = np.array([1.302622675895691, 2.8885908126831055, 3.6807713508605957], np.float32)
_MASK_GAIN = 10**-0.7954971194267273
_CEILING = 10**2.5642454624176025
# Row: the masking channel. Column: the masked one.
_CROSS_CHANNEL = np.exp2(
    [
        [-0.18950104713439941, -5.962151050567627, -4.31834602355957],
        [2.5655593872070312, 0.34406712651252747, -2.719646453857422],
        [3.8118371963500977, -1.0051705837249756, -0.5193376541137695],
    ]
)
_BLUR_SIGMA, _BLUR_RADIUS = 3.0, 6


def soft_power(value: jax.Array, exponent: ArrayLike) -> jax.Array:
    """Returns a power that is zero at zero and has a finite slope there."""
    # XLA vectorises exp and log on CPUs, but calls the C library for each pow.
    return jnp.exp(exponent * jnp.log(value + EPSILON)) - EPSILON**exponent


def visible_difference(test: jax.Array, reference: jax.Array) -> jax.Array:
    """Compares `(3, h, w)` contrasts that are given in multiples of their threshold."""
    shared = jnp.minimum(jnp.abs(test), jnp.abs(reference))
    height, width = shared.shape[-2:]
    if min(height, width) > _BLUR_RADIUS:
        shared = separable(shared, _blur(height), _blur(width))
    maskers = soft_power(_MASK_GAIN * shared, _INHIBITION[:, None, None])
    mask = mix(_CROSS_CHANNEL.T, maskers)
    excitation = soft_power(jnp.abs(test - reference), _EXCITATION)
    # Masking and the soft ceiling, over one denominator.
    return excitation / (1 + mask + excitation * (1 / _CEILING))


def _blur(length: int) -> Banded:
    offsets = np.arange(-_BLUR_RADIUS, _BLUR_RADIUS + 1)
    kernel = np.exp(-0.5 * (offsets / _BLUR_SIGMA) ** 2)
    sources = np.abs(np.arange(length)[:, None] + offsets)
    reflected = np.minimum(sources, 2 * (length - 1) - sources)
    return Banded.from_taps(reflected, kernel / kernel.sum(), length)
