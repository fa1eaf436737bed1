"""Splits an image into opponent colour channels and bands of local contrast."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.metrics.vision.channels import mix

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
_RGB_TO_DKL = _LMS_TO_DKL @ _XYZ_TO_LMS @ _RGB_TO_XYZ
_ACHROMATIC_TO_ALL = np.array([[1, 0, 0]] * 3)

_DARKEST_NITS = 0.005
_DARKEST_ADAPTATION_NITS = 0.01
_LARGEST_CONTRAST = 1000.0
_LOWEST_BAND_CPD = 0.2
_BASE_BAND_CPD = 0.1


class Band(NamedTuple):
    """Weber contrast `(3, h, w)` in the achromatic, red-green and yellow-violet channels."""

    contrast: jax.Array
    adaptation_nits: jax.Array


def frequencies(shape: tuple[int, ...], pixels_per_degree: float, skipped: int) -> list[float]:
    """Returns each band's cycles per degree, for an image halved `skipped` times to `shape`."""
    most_levels = max(min(shape[:2]).bit_length() - 2, 0)
    peaks = [pixels_per_degree / 2]
    while peaks[-1] > _LOWEST_BAND_CPD:
        peaks.append(0.3228 * pixels_per_degree / 2 ** len(peaks))
    return [*peaks[skipped:][:most_levels], _BASE_BAND_CPD]


def decompose(nits: jax.Array, count: int) -> list[Band]:
    """Returns `count` bands, from the finest to the base band."""
    level = mix(_RGB_TO_DKL, jnp.maximum(jnp.moveaxis(nits, -1, 0), _DARKEST_NITS))
    bands = []
    for _ in range(count - 1):
        coarser = pyramid.reduce(level)
        surround = pyramid.expand(coarser, level.shape)
        adaptation = jnp.maximum(mix(_ACHROMATIC_TO_ALL, surround), _DARKEST_ADAPTATION_NITS)
        bands.append(_weber(level - surround, adaptation))
        level = coarser
    mean = jnp.maximum(level[:1], _DARKEST_ADAPTATION_NITS).mean(keepdims=True)
    return [*bands, _weber(level, mean)]


def _weber(difference: jax.Array, adaptation_nits: jax.Array) -> Band:
    return Band(jnp.minimum(difference / adaptation_nits, _LARGEST_CONTRAST), adaptation_nits[0])
