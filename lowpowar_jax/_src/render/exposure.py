"""The renderer's first half: each pixel's gain, and the exposure that would meet the budget.

Nothing is rounded yet. Every function takes an image as a list of tiles, which the host runs one
at a time and a trace holds as a single tile.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import fusion_barrier, largest_of, program, tied, total_of
from lowpowar_jax._src.light import chroma, coding, color, costs
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.color import Planes, brightest_channel, clip_gain
from lowpowar_jax._src.light.display import Display, panel_of, pixel_mw
from lowpowar_jax._src.light.panels.panel import Sample
from lowpowar_jax._src.render import constraints, tiling
from lowpowar_jax._src.render.plans import Gain, Patch, Plan
from lowpowar_jax._src.render.tiling import Tile

_ZERO = np.float32(0)
_TINY = 1e-12


class Terms(NamedTuple):
    """What holds for a whole image. `image_peak` is None unless its highlights are bounded."""

    display: Display
    power: ArrayLike
    restoration: Restoration | None
    pixel_count: ArrayLike
    image_peak: ArrayLike | None
    adapts: ArrayLike


class Totals(NamedTuple):
    """An image's dynamic power and its brightest channel, before and after a method's gains."""

    original_mw: ArrayLike = _ZERO
    mapped_mw: ArrayLike = _ZERO
    original_peak: ArrayLike = _ZERO
    mapped_peak: ArrayLike = _ZERO
    mean_luminance: ArrayLike = _ZERO


class GainTile(NamedTuple):
    """A tile's pixels, their `(h, w)` gains, and their positions."""

    pixels: jax.Array
    gains: jax.Array
    rows: jax.Array
    columns: jax.Array


class Survey(NamedTuple):
    """An image's tiles with their gains, a few pixels spread over it, and its totals."""

    tiles: list[GainTile]
    sample: tuple[Tile, Gain]
    totals: Totals
    terms: Terms

    def summary(self) -> "Survey":
        """Leaves out the tiles, so that one program serves any number of them."""
        return self._replace(tiles=[])


class Exposure(NamedTuple):
    """How gains become a frame.

    Attributes:
      scale: the factor from the method's gains to the frame's, whose top code is 1.
      white: the emitted light that the top code stands for. It is 1 with no brightness control.
      restoration: of colour, with its light relative to the top code, or None.
      analysis: the panel's, or None.
    """

    scale: jax.Array
    white: jax.Array
    restoration: Restoration | None
    analysis: object


def survey(
    image: tiling.Pixels,
    plan: Plan,
    power: ArrayLike,
    display: Display,
    restoration: Restoration | None,
    followed_peak: jax.Array | None = None,
) -> Survey:
    """Works out every pixel's gain, and sums what the exposure depends on."""
    side = tiling.SAMPLE if display.brightness_control else tiling.PROBE
    tiles = [*tiling.split(image, plan.zoom), tiling.probe(image, plan.zoom, side)]
    *parts, sample = zip(tiles, plan.gains_for(image, tiles), strict=True)
    is_bounded = plan.keeps_highlights and costs.has_free_light(display)
    peak = coding.image_peak(image) if is_bounded else None
    if peak is not None and followed_peak is not None:
        peak = jnp.minimum(peak, followed_peak)
    terms = Terms(display, power, restoration, np.float32(image.size / 3), peak, plan.adapts)
    gain_tiles, totals = [], Totals()
    for tile, gain in parts:
        gain_tile, totals = survey_tile(tile, gain, terms, totals)
        gain_tiles.append(gain_tile)
    return Survey(gain_tiles, sample, totals, terms)


@program
def survey_tile(tile: Tile, gain: Gain, terms: Terms, before: Totals) -> tuple[GainTile, Totals]:
    """Does so for one tile, given the totals of those before it."""
    display, count = terms.display, terms.pixel_count
    pixels = jnp.asarray(tile.pixels)
    linear_rgb = coding.stored_planes(pixels)
    rows, columns = jnp.asarray(tile.rows), jnp.asarray(tile.columns)
    gains = gain(Patch(pixels, color.weigh(*linear_rgb), rows, columns)).astype(jnp.float32)
    if terms.image_peak is not None:
        brightest = brightest_channel(linear_rgb)
        gains = constraints.keep_highlights(
            gains, brightest, terms.power, terms.image_peak, display
        )
    gains = fusion_barrier(gains.astype(jnp.float32))

    visible = panel_of(display).visible(linear_rgb)
    milliwatts, paid, totals = pixel_mw(display, visible), gains, before
    if display.brightness_control:
        brightest = brightest_channel(visible)
        paid = clip_gain(gains, brightest)
        totals = totals._replace(
            original_peak=jnp.maximum(before.original_peak, largest_of(brightest)),
            mapped_peak=jnp.maximum(before.mapped_peak, largest_of(gains * brightest)),
        )
    if terms.restoration:
        luminance = total_of(color.weigh(*visible)) / count
        totals = totals._replace(mean_luminance=before.mean_luminance + luminance)
    totals = totals._replace(
        original_mw=costs.add_tile(display, before.original_mw, milliwatts, count),
        mapped_mw=costs.add_tile(display, before.mapped_mw, milliwatts, count, paid),
    )
    return GainTile(pixels, gains, rows, columns), jax.tree.map(jnp.float32, totals)


def scale_and_white(
    totals: Totals, power: ArrayLike, display: Display
) -> tuple[jax.Array, jax.Array]:
    """Returns an exposure's `scale` and `white`."""
    if costs.has_free_light(display):
        factor, most = jnp.float32(1), costs.affordable_peak(display, power, totals.original_peak)
    else:
        factor = jnp.multiply(power, totals.original_mw) / (totals.mapped_mw + _TINY)
        most = jnp.float32(1)
    white = jnp.clip(factor * totals.mapped_peak, _TINY, jnp.maximum(most, _TINY))
    white = white if display.brightness_control else jnp.ones_like(white)
    return jnp.float32(factor / white), jnp.float32(white)


@jax.jit
def without_analysis(summary: Survey) -> Exposure:
    """Returns the exposure that would meet the budget if nothing were rounded."""
    totals, terms = summary.totals, summary.terms
    scale, white = scale_and_white(totals, terms.power, terms.display)
    restoration = terms.restoration
    if restoration:
        means = totals.mean_luminance, totals.original_mw
        restoration = chroma.for_image(restoration, *means, terms.display).relative_to(white)
    return Exposure(scale, white, restoration, None)


@program
def expose(summary: Survey, lift: ArrayLike = _ZERO) -> Exposure:
    """Adds the panel's analysis of the sample."""
    chosen, terms = without_analysis(summary), summary.terms
    few, _ = survey_tile(*summary.sample, terms, Totals())
    where = few.rows, few.columns
    sample = Sample(
        coding.stored_planes(few.pixels), chosen.scale * few.gains, *where, lift, terms.adapts
    )
    return chosen._replace(analysis=panel_of(terms.display).analyse(sample))


def mapped_light(
    pixels: jax.Array, gains: jax.Array, exposure: Exposure, display: Display
) -> Planes:
    """Returns the linear RGB of the pixels times a frame's gains, with their colour restored."""
    original, gains = tied((coding.stored_planes(pixels), gains))
    linear_rgb = panel_of(display).visible(original, exposure.analysis)
    gains = clip_gain(gains, brightest_channel(linear_rgb))
    if exposure.restoration:
        linear_rgb = chroma.restored(linear_rgb, gains, exposure.restoration, display)
    return [gains * plane for plane in linear_rgb]
