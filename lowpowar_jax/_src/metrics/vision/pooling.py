"""Pools visible differences over pixels, bands, channels and frames, into JOD below 10."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.light import side_inputs
from lowpowar_jax._src.metrics.vision.calibration import Calibration
from lowpowar_jax._src.metrics.vision.comparing import Differences, Model, Reference, band_gain
from lowpowar_jax._src.metrics.vision.elementwise import EPSILON, at_least

_JOD_LINEAR_BELOW = 0.1  # Of distortion. At zero the power's slope would be infinite.

# How much each row and each column of an image counts. None counts all alike.
Coverage = Sequence[jax.Array] | None
# For each stack of bands, how much each pixel counts: `(bands, h, 1, w)` with a mean of 1.
Weights = list[jax.Array] | None


@jax.jit
def band_weights(
    reference: Reference, importance: jax.Array | None, coverage: Coverage = None
) -> Weights:
    """Returns the weights for a reference's bands, given a mask of any resolution."""
    if importance is None and coverage is None:
        return None
    shapes = [stack.shape for stack in reference.responses]
    lines = coverage or [jnp.ones(side, jnp.float32) for side in shapes[0][1::2]]
    if importance is not None:
        importance = side_inputs.stretch(importance / importance.max(), shapes[0][1::2])
    stacks = []
    for count, height, _, width in shapes:
        planes = []
        for _ in range(count):
            down, across = (line / line.mean() for line in lines)
            plane = jnp.outer(down, across)
            lines = [line[::2] for line in lines]
            if importance is not None:
                plane *= importance / jnp.mean(plane * importance)
                # Filtered and not sampled, or the coarse bands could miss a small mask.
                importance = side_inputs.halve(importance[None])[0]
            planes.append(jnp.pad(plane, [(0, height - len(plane)), (0, width - plane.shape[1])]))
        stacks.append(jnp.stack(planes)[:, :, None])
    return stacks


def energies(differences: list[Differences], weights: Weights = None) -> jax.Array:
    """Returns the `(bands, channels)` mean squares."""
    sums: list[jax.Array] = []
    areas: list[list[int]] = []
    for index, (visible, sizes) in enumerate(differences):
        squares = _squared(visible) if weights is None else weights[index] * _squared(visible)
        # Without a barrier, XLA's CPU reduction takes in the arithmetic and broadcasts its scalars.
        sums.append(fusion_barrier(squares).sum(3).sum(1))
        areas += [[height * width] for height, width in sizes]
    return jnp.concatenate(sums) / np.array(areas, np.float32)


def image_loss(energy: jax.Array, constants: Calibration) -> jax.Array:
    """Returns 10 - JOD, from `energies`."""
    return jod_drop(constants.image_int * _distortion(energy, constants), constants)


def frame_energy(energy: jax.Array, constants: Calibration) -> jax.Array:
    """Returns one frame's term in the mean that `video_loss` takes."""
    return _squared(_distortion(energy, constants))


def video_loss(mean_frame_energy: jax.Array, constants: Calibration) -> jax.Array:
    return jod_drop(_soft_root(mean_frame_energy, 2), constants)


def by_pixel(differences: list[Differences], model: Model) -> jax.Array:
    """Returns an image's `(height, width)` distortion."""
    *stacks, base = differences
    weights = model.calibration.image_int * _weights(2, model.calibration)[:, :3, None]
    total = _norm4(weights[-1] * base.visible, 2)
    maps = [(_norm4(weights[0] * visible, 2), sizes) for visible, sizes in stacks]
    bands = [own[i, :h, :w] for own, sizes in maps for i, (h, w) in enumerate(sizes)]
    for level, band in reversed(list(enumerate(bands, model.halvings))):
        total = pyramid.expand(total, band.shape) + band / float(band_gain(level))
    return total[0]


def jod_drop(distortion: jax.Array, constants: Calibration) -> jax.Array:
    """Returns 10 - JOD."""
    bend = at_least(distortion, _JOD_LINEAR_BELOW) ** (constants.jod_exp - 1)
    return constants.jod_a * distortion * bend


def _distortion(energy: jax.Array, constants: Calibration) -> jax.Array:
    """Pools `energies` over bands and channels."""
    bands, channels = energy.shape
    return _norm4(_norm4(_soft_root(energy, 2) * _weights(bands, constants)[:, :channels]))


def _weights(bands: int, constants: Calibration) -> np.ndarray:
    """Returns `(bands, 4)` weights, of which the last are the base band's."""
    by_channel = [1, constants.ch_chrom_w, constants.ch_chrom_w, constants.ch_trans_w]
    weights = np.array([by_channel] * bands, np.float32)
    weights[-1] *= np.array(constants.baseband_weight, np.float32)
    return weights


def _squared(values: jax.Array) -> jax.Array:
    return jnp.square(values + EPSILON) - EPSILON**2


def _norm4(values: jax.Array, axis: int = 0) -> jax.Array:
    return _soft_root(((values + EPSILON) ** 4 - EPSILON**4).sum(axis), 4)


def _soft_root(value: jax.Array, degree: int) -> jax.Array:
    root = jnp.sqrt(value + EPSILON)
    return (jnp.sqrt(root) if degree == 4 else root) - EPSILON ** (1 / degree)
