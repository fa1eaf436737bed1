"""Keeps a panel's analysis of the picture steady, so that levels and dither stay still."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.panels.emissive import Sample
from lowpowar_jax._src.render import tiling, variable_brightness
from lowpowar_jax._src.render.jobs import TRACED
from lowpowar_jax._src.video import changes
from lowpowar_jax._src.video.steps import Step

_STALE = 0.04  # Of the frame. Once this much has been replaced, it is analysed again.
_BLEND = 0.4  # Of the way, in a frame: faster than the exposure, which it must keep up with.
_MOST_COARSENESS = 17.0  # Codes. Even a panel of two levels must follow the gains in the end.


class Analysed(NamedTuple):
    """An analysis, samples of the frame that it is of, and the input without its noise."""

    analysis: Any
    samples: jax.Array
    pixels: jax.Array


def coarseness(display: Display) -> float:
    """Returns the mean number of sRGB codes from one of the panel's levels to the next."""
    return min(255 / ((display.levels or 256) - 1), _MOST_COARSENESS)


def init(sides: tuple[int, ...], display: Display) -> Analysed | None:
    """Returns None for a panel that analyses nothing."""

    def blank() -> Analysed:
        pixels = jnp.zeros(sides, jnp.int32)
        analysis = panel_of(display).analyse(_sample(pixels, jnp.ones(sides, jnp.float32)))
        return Analysed(analysis, _probe(pixels).pixels, pixels)

    shapes = jax.eval_shape(blank)
    if shapes.analysis is None:
        return None
    zeros: Analysed = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    return zeros


def denoised(step: Step, last: Analysed | None, display: Display) -> jax.Array:
    """Holds pixels whose change is far too small to show, but could flip a level."""
    if last is None:
        return step.pixels
    noise = min(coarseness(display) / 2, changes.CODEC_NOISE)
    is_noise = changes.distance(last.pixels, step.pixels) <= noise
    return jnp.where(is_noise & ~step.is_cut, last.pixels, step.pixels)


def update(
    last: Analysed | None,
    step: Step,
    pixels: jax.Array,
    gains: jax.Array,
    is_moving: jax.Array,
    full_mw: Callable[[Any], jax.Array],
    budget_mw: jax.Array,
    display: Display,
) -> Analysed | None:
    """Follows the picture while its levels move anyway, and otherwise only where it is replaced.

    Args:
      last: from `init` or the last call.
      step: the frame's.
      pixels: from `denoised`.
      gains: `(height, width)`, which bring the brightest pixel to about 1.
      is_moving: whether the exposure or the gains change in this frame.
      full_mw: gives the frame's power under an analysis, at full brightness.
      budget_mw: the power that the frame should be able to use.
      display: the panel.
    """
    if last is None:
        return None
    panel, samples = panel_of(display), _probe(pixels).pixels
    is_stale = changes.mean(changes.distance(last.samples, samples) > changes.STRONG) > _STALE

    def analyse(lift: jax.Array) -> Any:
        return panel.analyse(_sample(pixels, gains), lift)

    def renew() -> Analysed:
        (lift,) = variable_brightness.least_lifted(
            [jnp.float32(1)],
            lambda share: [panel.most_lift**share],
            lambda lifts: full_mw(analyse(lifts[0])) / (budget_mw + 1e-30),
            TRACED,
        )

        def choose(old: jax.Array, new: jax.Array, steadied: jax.Array) -> jax.Array:
            return jnp.select([step.is_cut, is_moving], [new, old + _BLEND * (new - old)], steadied)

        new = analyse(lift)
        chosen = jax.tree.map(choose, last.analysis, new, panel.steadied(last.analysis, new))
        return Analysed(chosen, samples, pixels)

    renewed: Analysed = jax.lax.cond(
        is_moving | is_stale, renew, lambda: last._replace(pixels=pixels)
    )
    return renewed


def _probe(plane: jax.Array) -> tiling.Tile:
    return tiling.probe(plane, tiling.zoom(plane.shape), tiling.SAMPLE)


def _sample(pixels: jax.Array, gains: jax.Array) -> Sample:
    few, rows, columns = _probe(pixels)
    return Sample(coding.planes(few), _probe(gains).pixels, jnp.asarray(rows), jnp.asarray(columns))
