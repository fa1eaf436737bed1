"""Perceived contrast on an additive display (Kim, Ashraf, Chapiro and Mantiuk 2025).

Contrasts look alike when they exceed their detection thresholds by the same amount. Those depend on
luminance, so the model sees dimming as well as the background's veil. It does not see colour.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.metrics.vision import contrasts
from lowpowar_jax._src.metrics.vision.sensitivity import achromatic, sensitivity

# The authors weigh the frequencies between these, in cycles per degree, with density f^-1.8.
_LOWEST_CPD, _HIGHEST_CPD, _FALL = 1.0, 30.0, 1.8
# Their typical picture has log-uniform contrasts between these, at the peak and its halvings.
_LOWEST_CONTRAST, _HIGHEST_CONTRAST, _HALVINGS = 0.01, 0.9, 10
_FREQUENCY_SAMPLES, _CONTRAST_SAMPLES = 16, 8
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


def of_typical_picture(peak_nits: np.ndarray, background_nits: np.ndarray) -> np.ndarray:
    """Returns the mean of `log_perceived` over the authors' typical picture, in NumPy.

    Args:
      peak_nits: `(peaks,)` luminances of white.
      background_nits: `(backgrounds, 1)`.

    Returns:
      `(backgrounds, peaks)` log10 contrasts.
    """
    # Peaks that are whole octaves apart share most of their halvings, so each is worked out once.
    nits, index = np.unique(peak_nits[:, None] / 2 ** np.arange(_HALVINGS + 1), return_inverse=True)
    total = nits + background_nits
    display_share = nits / total
    frequencies = np.geomspace(_HIGHEST_CPD, _LOWEST_CPD, _FREQUENCY_SAMPLES)
    midpoints = (np.arange(_CONTRAST_SAMPLES)[:, None, None] + 0.5) / _CONTRAST_SAMPLES
    mean = np.zeros_like(total)
    for frequency, weight in zip(frequencies, frequency_weights(frequencies), strict=True):
        threshold = 1 / achromatic(total, frequency)
        # Only visible contrasts are sampled, so the mean has no step where one becomes visible.
        faintest = np.clip(threshold / display_share, _LOWEST_CONTRAST, _HIGHEST_CONTRAST)
        log_range = np.log(_HIGHEST_CONTRAST / faintest)
        excess = faintest * np.exp(log_range * midpoints) * display_share - threshold
        seen = np.log10(np.maximum(excess, 0) + _INVISIBLE).mean(0)
        visible = log_range / np.log(_HIGHEST_CONTRAST / _LOWEST_CONTRAST)
        mean += weight * (visible * seen + (1 - visible) * np.log10(_INVISIBLE))
    return mean[:, index.reshape(len(peak_nits), -1)].mean(-1)


def against(
    reference_nits: jax.Array, pixels_per_degree: float
) -> Callable[[jax.Array, ArrayLike], jax.Array]:
    """Returns `error(test_nits, background_nits)`, a pytree, for an original seen in the dark.

    The error is the mean absolute difference of `log_perceived`, over pixels and frequency bands. A
    visible contrast that sinks below threshold counts about 10, and one that is halved 0.3.

    Images are `(height, width)` luminance that the display emits. The background is one luminance
    or a plane of them; it veils contrast, and adds none of its own.
    """
    frequencies = contrasts.frequencies(reference_nits.shape, pixels_per_degree, 0)[:-1]
    weights = np.trim_zeros(frequency_weights(frequencies), "b").tolist()
    error = _Error(tuple(frequencies[: len(weights)]), tuple(weights))
    return jax.tree_util.Partial(error, list(error.bands(reference_nits, 0.0)))


class _Error(NamedTuple):
    """Compares by value, so that every reference of one size shares a compiled program."""

    frequencies: tuple[float, ...]
    weights: tuple[float, ...]

    def __call__(
        self, reference: list[jax.Array], test_nits: jax.Array, background_nits: ArrayLike
    ) -> jax.Array:
        bands = zip(self.weights, self.bands(test_nits, background_nits), reference, strict=True)
        return jnp.asarray(
            sum(weight * abs(seen - wanted).mean() for weight, seen, wanted in bands)
        )

    def bands(self, level: jax.Array, background: ArrayLike) -> Iterator[jax.Array]:
        for index, frequency in enumerate(self.frequencies):
            coarser, surround = _split(level)
            background, veil = _split(background) if jnp.ndim(background) else (background,) * 2
            nits = jnp.maximum(surround, _DARKEST_NITS)
            # Every band but the finest holds about half of a grating's amplitude.
            contrast = (2 if index else 1) * abs(level - surround) / nits
            yield log_perceived(contrast, nits, veil, frequency)
            level = coarser


def _split(plane: Any) -> tuple[jax.Array, jax.Array]:
    """Returns the next level of the pyramid, and that at this level's size."""
    coarser = pyramid.reduce(plane[None])
    return coarser[0], pyramid.expand(coarser, plane.shape)[0]
