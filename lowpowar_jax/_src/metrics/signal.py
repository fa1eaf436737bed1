"""Peak signal-to-noise ratio, and the perceptual quantiser that encodes absolute luminance."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

# SMPTE ST 2084.
_PQ_PEAK_NITS = 10_000.0
_M1, _M2 = 2610 / 16384, 2523 / 32
_C2, _C3 = 2413 / 128, 2392 / 128
_C1 = _C3 - _C2 + 1


def psnr(test: ArrayLike, reference: ArrayLike, *, peak: float = 1.0) -> jax.Array:
    """Returns decibels for `(..., height, width, 3)` images: infinity where they are equal."""
    # Floats first: unsigned integers would wrap around.
    error = jnp.asarray(test, float) - jnp.asarray(reference, float)
    return -10 * jnp.log10(jnp.square(error / peak).mean((-2, -1)).mean(-1))


def pq_encode(nits: ArrayLike) -> jax.Array:
    """Encodes 0 to 10,000 cd/m² as 0 to 1, clipping outside that range."""
    # The curve is vertical at zero; the floor keeps its gradient finite.
    power = jnp.clip(jnp.asarray(nits) / _PQ_PEAK_NITS, 1e-20, 1.0) ** _M1
    return ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2
