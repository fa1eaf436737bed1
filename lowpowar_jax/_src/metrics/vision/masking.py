"""Mutual masking: a difference is harder to see where both images have contrast."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters import banded
from lowpowar_jax._src.filters.banded import Banded
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.metrics.vision.elementwise import EPSILON, smaller, soft_power

CHANNEL_GAIN = np.array([1.0, 1.45, 1.0, 1.0])  # On each channel's contrast.
_EXCITATION = 2.264355182647705  # The exponent mask_p.
_INHIBITION = np.array([1.30262268, 2.88859081, 3.68077135, 3.58878732], np.float32)  # mask_q.
_MASK_GAIN = 10**-0.7954971194267273  # mask_c.
_CEILING = 10**2.5642454624176025  # d_max: the largest visible difference.
# xcm_weights. Row: the masking channel. Column: the masked one.
_CROSS_CHANNEL = np.exp2(
    [
        [-0.18950104713439941, -5.962151050567627, -4.31834602355957, -1.9321587085723877],
        [2.5655593872070312, 0.34406712651252747, -2.719646453857422, -0.4970424771308899],
        [3.8118371963500977, -1.0051705837249756, -0.5193376541137695, -0.5653647780418396],
        [-7.054771423339844, -5.527150630950928, -3.5106418132781982, -2.08804988861084],
    ]
)
_BLUR_SIGMA, _BLUR_RADIUS = 3.0, 6  # pu_dilate: phase uncertainty, in a band's pixels.


def visible_difference(
    test: jax.Array, reference: jax.Array, sizes: list[tuple[int, int]]
) -> jax.Array:
    """Compares stacks of bands of these sizes, whose contrasts are in multiples of threshold."""
    channels = test.shape[2]
    shared = smaller(jnp.abs(test), jnp.abs(reference))
    if len(sizes) == 1:
        blurred = banded.separable(shared, *_blur(sizes[0]))
    else:
        blurred = banded.separable_each(shared, [[m.dense() for m in _blur(s)] for s in sizes])
    maskers = soft_power(_MASK_GAIN * fusion_barrier(blurred), _INHIBITION[:channels, None])
    mask = banded.mix_channels(_CROSS_CHANNEL[:channels, :channels].T, maskers)
    return _response(jnp.abs(test - reference), mask)


@jax.custom_jvp
def _response(difference: jax.Array, mask: jax.Array) -> jax.Array:
    excitation = soft_power(difference, _EXCITATION)
    # Masking and the soft ceiling, over one denominator.
    return excitation / (1 + mask + excitation * (1 / _CEILING))


@_response.defjvp
def _response_jvp(inputs: Sequence[jax.Array], tangents: Sequence[jax.Array]) -> tuple[Any, Any]:
    # The logistic curve's derivative, which needs no excitation to be kept.
    (difference, mask), response = inputs, fusion_barrier(_response(*inputs))
    change = _EXCITATION * tangents[0] / (difference + EPSILON) - tangents[1] / (1 + mask)
    return response, response * (1 - response * (1 / _CEILING)) * change


def _blur(size: tuple[int, int]) -> list[Banded]:
    radius = _BLUR_RADIUS if min(size) > _BLUR_RADIUS else 0
    offsets = np.arange(-radius, radius + 1)
    kernel = np.exp(-0.5 * (offsets / _BLUR_SIGMA) ** 2)

    def along(length: int) -> Banded:
        sources = np.abs(np.arange(length)[:, None] + offsets)
        reflected = np.minimum(sources, 2 * (length - 1) - sources)
        return Banded.from_taps(reflected, kernel / kernel.sum(), length)

    return [along(length) for length in size]
