"""What a kind of panel must say about itself, and the two kinds that are sent ordinary sRGB."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple

import jax
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.color import Planes
from lowpowar_jax._src.light.power import BacklitPower, OledPower, PowerModel


class Sample(NamedTuple):
    """A grid of `(n, n)` pixels spread over an image, for `Panel.analyse`.

    Attributes:
      linear_rgb: their light, before the mapping.
      gains: the factors on it, which bring the image's brightest pixel to about 1.
      rows, columns: their `(n,)` positions.
      lift: 0 at first. While full brightness cannot use the budget, it rises in steps to 1.
      adapts: False asks for plain rounding, as the baseline `rounding` does.
    """

    linear_rgb: Planes
    gains: jax.Array
    rows: jax.Array
    columns: jax.Array
    lift: ArrayLike = 0.0
    adapts: ArrayLike = True


class Encoding(NamedTuple):
    """What `Panel.encode` may need besides the light.

    Attributes:
      dtype: of the user's image.
      analysis: from `Panel.analyse`.
      rows, columns: the positions of the pixels, which may be one part of a larger image.
    """

    dtype: DTypeLike
    analysis: object
    rows: jax.Array
    columns: jax.Array


class Panel(abc.ABC):
    """A kind of panel: what its light costs, which colours it shows, and what it is sent.

    Subclass it as a frozen dataclass, and pass an instance as `Display(panel=...)`. Only
    `milliwatts` must be written. The methods are pure JAX. Their `linear_rgb` is three arrays of
    one shape, for red, green and blue, with the display's peak at 1.

    Attributes:
      power_follows_peak: whether one light source serves all the pixels. A frame then draws the
        most of its pixels' `milliwatts`, and otherwise their mean.
      shows_color: False for a panel of one colour, on which no colour is restored.
      brightness_control: whether every panel of this kind has a global brightness.

    Example:
        >>> @dataclasses.dataclass(frozen=True)
        ... class Laser(Panel):
        ...     def milliwatts(self, linear_rgb):
        ...         return 40 * sum(channel**0.8 for channel in linear_rgb)
        >>> Laser().milliwatts([1.0, 0.0, 1.0])
        80.0
    """

    power_follows_peak: ClassVar[bool] = False
    shows_color: ClassVar[bool] = True
    brightness_control: ClassVar[bool] = False

    @abc.abstractmethod
    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        """Returns, for each pixel, the dynamic power of the panel filled with its colour.

        It must be zero at black, and rise with the light.
        """

    def visible(self, linear_rgb: Planes, analysis: object = None) -> Planes:
        """Returns as much of these colours as the panel can show. Quality is judged on this.

        `analysis` is given only while a frame is made.
        """
        return linear_rgb

    def emitted(self, linear_rgb: Planes) -> Planes:
        """Returns the colour of the panel's light, for previews."""
        return self.visible(linear_rgb)

    def encode(self, linear_rgb: Planes, encoding: Encoding) -> jax.Array:
        """Returns the frame for `(h, w)` pixels of light from 0 to 1. Black must stay black."""
        return coding.to_image(linear_rgb, encoding.dtype)

    def decode(self, frame: jax.Array) -> Planes:
        """Returns the light that a frame emits at full brightness."""
        return coding.image_planes(frame)

    def analyse(self, sample: Sample) -> object:
        """Returns what `visible` and `encode` need to know about the whole image, or None.

        It is a pytree of small float arrays, which video blends from frame to frame.
        """
        return None

    def update_analysis(self, last: object, new: object) -> object:
        """Returns the analysis for a frame of video whose still parts should keep their values."""
        return last


@dataclasses.dataclass(frozen=True)
class Emissive(Panel):
    """A colour panel whose pixels are their own light sources, such as an OLED.

    Attributes:
      power_model: as for `Display`.
    """

    power_model: PowerModel = dataclasses.field(default_factory=OledPower)

    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        return self.power_model(*linear_rgb)


@dataclasses.dataclass(frozen=True)
class Backlit(Panel):
    """A panel that is lit as a whole, such as LCoS. The budget limits its peak; the rest is free.

    Attributes:
      power_model: of its light source.
    """

    power_model: BacklitPower = dataclasses.field(default_factory=BacklitPower)

    power_follows_peak: ClassVar[bool] = True
    brightness_control: ClassVar[bool] = True

    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        return self.power_model(*linear_rgb)
