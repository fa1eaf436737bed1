"""What stands for a frame of any size in the student, and what the network is told about it."""

from typing import NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.render import tiling


class View(NamedTuple):
    """The canvas's 200x200 samples, weights on their rows and columns, and the display's optics."""

    pixels: tiling.Pixels
    row_weights: np.ndarray
    column_weights: np.ndarray
    optics: np.ndarray | jax.Array


class Features(NamedTuple):
    """The network's input.

    Attributes:
      map: `(50, 50, channels)` local measures.
      histograms: a vector of measures of the whole frame, most of them by brightness.
      display: a vector that describes the display. Earlier designs have none.
      improves_at_full_power: 1 if the panel does, and 0 if not.
      locality: a factor on the differences between places.
    """

    map: jax.Array
    histograms: jax.Array
    display: jax.Array | None
    improves_at_full_power: jax.Array
    locality: jax.Array


class Decomposed(NamedTuple):
    """Luminance, its base (equation 3), and 1 in a photo or 0 on a screen, as `(..., h, w)`."""

    luminance: jax.Array
    base: jax.Array
    photo_share: jax.Array


class Analysis(NamedTuple):
    """All that is the same for every power and background.

    Attributes:
      grid: from `base_detail.regional_grid`.
      features: the network's input.
      samples: the lattice's pixels.
      weights: on them, to count each part of the image once. Their mean is 1.
      cost: their `costs.relative_cost`.
      colored: their `color_floor.coloredness`.
    """

    grid: jax.Array
    features: Features
    samples: Decomposed
    weights: jax.Array
    cost: jax.Array
    colored: jax.Array
