"""Equation 2 for one image and background, on a small copy that both solvers work with.

The operator's layers are filtered down instead of the image, once for each colour channel and
weighted by its share of each pixel. The output is linear in the layers, so the copy is the true
output as the metric's pyramid would see it, thin and coloured text included.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.panels.emissive import Emissive
from lowpowar_jax._src.light.power import scale_to_power
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.teacher import edges, tone_mapping
from lowpowar_jax._src.teacher.edges import Pairs
from lowpowar_jax._src.teacher.tone_mapping import Pixels

# (reference in cd/m², pixels per degree, halvings) -> (test in cd/m² -> scalar)
Loss = Callable[[jax.Array, float, int], Callable[[jax.Array], jax.Array]]

# At this resolution the finest band is 4 cycles per degree; finer ones barely move the optimum.
_COPY_PIXELS_PER_DEGREE = 12
_SMALLEST_COPY = 16  # Pixels a side.
# The regularisers look at these few pixels at full size, where the small copy would hide a fault.
_SPOT_LINES = 40
SPOT_CONTRAST = 0.9  # The luminance of a spot's darker copy, over its own.


class Edges(NamedTuple):
    """`(2, n)` neighbours at full size, which `weight` counts by their squared difference."""

    pixels: Pixels
    brightest_channel: jax.Array
    weight: jax.Array | float


class Spots(NamedTuple):
    """A lattice of pixels at full size, and the same pixels as if they were slightly darker."""

    linear_rgb: jax.Array
    pixels: Pixels
    darker: Pixels


@dataclasses.dataclass(frozen=True)
class Problem:
    """Lives inside one trace. Colours and gains are `(3, h, w)`; `channels` has one item each."""

    operator: Operator
    loss: Loss
    display: Display
    halvings: int
    analysis: tone_mapping.Analysis
    linear_rgb: jax.Array
    background_nits: jax.Array
    channels: list[Pixels]
    edges: Edges
    spots: Spots
    samples: jax.Array  # Of luminance, from `base_detail.sample`.
    identity: jax.Array
    coverage: jax.Array | float
    image_peak: jax.Array

    @property
    def panel(self) -> Emissive:
        return panel_of(self.display)

    def raw_gain(self, parameters: jax.Array) -> jax.Array:
        local = self.operator.anchors.spread(parameters, self.channels[0].anchor_weights)
        return jnp.stack([tone_mapping.local_gain(self.operator, local, c) for c in self.channels])

    def power(self, gain: jax.Array) -> jax.Array:
        """Returns P of equation 2, as a fraction of the original's dynamic power."""

        def milliwatts(factor: jax.Array | float) -> jax.Array:
            # The offset makes the fraction of a black image 1 and not 0 / 0.
            light = factor * (self.linear_rgb + 1e-9)
            return self.panel.pool(self.panel.milliwatts(list(light)), weights=self.coverage)

        return milliwatts(gain) / milliwatts(1.0)

    def scale_to(self, power: jax.Array, gain: jax.Array) -> jax.Array:
        """Returns the factor on `gain` that meets `power`."""
        priced = self.panel.priced(gain, 1.0)
        return scale_to_power(lambda s: self.power(s * priced), power, self.display.power_model)

    def bounded(self, gain: jax.Array, power: jax.Array) -> jax.Array:
        """Returns gains on the small copy within the panel's bounds."""
        return self.panel.bounded(gain, self.linear_rgb.max(0), power, self.image_peak)

    def perceived_nits(self, gain: jax.Array) -> jax.Array:
        """Equation 1."""
        return self.display.perceived_nits(gain * self.linear_rgb, self.background_nits)

    def loss_against(self, reference_nits: jax.Array) -> Callable[[jax.Array], jax.Array]:
        """Returns the perceptual loss as a function of the gain."""
        reference = jnp.moveaxis(reference_nits, 0, -1)
        loss = self.loss(reference, self.display.pixels_per_degree, self.halvings)
        return lambda gain: loss(jnp.moveaxis(self.perceived_nits(gain), 0, -1))


def build(
    linear_rgb: jax.Array,
    background_nits: jax.Array,
    *,
    operator: Operator,
    loss: Loss,
    display: Display,
    halvings: int | None,
    coverage: Sequence[jax.Array] | None = None,
    draw_edges: Callable[[jax.Array], Pairs] = edges.draw,
) -> Problem:
    """Does all the work that is the same at every stage.

    `coverage` weighs the rows and the columns of a canvas on which parts of the image recur.
    """
    shape = linear_rgb.shape[:2]
    if halvings is None:
        wanted = round(math.log2(display.pixels_per_degree / _COPY_PIXELS_PER_DEGREE))
        wanted += max(shape) / 2**wanted > panel_of(display).largest_copy
        halvings = max(min(wanted, int(math.log2(min(shape) / _SMALLEST_COPY))), 0)
    if operator.anchors.stride == 1:
        halvings = 0

    def shrink(planes: jax.Array) -> jax.Array:
        for _ in range(halvings):
            planes = pyramid.reduce(planes)
        return planes

    luminance = color.luminance(linear_rgb)
    linear_rgb = jnp.stack(list(panel_of(display).visible(jnp.unstack(linear_rgb, axis=-1))), -1)
    analysis = tone_mapping.analyse(operator, luminance)
    rows, columns = tone_mapping.centres(shape)
    layers = operator.layers(analysis.context, luminance, rows, columns)

    def shrink_channel(plane: jax.Array) -> tuple[jax.Array, jax.Array]:
        share = (plane + 1e-6) / (luminance + 1e-6)
        return shrink(jnp.stack([plane, share])), shrink(share * layers)

    totals, small_layers = jax.lax.map(shrink_channel, jnp.moveaxis(linear_rgb, -1, 0))
    small, shares = totals[:, 0], totals[:, 1]
    small_luminance = color.luminance(small, axis=0)
    step = 2**halvings
    weights = tone_mapping.pixels_at(
        operator, analysis, small_luminance, rows[::step], columns[::step]
    ).anchor_weights
    if background_nits.ndim == 3:
        background_nits = shrink(jnp.moveaxis(background_nits, -1, 0))

    if coverage is not None:
        coverage = [line[::step] for line in coverage]
        if loss is cvvdp.against:
            loss = functools.partial(cvvdp.against_part, coverage)

    y, x, weight = draw_edges(luminance)
    edge_weights = operator.anchors.weights(analysis.sites, luminance[y, x], y + 0.5, x + 0.5)
    photo_share = tone_mapping.photo_share(operator, analysis, luminance, rows, columns)
    if photo_share is not None:
        edge_weights = tone_mapping.evened(edge_weights, photo_share[y, x])
    edge_pixels = Pixels(luminance[y, x], layers[:, y, x], edge_weights)
    drawn = Edges(edge_pixels, linear_rgb[y, x].max(-1), weight)
    return Problem(
        operator=operator,
        loss=loss,
        display=display,
        halvings=halvings,
        analysis=analysis,
        linear_rgb=small,
        background_nits=background_nits,
        channels=[
            Pixels(small[c] / shares[c], small_layers[c] / shares[c], weights) for c in range(3)
        ],
        edges=drawn,
        spots=_draw_spots(linear_rgb, operator, analysis),
        samples=base_detail.sample(luminance),
        identity=operator.identity()[:, None, None] * jnp.ones_like(analysis.sites.luminance),
        coverage=1.0 if coverage is None else jnp.outer(coverage[0], coverage[1]),
        image_peak=linear_rgb.max(),
    )


def _draw_spots(
    linear_rgb: jax.Array, operator: Operator, analysis: tone_mapping.Analysis
) -> Spots:
    spread = tiling.irregular(_SPOT_LINES)
    rows, columns = ((spread * side).astype(np.int32) for side in linear_rgb.shape[:2])
    light = linear_rgb[rows][:, columns]
    where = jnp.asarray(rows + 0.5, jnp.float32), jnp.asarray(columns + 0.5, jnp.float32)
    pixels, darker = (
        tone_mapping.pixels_at(operator, analysis, share * color.luminance(light), *where)
        for share in (1.0, SPOT_CONTRAST)
    )
    return Spots(jnp.moveaxis(light, -1, 0), pixels, darker)
