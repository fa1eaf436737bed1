"""Splits an image into opponent colour channels and bands of local contrast."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import banded, pyramid
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.metrics.vision.elementwise import at_least, at_most

_RGB_TO_XYZ = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)
_XYZ_TO_LMS = np.array(
    [
        [0.187596268556126, 0.585168649077728, -0.026384263306304],
        [-0.133397430663221, 0.405505777260049, 0.034502127690364],
        [0.000244379021663, -0.000542995890619, 0.019406849066323],
    ]
)
_LMS_TO_DKL = np.array([[1, 1, 0], [1, -2.311130179947035, 0], [-1, -1, 50.977571328718781]])
RGB_TO_DKL = _LMS_TO_DKL @ _XYZ_TO_LMS @ _RGB_TO_XYZ

# The reference's limits, which keep Weber contrast finite at black.
_DARKEST_NITS, _DARKEST_ADAPTATION_NITS, _LARGEST_CONTRAST = 0.005, 0.01, 1000.0
_LOWEST_BAND_CPD, _BASE_BAND_CPD = 0.2, 0.1  # Cycles per degree.
_BAND_PEAK = 0.3228  # The frequency of band k > 0, in cycles for every 2 ** k pixels.


class Bands(NamedTuple):
    """A stack of bands, each in the top left corner of a `(height, channels, width)` image."""

    contrast: jax.Array
    adaptation_nits: jax.Array
    sizes: list[tuple[int, int]]


def frequencies(
    shape: tuple[int, ...], pixels_per_degree: float, skipped: int
) -> tuple[float, ...]:
    """Returns each band's cycles per degree, for an image halved `skipped` times to `shape`."""
    if not 0 < pixels_per_degree < np.inf:
        raise InputError(f"pixels_per_degree must be positive, not {pixels_per_degree}")
    most_levels = max(min(shape[:2]).bit_length() - 2, 0)
    peaks = [pixels_per_degree / 2]
    while peaks[-1] > _LOWEST_BAND_CPD:
        peaks.append(_BAND_PEAK * pixels_per_degree / 2 ** len(peaks))
    return (*map(float, peaks[skipped:][:most_levels]), _BASE_BAND_CPD)


def opponent(nits: jax.Array) -> jax.Array:
    """Returns the achromatic, red-green and yellow-violet channels of an image or a clip."""
    planes = nits.swapaxes(-2, -1)
    rgb = at_least(planes if nits.ndim == 4 else planes[None], _DARKEST_NITS)
    return fusion_barrier(banded.mix_channels(RGB_TO_DKL, rgb))


def decompose(level: jax.Array, count: int) -> list[Bands]:
    """Returns `count` bands of Weber contrast, from the finest to the base band, which is alone."""
    _, height, _, width = level.shape
    sizes = [(-(-height >> i), -(-width >> i)) for i in range(count)]
    # Small bands take longer to compile and to launch than to compute, so they share one stack.
    stacked_side = np.clip(min(height, width) // 16, 32, 64)
    stacks = []
    while len(sizes) > 1 and max(sizes[0]) > stacked_side:
        size = sizes.pop(0)
        coarser = fusion_barrier(banded.separable(level, *pyramid.halving(*size)))
        surround = banded.separable(coarser, *pyramid.doubling(*size))
        stacks.append(Bands(*_weber(level, surround), [size]))
        level = coarser
    if len(sizes) > 1:
        levels, surrounds = [[np.eye(side) for side in sizes[0]]], []
        for size in sizes[:-1]:
            levels.append(_followed_by(levels[-1], pyramid.halving(*size)))
            surrounds.append(_followed_by(levels[-1], pyramid.doubling(*size)))
        copies = jnp.repeat(level, len(surrounds), axis=0)
        fine, surround = (banded.separable_each(copies, m) for m in (levels[:-1], surrounds))
        stacks.append(Bands(*_weber(fine, surround), sizes[:-1]))
        level = banded.separable_each(level, levels[-1:])
    mean = at_least(level[:, :, :1], _DARKEST_ADAPTATION_NITS).mean(keepdims=True)
    return [*stacks, Bands(at_most(level / mean, _LARGEST_CONTRAST), mean, sizes[-1:])]


def _followed_by(first: list[np.ndarray], second: tuple[banded.Banded, ...]) -> list[np.ndarray]:
    return [b.dense() @ a for a, b in zip(first, second, strict=True)]


def _weber(level: jax.Array, surround: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns contrast and adapting luminance. The gradient stores the contrast alone."""
    Pair = tuple[jax.Array, jax.Array]

    def adaptation(surround: jax.Array) -> jax.Array:
        return at_least(surround[:, :, :1], _DARKEST_ADAPTATION_NITS)

    def forward(level: jax.Array, surround: jax.Array) -> tuple[jax.Array, Pair]:
        inverse = 1 / adaptation(surround)
        contrast = fusion_barrier(at_most((level - surround) * inverse, _LARGEST_CONTRAST))
        return contrast, (contrast, inverse)

    def backward(kept: Pair, cotangent: jax.Array) -> Pair:
        contrast, inverse = kept
        direct = fusion_barrier(jnp.where(contrast < _LARGEST_CONTRAST, cotangent * inverse, 0))
        sum_into_first = np.eye(contrast.shape[2], 1) * np.ones(contrast.shape[2])
        adapting = banded.mix_channels(sum_into_first, direct * contrast)
        lit = inverse < 0.9999 / _DARKEST_ADAPTATION_NITS
        return direct, -direct - jnp.where(lit, adapting, 0)

    contrast = jax.custom_vjp(lambda *pair: forward(*pair)[0])
    contrast.defvjp(forward, backward)
    return contrast(level, surround), adaptation(surround)
