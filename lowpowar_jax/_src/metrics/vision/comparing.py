"""Finds the visible difference in every band, for the channels of an image or of a video frame."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.metrics.vision import contrasts, masking, sensitivity


class Reference(NamedTuple):
    """For each stack of bands: the sensitivity, and the contrast in multiples of threshold."""

    sensitivities: list[jax.Array]
    responses: list[jax.Array]


class Differences(NamedTuple):
    """Visible differences, laid out as `contrasts.Bands`."""

    visible: jax.Array
    sizes: list[tuple[int, int]]


def prepare(channels: jax.Array, frequencies: tuple[float, ...], halvings: int = 0) -> Reference:
    """Does the work that depends on the reference's `(1, height, channels, width)` light alone."""
    count, first = channels.shape[2], 0
    stacks = contrasts.decompose(channels, len(frequencies))
    factors = np.outer(band_gain(halvings + np.arange(len(frequencies))), masking.CHANNEL_GAIN)
    factors[-1] = 1
    gains = []
    for bands in stacks:
        own = slice(first, first := first + len(bands.sizes))
        gain = sensitivity.of_bands(bands.adaptation_nits, frequencies[own], count)
        gains.append(gain * factors[own, None, :count, None].astype(np.float32))
    return Reference(gains, [g * bands.contrast for g, bands in zip(gains, stacks, strict=True)])


def compare(reference: Reference, channels: jax.Array) -> list[Differences]:
    """Returns the differences from the finest band to the base band, which nothing masks."""
    stacks = contrasts.decompose(channels, sum(map(len, reference.sensitivities)))
    *local, (base, gain, response) = zip(stacks, *reference, strict=True)
    masked = [
        Differences(masking.visible_difference(g * bands.contrast, r, bands.sizes), bands.sizes)
        for bands, g, r in local
    ]
    return [*masked, Differences(jnp.abs(gain * base.contrast - response), base.sizes)]


def band_gain(level: int | np.ndarray) -> np.ndarray:
    """A Laplacian band holds half of the contrast at its frequency, except for the finest."""
    return np.where(level == 0, 1.0, 2.0)
