"""What the network sees of a frame: a small map of local measures, and histograms of them.

The teacher's curve follows how much contrast lies at each brightness, which convolutions would need
many thousands of images to discover. Planes are `(1, 100, 100)`, at `lattice.positions`. They take
only arithmetic, pooling and products with fixed matrices, on numbers that float16 can hold, so that
mobile GPUs can run them. Differences of a code or so count for nothing.
"""

import functools

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import smooth_step, tent
from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.color import Planes, brightest_channel
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail, flatness
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.render import color_floor
from lowpowar_jax._src.student.views import Analysis, Decomposed, Features, View

BINS = 12
# Of each surround, in cells of the map. The second is the centre of the third, and so on.
SURROUNDS = (0.8, 2.0, 4.5, 10.0)
_NOISE = 1.5 / 255  # Of root light: the step between two pixels that noise can explain.
_TOE = 1e-4  # Light that keeps roots smooth at black.


def analyse(view: View, display: Display, settings: Decomposition, decompose: bool) -> Analysis:
    """Decomposes the samples and describes them."""
    panel = panel_of(display)
    pixels = fusion_barrier(coding.packed(jnp.asarray(view.pixels)[None]))
    phases = [fusion_barrier(pixels[:, row::2, column::2]) for row in (0, 1) for column in (0, 1)]
    lights = [_light(phase) for phase in phases]
    luminances = [fusion_barrier(color.weigh(*light)) for light in lights]
    lit, (flat, smooth) = flatness.lit(luminances[0]), flatness.surfaces(luminances)
    grid = base_detail.regional_grid(settings, luminances[0], flat, smooth)
    samples = _decomposed(settings, grid, luminances[0], decompose)

    visible = [panel.visible(light) for light in lights]
    mean = [fusion_barrier(sum(planes[1:], planes[0]) / 4) for planes in zip(*visible, strict=True)]
    cost = costs.relative_cost(display, visible[0])
    weights = jnp.asarray(view.row_weights)[None, ::2, None] * view.column_weights[::2]
    planes, measures = _local_measures(mean, luminances, samples, lit, lit * flat)
    small = halved(jnp.concatenate([planes, measures]))

    shares = fusion_barrier(weights * tent(_root(luminances[0][0]) * (BINS - 1), BINS))
    by_level = _by_level(shares, jnp.concatenate([jnp.ones_like(cost), measures, cost]))
    whole = [
        jnp.log(by_level + 1e-3).ravel() / 2 + 2,
        3 * jnp.sqrt(by_level[:, -1:].ravel() / (jnp.mean(weights * cost) + 2e-4) + 1e-3),
        *_sensitivities(visible[0], mean, shares, weights),
    ]
    improves = jnp.float32(costs.has_free_light(display))
    peak = _root(brightest_channel([brightest_channel(light) for light in visible]).max())
    scalars = [
        2 * improves - 1,
        jnp.float32(panel.shows_color) - 1,
        improves * 4 * (1 - peak),  # A backlit panel's budget follows the peak.
        2 * flatness.screen_share(lit, flat) - 1,
    ]
    context = jnp.concatenate([view.optics, jnp.stack(scalars)])
    features = Features(
        map=small.transpose(1, 2, 0),
        histograms=jnp.concatenate([*whole, context]),
        display=context,
        improves_at_full_power=improves,
        locality=jnp.float32(1),
    )
    colored = color_floor.coloredness(*coding.extremes(phases[0]))
    return Analysis(grid, features, samples, weights, cost, colored)


def _light(pixels: jax.Array) -> list[jax.Array]:
    """Returns linear RGB without noise in black, as the teacher sees it."""
    planes = coding.planes(pixels)
    kept = smooth_step(brightest_channel(planes), *flatness.NOISE_IN_BLACK)
    return [fusion_barrier(kept * plane) for plane in planes]


def _decomposed(
    settings: Decomposition, grid: jax.Array, luminance: jax.Array, decompose: bool
) -> Decomposed:
    guide = base_detail.root(luminance)
    shares = tent(guide[0] * (grid.shape[1] - 1), grid.shape[1])
    parts = [fusion_barrier(_total(shares * lattice.upsampled(x, *guide.shape[1:]))) for x in grid]
    base = base_detail.blend(settings, guide, parts[0], decompose * parts[1])
    return Decomposed(luminance, base, parts[-1])


def _local_measures(
    mean: Planes, luminances: Planes, samples: Decomposed, lit: jax.Array, flat: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the colour of each place, and positive measures of its contrast and its kind."""
    red, green, blue = mean
    lightness = fusion_barrier(_root(color.weigh(red, green, blue)))
    warmth, blueness = map(fusion_barrier, (_root(red) - _root(green), _root(blue) - lightness))
    level, *beside = (_root(luminance) for luminance in luminances)
    steps = [_beyond_noise(other - level) for other in beside]
    # Relative to the surroundings, as the metric measures contrast.
    adaptation, slope = 0.2 / (lightness + 0.05), _slope(lightness)
    measures = [
        3 * sum(steps[1:], steps[0]),
        8 * jnp.abs(level - _root(samples.base)),
        8 * slope,
        8 * slope * adaptation,
        16 * (_slope(warmth) + _slope(blueness)) * adaptation,
        4 * (_beyond_noise(warmth) + _beyond_noise(blueness)),
        flat + 0.1 * lit,
        lit * (samples.photo_share + 0.1),
    ]
    colors = jnp.concatenate([2 * lightness - 1, 4 * warmth, 4 * blueness])
    return colors, fusion_barrier(jnp.concatenate(measures))


def _sensitivities(
    samples: Planes, means: Planes, shares: jax.Array, weights: jax.Array
) -> list[jax.Array]:
    """Returns what brightening each level would add to contrast, by channel and scale.

    A curve cannot tell a coloured button from grey text of its luminance. These sums say which of
    the two matters more, much as the metric's gradient tells the teacher.
    """
    centre = halved(jnp.concatenate(opponent(means)))
    blurs = [lattice.gaussian_mean(centre.shape[1], sigma) for sigma in SURROUNDS]
    surrounds = [lattice.separable(centre, blur, blur) for blur in blurs]
    bands = [fine - coarse for fine, coarse in zip([centre, *surrounds], surrounds, strict=False)]
    slopes = [  # Of a compressive response, with respect to the band.
        band / (surround[:1] + 0.01 + jnp.abs(band)) / (surround[:1] + 0.15)
        for band, surround in zip(bands, surrounds, strict=True)
    ]
    slope, band = (jnp.stack([x.reshape(3, -1) for x in each], 1) for each in (slopes, bands))
    slope = fusion_barrier(slope)
    energy = 0.01 + (100 * slope * band * halved(weights).reshape(1, 1, -1)).mean(2)

    own = jnp.stack([halved(shares * plane).reshape(BINS, -1) for plane in opponent(samples)])
    gained = _product(fusion_barrier(own), slope) * (100 / own.shape[2])
    gained /= (jnp.sqrt(energy) * jnp.sqrt(energy.mean()))[:, None]
    return [
        (2 * gained / jnp.sqrt(jnp.abs(gained) + 0.04)).ravel(),
        jnp.log(energy).ravel() / 2 + 0.7,
    ]


def opponent(light: Planes) -> list[jax.Array]:
    red, green, blue = light
    luminance = color.weigh(red, green, blue)
    return [luminance, 0.5 * (red - green), 0.4 * (blue - luminance)]


def _by_level(shares: jax.Array, planes: jax.Array) -> jax.Array:
    """Returns `(bins, planes)` means over the samples, each weighted by its share in the bin."""
    side = shares.shape[1]  # Dividing in two steps keeps both factors and sums within float16.
    return _product(shares.reshape(BINS, -1), planes.reshape(len(planes), -1) / side) / side


def _product(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.einsum("...in,...jn->...ij", first, second, precision="highest")


def _total(planes: jax.Array) -> jax.Array:
    return functools.reduce(jnp.add, jnp.split(planes, len(planes)))


def halved(planes: jax.Array) -> jax.Array:
    rows = fusion_barrier(planes[..., ::2, :] + planes[..., 1::2, :])
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _slope(plane: jax.Array) -> jax.Array:
    """Returns the size of central differences, which are zero at the border."""
    down, across = (
        plane[:, 2:, 1:-1] - plane[:, :-2, 1:-1],
        plane[:, 1:-1, 2:] - plane[:, 1:-1, :-2],
    )
    return jnp.pad(_beyond_noise(down) + _beyond_noise(across), [(0, 0), (1, 1), (1, 1)]) / 2


def _beyond_noise(step: jax.Array) -> jax.Array:
    return jax.nn.relu(jnp.abs(step) - _NOISE)


def _root(light: jax.Array) -> jax.Array:
    return jnp.sqrt(light + _TOE)
