"""One frame's mapping: what it is asked, and what it answers."""

from typing import NamedTuple

import jax

from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video.changes import Change
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.temporal_filter import Gains


class Step(NamedTuple):
    """A packed frame to map. `is_cut` also holds for a first frame and a jump in the conditions."""

    weights: Weights | None
    pixels: jax.Array
    change: Change
    is_cut: jax.Array
    conditions: Conditions
    restores_color: bool

    @property
    def steady(self) -> jax.Array:
        """Whether the frame has still pixels, in which flicker would be seen."""
        return ~(self.is_cut | self.change.is_widespread)


class Mapped(NamedTuple):
    """The emitted light as packed sRGB, the gains that gave it, and the dynamic powers."""

    picture: jax.Array
    gains: Gains
    dynamic_mw: jax.Array
    original_mw: jax.Array
