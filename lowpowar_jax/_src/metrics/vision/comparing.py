"""Finds the visible difference in every band, for the channels of an image or of a video frame."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.metrics.vision import contrasts, masking, sensitivity
from lowpowar_jax._src.metrics.vision.calibration import Calibration


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Model:
    """All that is static: the bands' frequencies, and how many finer bands are left out."""

    calibration: Calibration
    frequencies: tuple[float, ...]
    halvings: int = 0


class Reference(NamedTuple):
    """Each stack of bands' contrast in multiples of threshold, and any sensitivity it shares."""

    model: Model
    sensitivities: list[jax.Array]
    responses: list[jax.Array]


class Differences(NamedTuple):
    """Visible differences, laid out as `contrasts.Bands`."""

    visible: jax.Array
    sizes: list[tuple[int, int]]


def prepare(channels: jax.Array, model: Model) -> Reference:
    """Does the work that depends on the reference's `(1, height, channels, width)` light alone."""
    stacks = contrasts.decompose(channels, len(model.frequencies))
    gains = list(_sensitivities(stacks, model))
    responses = [gain * bands.contrast for gain, bands in zip(gains, stacks, strict=True)]
    return Reference(model, gains if model.calibration.lum_adapt_reference else [], responses)


def compare(reference: Reference, channels: jax.Array) -> list[Differences]:
    """Returns the differences from the finest band to the base band, which nothing masks."""
    model, shared, responses = reference
    stacks = contrasts.decompose(channels, len(model.frequencies))
    gains = shared or _sensitivities(stacks, model)
    found = []
    for bands, gain, response in zip(stacks, gains, responses, strict=True):
        test = gain * bands.contrast
        if bands is stacks[-1]:
            visible = jnp.abs(test - response)
        else:
            visible = masking.visible_difference(test, response, bands.sizes, model.calibration)
        found.append(Differences(visible, bands.sizes))
    return found


def _sensitivities(stacks: list[contrasts.Bands], model: Model) -> Iterator[jax.Array]:
    count, first = stacks[0].contrast.shape[2], 0
    levels = model.halvings + np.arange(len(model.frequencies))
    factors = np.outer(band_gain(levels), masking.CHANNEL_GAIN)
    factors[-1] = 1
    for bands in stacks:
        own = slice(first, first := first + len(bands.sizes))
        at = bands.adaptation_nits, model.frequencies[own], count, model.calibration
        yield sensitivity.of_bands(*at) * factors[own, None, :count, None].astype(np.float32)


def band_gain(level: int | np.ndarray) -> np.ndarray:
    """A Laplacian band holds half of the contrast at its frequency, except for the finest."""
    return np.where(level == 0, 1.0, 2.0)
