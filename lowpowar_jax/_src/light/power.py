"""Power models: the paper's P, as a function of one pixel's linear red, green and blue."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp

from lowpowar_jax._src.errors import require_range

# For each pixel, the dynamic milliwatts of a whole panel that is filled with its colour.
PowerModel = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]


@dataclasses.dataclass(frozen=True)
class OledPower:
    """The power of an emissive panel: a weighted sum of linear sRGB (Duinkharjav et al. 2022).

    Each field is the power of the whole panel showing that primary at full strength. A frame draws
    the mean over its pixels.

    Example:
        >>> OledPower(red_mw=20, green_mw=30, blue_mw=50)(1.0, 0.5, 0.0)
        35.0
    """

    red_mw: float = 231.5384684
    green_mw: float = 245.6795914
    blue_mw: float = 530.7596369

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            require_range(self, field.name, 1e-6, 1e9)

    def __call__(self, red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
        """Returns, for each pixel, the power of a panel filled with its colour."""
        return self.red_mw * red + self.green_mw * green + self.blue_mw * blue


@dataclasses.dataclass(frozen=True)
class BacklitPower:
    """The power of a panel that is lit as a whole, such as LCoS (Chen et al. 2024).

    The light source must be as bright as the brightest channel of the brightest pixel, so a frame
    draws the maximum over its pixels. For a light source that is not linear, write a subclass with
    its own `__call__`.

    Attributes:
      full_mw: the power of the light source at full brightness.

    Example:
        >>> float(BacklitPower(full_mw=100)(0.25, 0.5, 0.0))
        50.0
    """

    full_mw: float = 574.3

    def __post_init__(self) -> None:
        require_range(self, "full_mw", 1e-6, 1e9)

    def __call__(self, red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
        """Returns, for each pixel, the power of a panel filled with its colour."""
        return self.full_mw * jnp.maximum(jnp.maximum(red, green), blue)


def scale_to_power(
    fraction: Callable[[jax.Array], jax.Array], power: jax.Array, model: PowerModel
) -> jax.Array:
    """Returns the scale on some light at which `fraction(scale)` of its power equals `power`."""
    scale = power / fraction(jnp.ones_like(power))
    if type(model) not in (OledPower, BacklitPower):
        for _ in range(3):  # Newton's method on logarithms, which is exact for any power law.
            used, slope = jax.jvp(fraction, (scale,), (scale,))
            scale *= (power / used) ** (used / slope)
    return scale
