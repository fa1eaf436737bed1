"""Pools the visible differences of all bands into just-objectionable differences (JOD)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.metrics.vision import contrasts, masking
from lowpowar_jax._src.metrics.vision.masking import EPSILON, soft_power
from lowpowar_jax._src.metrics.vision.sensitivity import sensitivity

_BASE_BAND_WEIGHT = np.array([0.0036334486212581396, 1.6627724170684814, 4.11874532699585], "f")
_IMAGE_WEIGHT = 0.577918291091919
_JOD_SCALE, _JOD_EXPONENT, _JOD_LINEAR_BELOW = 0.0439569391310215, 0.9302042722702026, 0.1


class _Reference(NamedTuple):
    """For each band: the factor from contrast to multiples of threshold, and that product."""

    gains: list[jax.Array]
    responses: list[jax.Array]


def jod(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns quality in JOD: 10 for no visible difference, and 1 less when 75% would object."""
    return 10 - loss(test, reference, pixels_per_degree)


def loss(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns 10 - JOD."""
    return against(reference, pixels_per_degree)(test)


def against(
    reference: ArrayLike, pixels_per_degree: float = 97.2, halvings: int = 0
) -> Callable[[ArrayLike], jax.Array]:
    """Returns `loss` as a function of the test image, with the reference's share done once.

    The function is a pytree, so it can be passed into and out of `jax.jit`.

    Args:
      reference: the image to compare with.
      pixels_per_degree: of the full-size image.
      halvings: how often both images have been through the pyramid's reduction already. The bands
        that went with it are left out, and the others keep their frequencies.
    """
    return jax.tree_util.Partial(_pooled_loss, _prepare(reference, pixels_per_degree, halvings))


def heat_map(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns the `(height, width)` visible difference at each pixel, in JOD below 10."""
    *bands, base = _differences(_prepare(reference, pixels_per_degree, 0), test)
    total = _norm4(_IMAGE_WEIGHT * _BASE_BAND_WEIGHT[:, None, None] * base)
    for level, band in reversed(list(enumerate(bands))):
        own = _norm4(_IMAGE_WEIGHT * band) / _band_gain(level)
        total = pyramid.expand(total[None], band.shape)[0] + own
    return _jod_drop(total)


def _prepare(reference: ArrayLike, pixels_per_degree: float, halvings: int) -> _Reference:
    reference = jnp.asarray(reference, jnp.float32)
    shape = reference.shape
    if len(shape) != 3 or shape[-1] != 3 or 0 in shape:
        raise InputError(f"reference must have shape (height, width, 3), not {shape}")
    if not 0 < pixels_per_degree < np.inf:
        raise InputError(f"pixels_per_degree must be positive, not {pixels_per_degree}")
    frequencies = contrasts.frequencies(shape, pixels_per_degree, halvings)
    bands = contrasts.decompose(reference, len(frequencies))
    gains = [sensitivity(b.adaptation_nits, f) for b, f in zip(bands, frequencies, strict=True)]
    for level in range(len(bands) - 1):
        gains[level] *= masking.CHANNEL_GAIN * _band_gain(level + halvings)
    return _Reference(gains, [g * band.contrast for g, band in zip(gains, bands, strict=True)])


def _differences(reference: _Reference, test: ArrayLike) -> list[jax.Array]:
    test = jnp.asarray(test, jnp.float32)
    shape = (*reference.responses[0].shape[1:], 3)
    if test.shape != shape:
        raise InputError(f"test has shape {test.shape} but reference has {shape}")
    bands = contrasts.decompose(test, len(reference.gains))
    seen = [gain * band.contrast for gain, band in zip(reference.gains, bands, strict=True)]
    masked = map(masking.visible_difference, seen[:-1], reference.responses[:-1])
    return [*masked, jnp.abs(seen[-1] - reference.responses[-1])]


def _pooled_loss(reference: _Reference, test: ArrayLike) -> jax.Array:
    energy = [(d * (d + 2 * EPSILON)).mean(-1).mean(-1) for d in _differences(reference, test)]
    per_band = soft_power(jnp.stack(energy), 0.5).at[-1].multiply(_BASE_BAND_WEIGHT)
    return _jod_drop(_IMAGE_WEIGHT * _norm4(_norm4(per_band)))


def _band_gain(level: int) -> float:
    return 1.0 if level == 0 else 2.0


def _norm4(values: jax.Array) -> jax.Array:
    return soft_power(((values + EPSILON) ** 4 - EPSILON**4).sum(0), 0.25)


def _jod_drop(distortion: jax.Array) -> jax.Array:
    # Linear near zero, where the power's slope would be infinite.
    bend = jnp.maximum(distortion, _JOD_LINEAR_BELOW) ** (_JOD_EXPONENT - 1)
    return _JOD_SCALE * distortion * bend
