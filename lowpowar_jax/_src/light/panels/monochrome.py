"""A green panel with a few levels, such as a micro-LED."""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.gains import Planes
from lowpowar_jax._src.light.panels.emissive import Emissive


@dataclasses.dataclass(frozen=True)
class Monochrome(Emissive):
    """`Emissive` describes the methods. A frame is `(height, width)` uint8 levels."""

    levels: int
    gamma: float

    def visible(self, linear_rgb: Planes) -> Planes:
        return [grey(linear_rgb)] * 3

    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        return self.power_model(*_green(grey(linear_rgb)))

    def power_shares(self) -> list[ArrayLike]:
        return list(color.REC709)

    def encode(self, linear_rgb: Planes, dtype: DTypeLike) -> jax.Array:
        position = jnp.clip(grey(linear_rgb), 0.0, 1.0) ** (1 / self.gamma) * (self.levels - 1)
        return jnp.round(position).astype(jnp.uint8)

    def decode(self, frame: jax.Array) -> Planes:
        return _green((frame.astype(jnp.float32) / (self.levels - 1)) ** self.gamma)


def grey(linear_rgb: Planes) -> jax.Array:
    """Returns luminance, but pure green in full, so that the panel's own light maps to itself."""
    red, green, blue = linear_rgb
    return jnp.maximum(color.weigh(red, green, blue), green - red - blue)


def _green(light: jax.Array) -> Planes:
    return [jnp.zeros_like(light), light, jnp.zeros_like(light)]
