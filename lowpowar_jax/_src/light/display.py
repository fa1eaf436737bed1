"""The physics of an additive display: the light that it emits and the power that it draws."""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError, require_range
from lowpowar_jax._src.light.panels.backlit import Backlit
from lowpowar_jax._src.light.panels.emissive import Emissive
from lowpowar_jax._src.light.panels.levels import Levels
from lowpowar_jax._src.light.panels.monochrome import Monochrome
from lowpowar_jax._src.light.power import BacklitPower, OledPower, PowerModel

BRIGHTEST_NITS = 1e9  # Of a background: about the disc of the sun.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Display:
    """A see-through display. The defaults are the paper's.

    Attributes:
      peak_nits: luminance of white.
      black_nits: luminance of black.
      pixels_per_degree: angular resolution at the eye.
      static_mw: power drawn by a black frame.
      power_model: `OledPower`, `BacklitPower`, or your own hashable, elementwise function from
        linear red, green and blue to dynamic milliwatts. It must be zero at black and rise with
        each channel.
      brightness_control: whether the panel has a global, linear brightness, so that its frames can
        use the whole range of codes. Backlit and monochrome panels always have one.
      levels: how many levels a monochrome, green panel has. None is a colour panel.
      level_gamma: level k of a monochrome panel emits (k / (levels - 1)) ** level_gamma.

    Example:
        >>> glasses = Display(peak_nits=1000, black_nits=0, power_model=BacklitPower(100))
        >>> float(glasses.perceived_nits(0.5, background_nits=40))
        540.0
        >>> float(glasses.dynamic_mw(jnp.array([[[0.5, 0.0, 0.0], [0.1, 0.1, 0.1]]])))
        50.0
    """

    peak_nits: float = 360.0
    black_nits: float = 0.18
    pixels_per_degree: float = 97.2
    static_mw: float = 977.2813229
    power_model: PowerModel = OledPower()
    brightness_control: bool = False
    levels: int | None = None
    level_gamma: float = 1.0

    def __post_init__(self) -> None:
        require_range(self, "peak_nits", 0.1, 1e6)
        require_range(self, "black_nits", 0, self.peak_nits / 2)
        require_range(self, "pixels_per_degree", 1, 1000)
        require_range(self, "static_mw", 0)
        require_range(self, "level_gamma", 1, 3)
        is_backlit = isinstance(self.power_model, BacklitPower)
        if self.levels is not None:
            if not (isinstance(self.levels, int) and 2 <= self.levels <= 256):
                raise InputError(
                    f"levels must be a whole number from 2 to 256, not {self.levels!r}"
                )
            if is_backlit:
                raise InputError("levels is for emissive panels, and this one is backlit")
        if is_backlit or self.levels:
            object.__setattr__(self, "brightness_control", True)

    def emitted_nits(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the light that the display emits: the paper's gain-offset model D.

        Args:
          linear_rgb: values from 0 to 1, of any shape.

        Returns:
          Light in cd/m², of the same shape.
        """
        return self.black_nits + (self.peak_nits - self.black_nits) * jnp.asarray(linear_rgb)

    def perceived_nits(self, linear_rgb: ArrayLike, background_nits: ArrayLike) -> jax.Array:
        """Returns the display's light plus the world's (equation 1).

        Args:
          linear_rgb: values from 0 to 1, of any shape.
          background_nits: the world's light in cd/m², which broadcasts against them.

        Returns:
          The light that the wearer sees, in cd/m².
        """
        return self.emitted_nits(linear_rgb) + background_nits

    def dynamic_mw(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the power of images, without the static part: P of equation 2.

        Args:
          linear_rgb: `(..., height, width, 3)` values from 0 to 1.

        Returns:
          `(...)` milliwatts.
        """
        panel = panel_of(self)
        per_pixel = panel.milliwatts(list(jnp.moveaxis(jnp.asarray(linear_rgb), -1, 0)))
        # Rows first: one long float32 sum would lose digits on large images.
        return panel.pool(panel.pool(per_pixel, -1), -1)


def panel_of(display: Display) -> Emissive:
    """Returns the display's kind of panel. This is the one place that tells the kinds apart."""
    if display.levels:
        return Monochrome(display.power_model, Levels(display.levels, display.level_gamma))
    kind = Backlit if isinstance(display.power_model, BacklitPower) else Emissive
    return kind(display.power_model)
