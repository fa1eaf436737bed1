"""A green panel with a few levels, such as a micro-LED."""

import dataclasses
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.color import Planes, brightest_channel
from lowpowar_jax._src.light.panels import dither, few_levels, hues
from lowpowar_jax._src.light.panels.levels import Levels, threshold_above
from lowpowar_jax._src.light.panels.panel import Encoding, Panel, Sample
from lowpowar_jax._src.light.power import OledPower, PowerModel

NEAR_BLACK = (0.002, 0.0035)  # Light, at about codes 6 and 11. Under the first, a pixel is off.
TOE = 0.2  # Of the first step. Dithering fainter light would scatter stars over the shadows.
MOST_LIFT = 8.0  # On the shadows, where rounding loses more light than brightness gives back.
_SURELY_INSIDE = 0.995  # Of the image's extent, which a sample gives only roughly.

# Video keeps a hue's weight, in lightness, and a cell's dither until they change by this much.
STEADY_HUES, STEADY_DITHER = 0.1, 0.6
HUE_STEP = 0.015  # The most in one frame, or all the colours would change their levels at once.


class Analysis(NamedTuple):
    """How one image becomes levels. A weighted mean of two analyses is an analysis too."""

    hue_weights: jax.Array  # (6,)
    scale: jax.Array  # On all light, to bring what the top level stands for to 1.
    lift: jax.Array  # On the shadows' light.
    thresholds: jax.Array  # (steps,)
    dither: jax.Array  # (cells, cells) strengths from 0 to 1, spread over the image.
    extent: jax.Array  # (2,): the image's height and width, in the units of its positions.
    adapts: jax.Array  # 0 for plain rounding, and otherwise 1.


@dataclasses.dataclass(frozen=True)
class Monochrome(Panel):
    """A green panel with a few levels, such as a micro-LED. A frame is `(h, w)` uint8 levels.

    Attributes:
      power_model, levels, level_gamma: as for `Display`.
    """

    power_model: PowerModel = dataclasses.field(default_factory=OledPower)
    levels: int = 16
    level_gamma: float = 1.0

    shows_color: ClassVar[bool] = False
    brightness_control: ClassVar[bool] = True

    @property
    def _levels(self) -> Levels:
        return Levels(self.levels, self.level_gamma)

    def _has_few_levels(self) -> bool:
        return self.levels <= few_levels.MOST

    def milliwatts(self, linear_rgb: Planes) -> jax.Array:
        return self.power_model(*_green(grey(linear_rgb)))

    def visible(self, linear_rgb: Planes, analysis: object = None) -> Planes:
        if not isinstance(analysis, Analysis):
            return [grey(linear_rgb)] * 3
        return [analysis.scale * _separated(linear_rgb, analysis.hue_weights)] * 3

    def emitted(self, linear_rgb: Planes) -> Planes:
        return _green(grey(linear_rgb) / color.REC709[1])

    def encode(self, linear_rgb: Planes, encoding: Encoding) -> jax.Array:
        analysis = cast(Analysis, encoding.analysis)
        light = _lifted(jnp.clip(linear_rgb[1], 0, 1), analysis.lift)
        below, way = self._levels.locate(light)
        down, across = encoding.rows / analysis.extent[0], encoding.columns / analysis.extent[1]
        strength = dither.strength_at(analysis.dither, down, across)
        fixed = threshold_above(below, analysis.thresholds)
        noise = dither.noise(way.shape)
        noise = jnp.where(below == 0, TOE + (1 - TOE) * noise, noise)
        frame = below + (way > fixed + strength * (noise - fixed))
        if self._has_few_levels():
            is_real = (down[:, None] < _SURELY_INSIDE) & (across < _SURELY_INSIDE)
            legible = few_levels.encode(
                light, self._levels, strength, analysis.dither.mean(), is_real
            )
            frame = jnp.where(analysis.adapts > 0.5, legible, frame)
        return frame.astype(jnp.uint8)

    def decode(self, frame: jax.Array) -> Planes:
        return _green(self._levels.light(frame.astype(jnp.float32)))

    def analyse(self, sample: Sample) -> Analysis:
        linear_rgb, gains, rows, columns, lift, adapts = jax.lax.stop_gradient(sample)
        lift = MOST_LIFT ** jnp.float32(lift)
        luminance = grey(linear_rgb)
        flat = dither.flatness(linear_rgb)
        strengths = dither.strength_map(flat)
        extent = jnp.stack([rows[0] + rows[-1], columns[0] + columns[-1]])
        dithered = dither.strength_at(strengths, rows / extent[0], columns / extent[1])
        hue_weights = jnp.where(adapts, hues.fit_weights(linear_rgb, luminance, dithered), 0)
        light = gains * _separated(linear_rgb, hue_weights)
        # For few levels, a low top would clip a label and its button alike. They dither instead.
        steps = Levels(16, self.level_gamma) if self._has_few_levels() else self._levels
        scale = jnp.where(adapts, 1 / steps.top(light), 1)
        thresholds = self._levels.thresholds(_lifted(jnp.minimum(scale * light, 1), lift), flat)
        return Analysis(
            hue_weights,
            scale,
            lift,
            jnp.where(adapts, thresholds, 0.5),
            jnp.where(adapts, strengths, 0),
            extent,
            jnp.float32(adapts),
        )

    def update_analysis(self, last: object, new: object) -> Analysis:
        last, new = cast(Analysis, last), cast(Analysis, new)
        change = new.hue_weights - last.hue_weights
        step = jnp.sign(change) * (abs(change) - STEADY_HUES).clip(0, HUE_STEP)
        has_new_dither = abs(new.dither - last.dither) > STEADY_DITHER
        return last._replace(
            hue_weights=last.hue_weights + step,
            dither=jnp.where(has_new_dither, new.dither, last.dither),
        )


class PointwiseMonochrome(Monochrome):
    """Rounds few levels as it would many, like a shader that sees one pixel at a time."""

    def _has_few_levels(self) -> bool:
        return False


def grey(linear_rgb: Planes) -> jax.Array:
    """Returns luminance, but pure green in full, so that the panel's own light maps to itself."""
    red, green, blue = linear_rgb
    return color.weigh(red, green, blue).clip(green - red - blue)


def _separated(linear_rgb: Planes, hue_weights: jax.Array) -> jax.Array:
    is_lit = ramp(brightest_channel(linear_rgb), *NEAR_BLACK)
    return is_lit * hues.separated(linear_rgb, grey(linear_rgb), hue_weights)


def _lifted(light: jax.Array, lift: ArrayLike) -> jax.Array:
    """Multiplies the shadows by `lift`, and brighter light by less, so that nothing clips."""
    return lift * light / (1 + (lift - 1) * light)


def _green(light: jax.Array) -> Planes:
    return [0 * light, light, 0 * light]
