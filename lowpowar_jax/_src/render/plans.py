"""What a method is asked, and what it answers."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render.tiling import Tile


class Request(NamedTuple):
    """One image, checked, and its targets. They are below 1, unless the panel gains at 1 too."""

    image: np.ndarray
    powers: list[float]
    background_nits: np.ndarray
    display: Display
    weights: Any  # The student's or a baseline's, whose types lie in the layers above.
    restore_color: float = 0.0
    importance: jax.Array | None = None
    optics: jax.Array | None = None

    def mean_background_nits(self) -> float:
        return mean_luminance(self.background_nits)


class Patch(NamedTuple):
    """A tile's pixels as `coding.packed` gives them, with their `(h, w)` linear luminance.

    `rows` is `(h,)` and `columns` is `(w,)`: positions on the canvas.
    """

    pixels: jax.Array
    luminance: jax.Array
    rows: jax.Array
    columns: jax.Array


# A `jax.tree_util.Partial` that returns a patch's `(h, w)` gains.
Gain = Callable[[Patch], jax.Array]


class Plan(NamedTuple):
    """A method's answer for one target. The renderer does the rest.

    Attributes:
      gain: a function of a patch, or a finished `(height, width)` plane.
      zoom: turns the image's pixels into the positions that `gain` expects.
      keeps_highlights: whether `constraints.keep_highlights` applies. Baselines go without.
      adapts: False makes a panel with few levels only round.
    """

    gain: Gain | np.ndarray | jax.Array
    zoom: float = 1.0
    keeps_highlights: bool = False
    adapts: bool = True

    def gain_for(self, tile: Tile) -> Gain:
        """Returns a function as it is, and cuts a finished plane to the tile."""
        gain = self.gain
        if callable(gain):
            return gain
        for axis, positions in enumerate((tile.rows, tile.columns)):
            index = (positions / self.zoom).astype(int)
            if not np.array_equal(index, np.arange(gain.shape[axis])):
                gain = gain.take(index, axis, mode="clip")
        return constant(gain)


Method = Callable[[Request], Iterator[Plan]]


def constant(gain: ArrayLike) -> Gain:
    """Returns a gain that does not look at the pixels."""
    return jax.tree_util.Partial(_broadcast, gain)


def mean_luminance(background_nits: np.ndarray) -> float:
    """Returns the mean of equation 1, for a background that is a luminance, a colour or a scene."""
    if not background_nits.ndim:
        return float(background_nits)
    return float(background_nits.reshape(-1, 3).mean(0, dtype=float) @ color.REC709)


def _broadcast(gain: jax.Array, patch: Patch) -> jax.Array:
    return jnp.broadcast_to(gain, patch.luminance.shape)
