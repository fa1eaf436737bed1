"""Mutual masking: a difference is harder to see where both images have contrast."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters import banded
from lowpowar_jax._src.filters.banded import Banded
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.metrics.vision.calibration import Calibration
from lowpowar_jax._src.metrics.vision.elementwise import EPSILON, smaller, soft_power

CHANNEL_GAIN = np.array([1.0, 1.45, 1.0, 1.0])  # On each channel's contrast.
_BLUR_SIGMA, _BLUR_RADIUS = 3.0, 6  # pu_dilate: phase uncertainty, in a band's pixels.


def visible_difference(
    test: jax.Array, reference: jax.Array, sizes: list[tuple[int, int]], constants: Calibration
) -> jax.Array:
    """Compares stacks of bands of these sizes, whose contrasts are in multiples of threshold."""
    channels = test.shape[2]
    shared = smaller(jnp.abs(test), jnp.abs(reference))
    if len(sizes) == 1:
        blurred = banded.separable(shared, *_blur(sizes[0]))
    else:
        blurred = banded.separable_each(shared, [[m.dense() for m in _blur(s)] for s in sizes])
    exponents = np.array(constants.mask_q, np.float32)[:channels, None]
    maskers = soft_power(10**constants.mask_c * fusion_barrier(blurred), exponents)
    across_channels = np.exp2(constants.xcm_weights).reshape(4, 4)[:channels, :channels]
    mask = banded.mix_channels(across_channels.T, maskers)
    return _response(constants.mask_p, 10**constants.d_max, jnp.abs(test - reference), mask)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _response(exponent: float, ceiling: float, difference: jax.Array, mask: jax.Array) -> jax.Array:
    excitation = soft_power(difference, exponent)
    # Masking and the soft ceiling, over one denominator.
    return excitation / (1 + mask + excitation * (1 / ceiling))


@_response.defjvp
def _response_jvp(
    exponent: float, ceiling: float, inputs: Sequence[jax.Array], tangents: Sequence[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # The logistic curve's derivative, which needs no excitation to be kept.
    (difference, mask), response = inputs, fusion_barrier(_response(exponent, ceiling, *inputs))
    change = exponent * tangents[0] / (difference + EPSILON) - tangents[1] / (1 + mask)
    return response, response * (1 - response * (1 / ceiling)) * change


def _blur(size: tuple[int, int]) -> list[Banded]:
    radius = _BLUR_RADIUS if min(size) > _BLUR_RADIUS else 0
    offsets = np.arange(-radius, radius + 1)
    kernel = np.exp(-0.5 * (offsets / _BLUR_SIGMA) ** 2)

    def along(length: int) -> Banded:
        sources = np.abs(np.arange(length)[:, None] + offsets)
        reflected = np.minimum(sources, 2 * (length - 1) - sources)
        return Banded.from_taps(reflected, kernel / kernel.sum(), length)

    return [along(length) for length in size]
