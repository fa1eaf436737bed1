"""The physics of an additive display: the light that it emits and the power that it draws."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError, check_number, check_whole
from lowpowar_jax._src.light import pytrees
from lowpowar_jax._src.light.color import Planes
from lowpowar_jax._src.light.panels.monochrome import Monochrome
from lowpowar_jax._src.light.panels.panel import Backlit, Emissive, Panel
from lowpowar_jax._src.light.power import (
    BacklitPower,
    OledPower,
    PowerModel,
    is_linear,
    require_number,
)

BRIGHTEST_NITS = 1e9  # Of a background: about the disc of the sun.


@pytrees.with_array_leaves
@dataclasses.dataclass(frozen=True, kw_only=True)
class Display:
    """A see-through display. The defaults are the paper's.

    It is a pytree whose Python numbers are static. To take a gradient with respect to a luminance
    or a power, here or in the power model or the panel, give that number as a JAX array.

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
      panel: a `Panel`, such as a kind of your own. It replaces `power_model`, `levels` and
        `level_gamma`, which otherwise describe the panel.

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
    # The fields above say all about it, so two ways to describe one display are equal.
    panel: Panel | None = dataclasses.field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.panel is not None:
            for name, value in _fields_of(self.panel).items():
                object.__setattr__(self, name, value)
        require_number(self, "peak_nits", 0.1, 1e6)
        half_peak = math.inf if isinstance(self.peak_nits, jax.Array) else self.peak_nits / 2
        require_number(self, "black_nits", 0, half_peak)
        require_number(self, "static_mw", 0)
        check_number(self.pixels_per_degree, "pixels_per_degree", 1, 1000)
        check_number(self.level_gamma, "level_gamma", 1, 3)
        if self.levels is not None:
            check_whole(self.levels, "levels", 2, 256)
            if isinstance(self.power_model, BacklitPower):
                raise InputError("levels is for emissive panels, and this one is backlit")
        if panel_of(self).brightness_control:
            object.__setattr__(self, "brightness_control", True)

    @entry.with_default_settings
    def emitted_nits(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the light that the display emits: the paper's gain-offset model D.

        Args:
          linear_rgb: values from 0 to 1, of any shape.

        Returns:
          Light in cd/m², of the same shape.
        """
        return self.black_nits + (self.peak_nits - self.black_nits) * jnp.asarray(linear_rgb)

    @entry.with_default_settings
    def perceived_nits(self, linear_rgb: ArrayLike, background_nits: ArrayLike) -> jax.Array:
        """Returns the display's light plus the world's (equation 1).

        Args:
          linear_rgb: values from 0 to 1, of any shape.
          background_nits: the world's light in cd/m², which broadcasts against them.

        Returns:
          The light that the wearer sees, in cd/m².
        """
        return self.emitted_nits(linear_rgb) + background_nits

    @entry.with_default_settings
    def dynamic_mw(self, linear_rgb: ArrayLike) -> jax.Array:
        """Returns the power of images, without the static part: P of equation 2.

        Args:
          linear_rgb: `(..., height, width, 3)` values from 0 to 1.

        Returns:
          `(...)` milliwatts.
        """
        light = entry.numbers(linear_rgb, "linear_rgb")
        if light.ndim < 3 or light.shape[-1] != 3:
            raise InputError(f"linear_rgb must end in (height, width, 3), not {light.shape}")
        per_pixel = pixel_mw(self, list(jnp.moveaxis(light, -1, 0)))
        # Rows first: one long float32 sum would lose digits on large images.
        return pool_mw(self, pool_mw(self, per_pixel, -1), -1)


@dataclasses.dataclass(frozen=True)
class _PanelPower:
    """The power model of a user's own kind of panel."""

    panel: Panel

    def __call__(self, red: jax.Array, green: jax.Array, blue: jax.Array) -> jax.Array:
        return self.panel.milliwatts([red, green, blue])


def _fields_of(panel: Panel) -> dict[str, object]:
    """Returns the fields of a display from which `panel_of` gives this panel."""
    if not isinstance(panel, Panel):
        raise InputError(f"panel must be an instance of a subclass of Panel, not {panel!r}")
    if type(panel).__hash__ is None:
        raise InputError("panel must be hashable: declare it @dataclasses.dataclass(frozen=True)")
    fields: dict[str, object] = {"levels": None, "level_gamma": 1.0}
    if type(panel) in (Emissive, Backlit, Monochrome):
        return fields | vars(panel)
    return fields | {"power_model": _PanelPower(panel)}


def panel_of(display: Display) -> Panel:
    """Returns the display's panel. This is the one place that tells the kinds apart."""
    model = display.power_model
    if isinstance(model, _PanelPower):
        return model.panel
    if display.levels:
        return Monochrome(model, display.levels, display.level_gamma)
    return Backlit(model) if isinstance(model, BacklitPower) else Emissive(model)


def pixel_mw(display: Display, linear_rgb: Planes) -> jax.Array:
    """Returns, for each pixel, the power of the panel filled with its colour."""
    if not is_linear(display.power_model):
        # A model such as `red ** 0.8` is infinitely steep at black, which spoils any gradient.
        linear_rgb = [jnp.where(x > 0, x, jax.lax.stop_gradient(x)) for x in linear_rgb]
    return panel_of(display).milliwatts(linear_rgb)


def pool_mw(
    display: Display, milliwatts: jax.Array, axis: int | None = None, weights: ArrayLike = 1.0
) -> jax.Array:
    """Returns the power of pixels that are shown together, from each one's `pixel_mw`."""
    if panel_of(display).power_follows_peak:
        return milliwatts.max(axis)
    return (weights * milliwatts).mean(axis)
