"""The physics of an additive display: the light that it emits and the power that it draws."""

import dataclasses
import math
import numbers
import types
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError

BRIGHTEST_NITS = 1e9  # Of a background: about the disc of the sun.


def _require_range(owner: object, name: str, low: float, high: float = math.inf) -> None:
    value = getattr(owner, name)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}")


@dataclasses.dataclass(frozen=True)
class OledPower:
    """Dynamic power as a weighted sum of linear sRGB (Duinkharjav et al. 2022).

    Each field is the power of the whole panel showing that primary at full strength.
    """

    red_mw: float = 231.5384684
    green_mw: float = 245.6795914
    blue_mw: float = 530.7596369

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            _require_range(self, field.name, 1e-6, 1e9)

    def __call__(self, red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
        """Returns, for each pixel, the power of a panel filled with its colour."""
        return self.red_mw * red + self.green_mw * green + self.blue_mw * blue


@dataclasses.dataclass(frozen=True, kw_only=True)
class Display:
    """An emissive see-through display. The defaults are the paper's.

    Attributes:
      peak_nits: luminance of white.
      black_nits: luminance of black.
      pixels_per_degree: angular resolution at the eye.
      static_mw: power drawn by a black frame.
      power_model: a hashable, elementwise function from linear red, green and blue to dynamic
        milliwatts. It must be zero at black and rise with each channel.
    """

    peak_nits: float = 360.0
    black_nits: float = 0.18
    pixels_per_degree: float = 97.2
    static_mw: float = 977.2813229
    power_model: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] = OledPower()

    def __post_init__(self) -> None:
        _require_range(self, "peak_nits", 0.1, 1e6)
        _require_range(self, "black_nits", 0, self.peak_nits / 2)
        _require_range(self, "pixels_per_degree", 1, 1000)
        _require_range(self, "static_mw", 0)

    def emitted_nits(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the light that the display emits: the paper's gain-offset model D."""
        return self.black_nits + (self.peak_nits - self.black_nits) * jnp.asarray(linear_rgb)

    def perceived_nits(self, linear_rgb: ArrayLike, background_nits: ArrayLike) -> jax.Array:
        """Returns the display's light plus the world's (equation 1)."""
        return self.emitted_nits(linear_rgb) + background_nits

    def dynamic_mw(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the power of `(..., height, width, 3)` images, without the static part."""
        per_pixel = self.power_model(*jnp.moveaxis(jnp.asarray(linear_rgb), -1, 0))
        # Rows first: one long float32 sum would lose digits on large images.
        return per_pixel.mean(-1).mean(-1)


# Only `paper` is measured. The others take press figures for glasses of their kind, with the
# paper's power model.
PRESETS = types.MappingProxyType(
    {
        "paper": Display(),
        "monocular_600": Display(peak_nits=5000.0, black_nits=0.05, pixels_per_degree=42.0),
        "micro_oled_1080p": Display(peak_nits=600.0, black_nits=0.006, pixels_per_degree=44.0),
    }
)
