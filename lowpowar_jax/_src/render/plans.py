"""What a method is asked, and what it answers."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render.tiling import Pixels, Tile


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


class Patch(NamedTuple):
    """A tile's pixels, which may be `coding.packed`, with their `(h, w)` linear luminance.

    `rows` is `(h,)` and `columns` is `(w,)`: positions on the canvas.
    """

    pixels: jax.Array
    luminance: jax.Array
    rows: jax.Array
    columns: jax.Array


# A `jax.tree_util.Partial` that returns a patch's `(h, w)` gains.
Gain = Callable[[Patch], jax.Array]


class Deferred(NamedTuple):
    """A `jax.tree_util.Partial` from the image to its `Gain`, to run in the renderer's program."""

    compute: Callable[[Pixels], Gain]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Plan:
    """A method's answer for one target. The renderer does the rest.

    Attributes:
      gain: a function of a patch, or a finished `(height, width)` plane.
      zoom: turns the image's pixels into the positions that `gain` expects.
      keeps_highlights: whether `constraints.keep_highlights` applies. Baselines go without.
      adapts: False makes a panel with few levels only round.
    """

    gain: Gain | Deferred | np.ndarray | jax.Array
    zoom: float = dataclasses.field(default=1.0, metadata={"static": True})
    keeps_highlights: bool = dataclasses.field(default=False, metadata={"static": True})
    adapts: bool = True

    def gains_for(self, image: Pixels, tiles: list[Tile]) -> list[Gain]:
        """Returns the gain for each of these tiles of the image."""
        gain = self.gain.compute(image) if isinstance(self.gain, Deferred) else self.gain
        return [gain if callable(gain) else constant(_cut(gain, tile, self.zoom)) for tile in tiles]


Method = Callable[[Request], Iterator[Plan]]


def constant(gain: ArrayLike) -> Gain:
    """Returns a gain that does not look at the pixels."""
    return jax.tree_util.Partial(_broadcast, gain)


def mean_luminance(background_nits: np.ndarray) -> float:
    """Returns the mean of equation 1, for a background that is a luminance, a colour or a scene."""
    if not background_nits.ndim:
        return float(background_nits)
    return float(background_nits.reshape(-1, 3).mean(0, dtype=float) @ color.REC709)


def _cut(plane: np.ndarray | jax.Array, tile: Tile, zoom: float) -> np.ndarray | jax.Array:
    for axis, positions in enumerate((tile.rows, tile.columns)):
        index = (positions / zoom).astype(int)
        if not np.array_equal(index, np.arange(plane.shape[axis])):
            plane = plane.take(index, axis, mode="clip")
    return plane


def _broadcast(gain: jax.Array, patch: Patch) -> jax.Array:
    return jnp.broadcast_to(gain, patch.luminance.shape)
