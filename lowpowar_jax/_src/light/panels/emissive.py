"""A colour panel whose pixels are their own light sources, such as an OLED."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.filters.sums import total_of
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.gains import Planes
from lowpowar_jax._src.light.power import PowerModel, is_linear

_TINY = 1e-12


class Statistics(NamedTuple):
    """An image's dynamic power and its brightest channel, before and after a method's gains."""

    original_mw: Any
    mapped_mw: Any
    original_peak: Any
    mapped_peak: Any


class Exposure(NamedTuple):
    """A factor on the gains, and the emitted light that a frame's top code then stands for."""

    factor: jax.Array
    white: jax.Array


class Sample(NamedTuple):
    """A grid of `(n, n)` pixels spread over an image, and their `(n,)` positions.

    The `gains` include the exposure, so they bring the image's brightest pixel to about 1.
    """

    linear_rgb: Planes
    gains: jax.Array
    rows: jax.Array
    columns: jax.Array


@dataclasses.dataclass(frozen=True)
class Emissive:
    """All that the solvers and the renderer know about a kind of panel.

    Light is linear, with the display's peak at 1. `power` is the budget, as a fraction of the
    image's dynamic power, and `image_peak` is the brightest channel of its brightest pixel.
    """

    power_model: PowerModel

    # Whether a mapping can beat the original when the original is within the budget.
    improves_at_full_power: ClassVar[bool] = False
    shows_color: ClassVar[bool] = True
    # The weight that the teacher gives to light that passes `ceiling`.
    clipping_cost: ClassVar[float] = 1.0
    # Pixels a side. The teacher halves a larger copy of the image once more.
    largest_copy: ClassVar[float] = float("inf")
    # The usual methods for this kind of panel, besides dimming, which comparisons always include.
    baselines: ClassVar[tuple[str, ...]] = ()
    # How far the shadows may be lifted, where rounding loses more light than brightness gives back.
    most_lift: ClassVar[float] = 1.0

    # Physics.

    def visible(self, linear_rgb: Planes, analysis: Any = None) -> Planes:
        """Returns as much of these colours as the panel can show, adapted by any `analysis`."""
        return linear_rgb

    def emitted(self, linear_rgb: Planes) -> Planes:
        """Returns the colour of the panel's light, whose luminance is that of `visible`."""
        return linear_rgb

    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        """Returns, for each pixel, the power of the panel filled with its colour."""
        if not is_linear(self.power_model):
            # A model such as `red ** 0.8` is infinitely steep at black, which spoils any gradient.
            linear_rgb = [jnp.where(x > 0, x, jax.lax.stop_gradient(x)) for x in linear_rgb]
        return self.power_model(*linear_rgb)

    def pool(
        self, milliwatts: jax.Array, axis: int | None = None, weights: ArrayLike = 1.0
    ) -> jax.Array:
        """Returns the power of pixels that are shown together."""
        return (weights * milliwatts).mean(axis)

    def accumulate(self, so_far: ArrayLike, milliwatts: jax.Array, pixel_count: Any) -> jax.Array:
        """Does the same for one `(h, w)` tile after another."""
        return so_far + total_of(milliwatts) / pixel_count

    def power_shares(self) -> list[ArrayLike]:
        """Returns each primary's share of the power of white."""
        milliwatts = self.power_model(*jnp.eye(3, dtype=jnp.float32))
        return list(milliwatts / milliwatts.sum())

    def relative_cost(self, linear_rgb: Planes) -> jax.Array:
        """Returns light with each channel weighted by its share of the power, so white is 1."""
        red, green, blue = self.power_shares()
        return linear_rgb[0] * red + linear_rgb[1] * green + linear_rgb[2] * blue

    # What a method may do.

    def priced(self, gain: jax.Array, dimming: ArrayLike) -> jax.Array:
        """Returns the gains that decide the power, given uniform dimming's."""
        return gain

    def saving(self, power: jax.Array) -> jax.Array:
        """Returns how much there is to make up for, which is how far the teacher may go."""
        return 1 - power

    def ceiling(self, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike) -> ArrayLike:
        """Returns the most light for a pixel's `brightest` channel."""
        return 1.0

    def bounded(
        self, gain: jax.Array, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike
    ) -> jax.Array:
        """Returns gains that keep the highlights. Here the renderer's own clip is enough."""
        return gain

    # Frames, for a panel with a brightness control.

    def exposure(self, statistics: Statistics, power: ArrayLike) -> Exposure:
        """Returns the exposure that would meet the budget if nothing were rounded."""
        factor = power * statistics.original_mw / (statistics.mapped_mw + _TINY)
        return Exposure(factor, jnp.clip(factor * statistics.mapped_peak, _TINY, 1.0))

    def analyse(self, sample: Sample, lift: ArrayLike = 1.0, adapts: ArrayLike = True) -> Any:
        """Returns what `visible` and `encode` need to know about the whole image.

        It is a pytree of small float arrays, which video may blend from frame to frame.
        `lift` is from 1 to `most_lift`. Unless it `adapts`, the panel only rounds.
        """
        return None

    def steadied(self, last: Any, new: Any) -> Any:
        """Returns the `last` analysis, but for what the `new` one finds clearly different."""
        return last

    def exposed_peak(self, image_peak: jax.Array, robust_peak: jax.Array) -> jax.Array:
        """Returns the light above which video clips its input. Here no highlight is too costly."""
        return image_peak

    def encode(
        self, linear_rgb: Planes, dtype: DTypeLike, analysis: Any = None, positions: Any = None
    ) -> jax.Array:
        """Returns the frame for a tile's light: `coding.packed` pixels of that type.

        `positions` are those of the tile's rows and columns.
        """
        return coding.from_planes(linear_rgb, dtype)

    def decode(self, frame: jax.Array) -> Planes:
        """Returns the light that a frame emits at full brightness."""
        return coding.planes(frame)

    def unpacked(self, frame: jax.Array) -> jax.Array:
        """Returns a frame in the form that users get."""
        return coding.unpacked(frame)

    def picture(self, linear_rgb: Planes, brightness: jax.Array, dtype: DTypeLike) -> jax.Array:
        """Returns packed sRGB of a frame's light at some brightness."""
        return coding.from_planes([brightness * plane for plane in linear_rgb], dtype)
