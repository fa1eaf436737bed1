"""Equation 2 for one image and background, on a small copy that both solvers work with.

The operator's layers are filtered down instead of the image, once for each colour channel and
weighted by its share of each pixel. The output is linear in the layers, so the copy is the true
output as the metric's pyramid would see it, thin and coloured text included.
"""

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.filters.interpolation import smooth_step
from lowpowar_jax._src.light import color, costs, side_inputs
from lowpowar_jax._src.light.display import Display, panel_of, pixel_mw, pool_mw
from lowpowar_jax._src.light.power import scale_to_power
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.metrics.vision.pooling import Coverage
from lowpowar_jax._src.operators import base_detail, flatness
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import regional_decomposition
from lowpowar_jax._src.render import constraints, tiling
from lowpowar_jax._src.teacher import bars, edges, tone_mapping
from lowpowar_jax._src.teacher.bars import Bars
from lowpowar_jax._src.teacher.edges import Pairs
from lowpowar_jax._src.teacher.tone_mapping import Pixels

# (reference in cd/m², pixels per degree, halvings) -> (test in cd/m² -> scalar). A mask comes
# as the keyword `importance`, with the reference's height and width.
Loss = Callable[..., Callable[[jax.Array], jax.Array]]

# At this resolution the finest band is 4 cycles per degree; finer ones barely move the optimum.
_COPY_PIXELS_PER_DEGREE = 12
# Pixels a side, for a panel of one colour, on which a finer copy gains nothing after rounding.
_LARGEST_GREY_COPY = 200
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


class Viewing(NamedTuple):
    """How an image is seen, apart from the display. The arrays lie over the whole image.

    Attributes:
      background_nits: a scalar, or a scene of the image's shape. A batch has a first axis of them.
      importance: from `side_inputs.checked_importance`.
      optics: from `side_inputs.checked_optics`.
      coverage: weighs the rows and the columns of a canvas on which parts of the image recur.
    """

    background_nits: jax.Array
    importance: jax.Array | None = None
    optics: jax.Array | None = None
    coverage: Coverage = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """Colours, gains, scenes and optics are `(3, h, w)` on the small copy."""

    loss: Loss = dataclasses.field(metadata={"static": True})
    halvings: int = dataclasses.field(metadata={"static": True})
    display: Display
    # Of the image at full size.
    image: jax.Array  # (height, width, 3) linear RGB
    image_peak: jax.Array
    screen_share: jax.Array  # 0 for a photo and 1 for a screen.
    analysis: tone_mapping.Analysis
    identity: jax.Array  # The anchors' parameters that leave the image unchanged.
    edges: Edges
    spots: Spots
    # Of the small copy.
    linear_rgb: jax.Array
    channels: list[Pixels]
    background_nits: jax.Array
    importance: jax.Array | None  # (h, w), with a maximum of 1.
    optics: jax.Array | None
    coverage: Coverage
    bars: Bars | None

    @property
    def operator(self) -> Operator:
        return self.analysis.operator

    def raw_gain(self, parameters: jax.Array) -> jax.Array:
        local = self.operator.anchors.spread(parameters, self.channels[0].anchor_weights)
        return jnp.stack([tone_mapping.local_gain(self.operator, local, c) for c in self.channels])

    def power(self, gain: jax.Array) -> jax.Array:
        """Returns P of equation 2, as a fraction of the original's dynamic power."""
        weights = 1.0 if self.coverage is None else jnp.outer(self.coverage[0], self.coverage[1])

        def milliwatts(factor: jax.Array | float) -> jax.Array:
            # The offset makes the fraction of a black image 1 and not 0 / 0.
            light = factor * (self.linear_rgb + 1e-9)
            return pool_mw(self.display, pixel_mw(self.display, list(light)), weights=weights)

        return milliwatts(gain) / milliwatts(1.0)

    def scale_to(self, power: jax.Array, gain: jax.Array) -> jax.Array:
        """Returns the factor on `gain` that meets `power`."""
        paid = costs.paid_gain(self.display, gain, 1.0)
        return scale_to_power(lambda s: self.power(s * paid), power, self.display.power_model)

    def dimming(self, power: jax.Array) -> jax.Array:
        """Returns the gain of uniform dimming."""
        return self.scale_to(power, jnp.ones_like(self.linear_rgb))

    def bounded(self, gain: jax.Array, power: jax.Array) -> jax.Array:
        """Returns gains on the small copy within the panel's bounds."""
        brightest = self.linear_rgb.max(0)
        return constraints.keep_highlights(gain, brightest, power, self.image_peak, self.display)

    def original_nits(self) -> jax.Array:
        """Returns what equation 2 compares with: the original in the dark, with no optics."""
        return self.display.emitted_nits(self.linear_rgb)

    def perceived_nits(self, gain: jax.Array) -> jax.Array:
        """Equation 1, through the optics."""
        emitted = self.display.emitted_nits(gain * self.linear_rgb)
        return (emitted if self.optics is None else self.optics * emitted) + self.background_nits

    def relative_background(self) -> jax.Array:
        """Returns the background's mean, as a share of the peak that reaches the eye."""
        passed = 1.0 if self.optics is None else self.optics.mean()
        return jnp.mean(self.background_nits) / (passed * self.display.peak_nits)

    def loss_against(
        self, reference_nits: jax.Array, likely_gain: jax.Array | None = None
    ) -> Callable[[jax.Array], jax.Array]:
        """Returns the perceptual loss as a function of the gain.

        With `likely_gain` both pictures are continued into any bars, the test at that gain.
        """
        kept: jax.Array | float = 1.0
        added: jax.Array | float = 0.0
        if self.bars is not None and likely_gain is not None:
            kept, added = self.bars.kept, self.bars.continuation(self.perceived_nits(likely_gain))
            reference_nits = kept * reference_nits + self.bars.continuation(reference_nits)
        given = jnp.moveaxis(reference_nits, 0, -1), self.display.pixels_per_degree, self.halvings
        loss: Callable[[jax.Array], jax.Array]
        if self.loss is cvvdp.against:
            loss = cvvdp.weighted_against(*given, self.importance, self.coverage)
        elif self.importance is None:
            loss = self.loss(*given)
        else:
            _require_importance_argument(self.loss)
            loss = self.loss(*given, importance=self.importance)
        return lambda gain: loss(jnp.moveaxis(kept * self.perceived_nits(gain) + added, 0, -1))


def halvings_for(
    shape: tuple[int, ...], display: Display, operator: Operator, halvings: int | None
) -> int:
    """Returns how often an image is halved for the small copy, given a solver's `halvings`."""
    if operator.anchors.stride == 1:
        return 0
    if halvings is not None:
        return halvings
    wanted = round(math.log2(display.pixels_per_degree / _COPY_PIXELS_PER_DEGREE))
    if not panel_of(display).shows_color and max(shape[:2]) / 2**wanted > _LARGEST_GREY_COPY:
        wanted += 1
    return max(min(wanted, int(math.log2(min(shape[:2]) / _SMALLEST_COPY))), 0)


def build(
    image: jax.Array,
    viewing: Viewing,
    *,
    operator: Operator,
    loss: Loss,
    display: Display,
    halvings: int | None,
) -> Problem:
    """Does all the work on `(height, width, 3)` linear RGB that is the same at every stage."""
    halvings = halvings_for(image.shape, display, operator, halvings)
    step = 2**halvings

    def shrink(planes: jax.Array, halve: Callable = pyramid.reduce) -> jax.Array:
        for _ in range(halvings):
            planes = halve(planes)
        return planes

    def shrink_side_input(planes: jax.Array) -> jax.Array:
        return shrink(
            jnp.moveaxis(side_inputs.stretch(planes, image.shape), -1, 0), side_inputs.halve
        )

    decomposition, found_bars = regional_decomposition(operator), None
    if base_detail.protects_smooth(decomposition) and loss is cvvdp.against:
        lit = smooth_step(image.max(-1), *flatness.NOISE_IN_BLACK)
        image, found_bars = lit[..., None] * image, bars.find(shrink(1 - lit[None]), step)
    luminance = color.luminance(image)
    linear_rgb = jnp.stack(list(panel_of(display).visible(jnp.unstack(image, axis=-1))), -1)
    analysis = tone_mapping.analyse(operator, luminance)
    rows, columns = tone_mapping.centres(luminance.shape)
    layers = operator.layers(analysis.context, luminance, rows, columns)

    def shrink_channel(plane: jax.Array) -> tuple[jax.Array, jax.Array]:
        share = (plane + 1e-6) / (luminance + 1e-6)
        return shrink(jnp.stack([plane, share])), shrink(share * layers)

    totals, small_layers = jax.lax.map(shrink_channel, jnp.moveaxis(linear_rgb, -1, 0))
    small, shares = totals[:, 0], totals[:, 1]
    weights = tone_mapping.pixels_at(
        analysis, color.luminance(small, axis=0), rows[::step], columns[::step]
    ).anchor_weights

    background, importance, optics, coverage = viewing
    if background.ndim >= 3:
        planes = jnp.moveaxis(background, -1, -3)
        background = shrink(jax.lax.collapse(planes, 0, -2))
        background = background.reshape(*planes.shape[:-2], *small.shape[1:])
    if importance is not None:
        importance = shrink_side_input(importance[..., None])[0]
        importance /= importance.max()
    if optics is not None:
        optics = shrink_side_input(visible_optics(optics, display))
    phases = flatness.phases_of(base_detail.sample(luminance, decomposition))
    return Problem(
        loss=loss,
        display=display,
        halvings=halvings,
        image=image,
        image_peak=linear_rgb.max(),
        screen_share=flatness.screen_share(flatness.lit(phases[0]), flatness.surfaces(phases)[0]),
        analysis=analysis,
        identity=operator.identity()[:, None, None] * jnp.ones_like(analysis.sites.luminance),
        edges=edges_at(edges.draw(luminance), analysis, linear_rgb, luminance, layers),
        spots=_draw_spots(linear_rgb, analysis),
        linear_rgb=small,
        channels=[
            Pixels(small[c] / shares[c], small_layers[c] / shares[c], weights) for c in range(3)
        ],
        background_nits=background,
        importance=importance,
        optics=optics,
        coverage=None if coverage is None else [line[::step] for line in coverage],
        bars=found_bars,
    )


def visible_optics(optics: jax.Array, display: Display) -> jax.Array:
    """Returns the shares of `visible` light that pass. A panel of one colour has one share."""
    panel = panel_of(display)
    if panel.shows_color:
        return optics
    own_light = jnp.stack(list(panel.emitted(list(jnp.ones(3)))))
    passed = color.luminance(optics * own_light) / color.luminance(own_light)
    return jnp.dstack(3 * [passed])


def edges_at(
    pairs: Pairs,
    analysis: tone_mapping.Analysis,
    linear_rgb: jax.Array,
    luminance: jax.Array,
    layers: jax.Array,
) -> Edges:
    """Prepares some pairs of pixels, given the light and the layers of the whole image."""
    (y, x, weight), anchors = pairs, analysis.operator.anchors
    anchor_weights = anchors.weights(analysis.sites, luminance[y, x], y + 0.5, x + 0.5)
    centres = tone_mapping.centres(luminance.shape)
    photo_share = tone_mapping.photo_share(analysis, luminance, *centres)
    if photo_share is not None:
        anchor_weights = tone_mapping.share_on_screens(anchor_weights, photo_share[y, x])
    pixels = Pixels(luminance[y, x], layers[:, y, x], anchor_weights)
    return Edges(pixels, linear_rgb[y, x].max(-1), weight)


def _require_importance_argument(loss: Loss) -> None:
    try:
        inspect.signature(loss).bind_partial(importance=None)
    except TypeError:
        raise InputError(
            "the solver's loss cannot use importance: give it a keyword argument `importance`"
        ) from None


def _draw_spots(linear_rgb: jax.Array, analysis: tone_mapping.Analysis) -> Spots:
    spread = tiling.irregular(_SPOT_LINES)
    rows, columns = ((spread * side).astype(np.int32) for side in linear_rgb.shape[:2])
    light = linear_rgb[rows][:, columns]
    where = jnp.asarray(rows + 0.5, jnp.float32), jnp.asarray(columns + 0.5, jnp.float32)
    pixels, darker = (
        tone_mapping.pixels_at(analysis, share * color.luminance(light), *where)
        for share in (1.0, SPOT_CONTRAST)
    )
    return Spots(jnp.moveaxis(light, -1, 0), pixels, darker)
