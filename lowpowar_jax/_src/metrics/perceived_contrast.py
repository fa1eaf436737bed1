"""Perceived contrast on an additive display (Kim, Ashraf, Chapiro and Mantiuk 2025).

Contrasts look alike when they exceed their detection thresholds by the same amount. Those depend on
luminance, so the model sees dimming as well as the background's veil. It does not see colour.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.metrics.vision import contrasts
from lowpowar_jax._src.metrics.vision.sensitivity import sensitivity

# The authors weigh the frequencies between these, in cycles per degree, with density f^-1.8.
_LOWEST_CPD, _HIGHEST_CPD, _FALL = 1.0, 30.0, 1.8
_INVISIBLE = 1e-12
_DARKEST_NITS = 0.005


def log_perceived(
    contrast: ArrayLike,
    nits: ArrayLike,
    background_nits: ArrayLike,
    cycles_per_degree: float,
    eyes: int = 2,
) -> jax.Array:
    """Returns log10 of max(c Y / (Y + G) - t(Y + G, f), 0), for arrays that broadcast to 2-D."""
    total = jnp.asarray(nits) + background_nits
    threshold = (2 / eyes) ** 0.5 / sensitivity(total, cycles_per_degree)[0]
    return jnp.log10(jax.nn.relu(contrast * nits / total - threshold) + _INVISIBLE)


def frequency_weights(cycles_per_degree: Sequence[float] | np.ndarray) -> np.ndarray:
    """Returns the share of the authors' density that is nearest to each falling frequency."""
    centres = np.asarray(cycles_per_degree)
    edges = np.r_[np.inf, np.sqrt(centres[1:] * centres[:-1]), 0].clip(_LOWEST_CPD, _HIGHEST_CPD)
    masses = np.diff(edges ** (1 - _FALL))
    return masses / masses.sum()


def error(
    test_nits: jax.Array,
    reference_nits: jax.Array,
    background_nits: ArrayLike,
    pixels_per_degree: float,
) -> jax.Array:
    """Returns the mean absolute difference of `log_perceived`, over pixels and frequency bands.

    A visible contrast that sinks below threshold counts about 10, and one that is halved 0.3.

    Args:
      test_nits: `(height, width)` luminance that the display emits.
      reference_nits: the same for the original, which is seen without a background.
      background_nits: a luminance or a plane of them. It veils contrast, and adds none of its own.
      pixels_per_degree: of the display.
    """
    frequencies = contrasts.frequencies(test_nits.shape, pixels_per_degree, 0)[:-1]
    level = jnp.stack(jnp.broadcast_arrays(test_nits, reference_nits, background_nits))
    total = jnp.zeros(())
    weights = np.trim_zeros(frequency_weights(frequencies), "b").tolist()
    for index, (weight, frequency) in enumerate(zip(weights, frequencies, strict=False)):
        coarser = pyramid.reduce(level)
        surround = pyramid.expand(coarser, level.shape)
        nits = jnp.maximum(surround[:2], _DARKEST_NITS)
        # Every band but the finest holds about half of a grating's amplitude.
        contrast = (2 if index else 1) * abs(level[:2] - surround[:2]) / nits
        seen = log_perceived(contrast[0], nits[0], surround[2], frequency)
        total += weight * abs(seen - log_perceived(contrast[1], nits[1], 0.0, frequency)).mean()
        level = coarser
    return total
