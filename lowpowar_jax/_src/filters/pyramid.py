"""Burt and Adelson's pyramid steps on the last two axes, with ColorVideoVDP's edge rules."""

import jax
import numpy as np

from lowpowar_jax._src.filters.banded import Banded, separable
from lowpowar_jax._src.filters.fusion import fusion_barrier

_KERNEL = np.array([0.05, 0.25, 0.4, 0.25, 0.05])  # Their generating kernel, with a = 0.4.
_OFFSETS = np.arange(-2, 3)


@jax.jit
def reduce(planes: jax.Array) -> jax.Array:
    """Blurs and halves `(count, height, width)` planes, rounding each side up."""
    return fusion_barrier(separable(planes[:, :, None], *halving(*planes.shape[-2:]))[:, :, 0])


def expand(planes: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Doubles to the last two sides of `shape`, from which `planes` was reduced."""
    return fusion_barrier(separable(planes[:, :, None], *doubling(*shape[-2:]))[:, :, 0])


def halving(height: int, width: int) -> tuple[Banded, Banded]:
    """Returns the vertical and horizontal matrices that reduce an image of this size."""
    # The reference picks the right edge's rule by the parity of the height too, and its
    # calibration includes that.
    odd = height % 2 == 1
    return _halving(height, odd), _halving(width, odd)


def doubling(height: int, width: int) -> tuple[Banded, Banded]:
    """Returns the vertical and horizontal matrices that expand an image to this size."""
    return _doubling(height), _doubling(width)


def _halving(length: int, odd_rule: bool) -> Banded:
    sources = np.arange(0, length, 2)[:, None] + _OFFSETS
    weights = np.where(sources < length, _KERNEL, 0)
    sources = np.where(sources < 0, -1 - sources, sources)
    overhang = np.zeros((len(sources), 2))
    overhang[-1] = _KERNEL[3:] if odd_rule else (_KERNEL[4], 0)
    last_two = np.broadcast_to([length - 1, length - 2], overhang.shape)
    sources = np.hstack([sources, last_two]).clip(0, length - 1)
    return Banded.from_taps(sources, np.hstack([weights, overhang]), length)


def _doubling(length: int) -> Banded:
    coarse = -(-length // 2)
    positions = np.arange(length)[:, None] + _OFFSETS
    weights = np.where(positions % 2 == 0, 2 * _KERNEL, 0)
    return Banded.from_taps((positions // 2).clip(0, coarse - 1), weights, coarse)
