"""Hides from the metric the border between a picture and the black around it.

That border would outweigh every edge inside the picture, and a solver would spend its light on a
rim. So the picture is continued into the black, in both of the images that are compared. Text and
icons are too small to be continued, and keep their edges. Planes lie on the small copy.
"""

from typing import NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.interpolation import ramp, smooth_step

_PARTLY_BLACK = 0.1  # The share of black in a pixel of the copy at which it is replaced in full.
# A neighbourhood's sigma in the image's pixels, and the shares of it between which an area counts.
_BAR_SIGMA, _BAR = 12, (0.1, 0.25)
_PICTURE_SIGMA, _PICTURE = 40, (0.3, 0.45)
_DECAY = 16  # Pixels. The kernel is exponential, so the nearest pixels lead at any distance.
_LEAST_WEIGHT = 1e-4  # Where a picture weighs less, about 130 pixels from it, black stays black.


class Bars(NamedTuple):
    """Where pictures and bars lie, as `(1, h, w)` weights, and the kernel between the two."""

    picture: jax.Array
    black: jax.Array  # Over the picture's weight there.
    kept: jax.Array  # The share of a pixel's own light that stays.
    down: np.ndarray
    across: np.ndarray

    def continuation(self, nits: jax.Array) -> jax.Array:
        """Returns what `(3, h, w)` light adds to the bars, beside the `kept` share of their own."""
        return self.black * lattice.separable(self.picture * nits, self.down, self.across)


def find(black_share: jax.Array, step: int) -> Bars:
    """Takes the `(1, h, w)` share of black in each pixel of a copy that is `step` times smaller."""
    sides = black_share.shape[1:]

    def share_nearby(plane: jax.Array, sigma: float) -> jax.Array:
        return lattice.separable(plane, *(lattice.gaussian_mean(n, sigma / step) for n in sides))

    def kernel(count: int) -> np.ndarray:
        weights = np.exp(-step / _DECAY * abs(np.subtract.outer(*[np.arange(count)] * 2)))
        weights = np.where(weights > 1e-9, weights, 0) / weights.sum(1, keepdims=True)
        return weights.astype(np.float32)

    black = ramp(black_share, 0, _PARTLY_BLACK)
    black *= smooth_step(share_nearby(black_share, _BAR_SIGMA), *_BAR)
    picture = (1 - black) * smooth_step(share_nearby(1 - black, _PICTURE_SIGMA), *_PICTURE)
    down, across = map(kernel, sides)
    weight = lattice.separable(picture, down, across)
    black /= weight + _LEAST_WEIGHT
    return Bars(picture, black, 1 - black * weight, down, across)
