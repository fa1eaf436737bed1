"""One frame's mapping: what it is asked, and what it answers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import temporal_filter
from lowpowar_jax._src.video.changes import Change
from lowpowar_jax._src.video.conditions import Conditions
from lowpowar_jax._src.video.temporal_filter import Gains


class Step(NamedTuple):
    """A packed frame to map. `is_cut` also holds for a first frame and a jump in the conditions."""

    weights: Weights | None
    pixels: jax.Array
    change: Change
    is_cut: jax.Array
    seconds: jax.Array
    conditions: Conditions
    last_conditions: Conditions
    restores_color: bool
    is_auto: bool

    @property
    def restore_color(self) -> jax.Array | None:
        return self.conditions.restore_color if self.restores_color else None

    @property
    def steady(self) -> jax.Array:
        """Whether the frame has still pixels, in which flicker would be seen."""
        return ~(self.is_cut | self.change.is_widespread)

    def brightening(self, original_mw: jax.Array) -> jax.Array:
        """Returns the factor by which the limits have changed this frame's budget."""
        now, before = (x.share(original_mw) for x in (self.conditions, self.last_conditions))
        return jnp.maximum(now, temporal_filter.LEAST_GAIN) / jnp.maximum(
            before, temporal_filter.LEAST_GAIN
        )


class Mapped(NamedTuple):
    """A frame's result.

    Attributes:
      picture: the emitted light, as packed sRGB.
      frame: what the panel is sent, as its `encode` gives it.
      brightness: the panel's.
      dynamic_mw, original_mw: the powers of the result and of the input.
      gains: those that gave it.
      exposure: what else a panel with a brightness control carries on.
      is_settled: whether a repeat of the input may be given the same result.
    """

    picture: jax.Array
    frame: jax.Array
    brightness: jax.Array
    dynamic_mw: jax.Array
    original_mw: jax.Array
    gains: Gains
    exposure: Any
    is_settled: jax.Array
