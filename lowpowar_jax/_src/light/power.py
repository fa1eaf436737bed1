"""Power models: the paper's P, as a function of one pixel's linear red, green and blue."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from lowpowar_jax._src.errors import check_number

# For each pixel, the dynamic milliwatts of a whole panel that is filled with its colour.
PowerModel = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]
_SECANT = 0.98  # The ratio between the two scales at which a slope is taken.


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
            require_number(self, field.name, 1e-6, 1e9)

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
        require_number(self, "full_mw", 1e-6, 1e9)

    def __call__(self, red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
        """Returns, for each pixel, the power of a panel filled with its colour."""
        return self.full_mw * jnp.maximum(jnp.maximum(red, green), blue)


def require_number(owner: object, name: str, low: float, high: float = math.inf) -> None:
    """Like `check_number`, but also takes a JAX scalar, whose value is unknown if it is traced."""
    value = getattr(owner, name)
    if isinstance(value, jax.Array) and not value.ndim:
        value = low if isinstance(value, jax.core.Tracer) else value.item()
    check_number(value, name, low, high)


def is_linear(model: PowerModel) -> bool:
    """Says whether power is known to be proportional to light. A subclass's need not be."""
    return type(model) in (OledPower, BacklitPower)


def scale_to_power(
    fraction: Callable[[jax.Array], jax.Array], power: jax.Array, model: PowerModel
) -> jax.Array:
    """Returns the scale on some light at which `fraction(scale)` of its power equals `power`."""
    scale = power / fraction(jnp.ones_like(power))
    if not is_linear(model):
        # Secants on logarithms are exact for any power law. Unlike Newton's method they need no
        # second derivative for a gradient, and that of a power law is often infinite at black.
        for _ in range(3):
            used = fraction(scale)
            exponent = math.log(_SECANT) / jnp.log(fraction(_SECANT * scale) / used)
            scale *= (power / used) ** jax.lax.stop_gradient(exponent)
    return scale
