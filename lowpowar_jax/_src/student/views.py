"""What stands for a frame of any size in the student, and what the network is told about it."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student.weights import Config

_PEAK_NITS = (360.0, 5000.0)  # Of the displays that training covers.


class View(NamedTuple):
    """The canvas's 200x200 samples, weights on their rows and columns, and the display's optics."""

    pixels: tiling.Pixels
    row_weights: Any
    column_weights: Any
    optics: Any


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


def view(config: Config, image: tiling.Pixels, display: Display) -> View:
    """Samples an image. On the host this compiles nothing."""
    density = display.pixels_per_degree * tiling.zoom(image.shape)
    density = np.clip(density, *config.pixels_per_degree)
    peak = np.clip(display.peak_nits, *_PEAK_NITS)
    optics = np.array([2 * math.log(density / 55), math.log(peak / 1400)], np.float32)
    rows, columns = tiling.coverage(image.shape, SAMPLE_STEP)
    return View(tiling.canvas(image, SAMPLE_STEP), rows, columns, optics)
