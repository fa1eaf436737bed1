"""What the network sees of an image: a small map of local measures, and histograms of them.

Both come from the 200x200 samples of the canvas. The teacher's curve follows how much contrast
lies at each brightness, which convolutions would need many thousands of images to discover.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP, root
from lowpowar_jax._src.released import flatness
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student.weights import Config

_BINS = 12
# Of each surround, in cells of the map. The second is the centre of the third, and so on.
_SURROUNDS = (0.8, 2.0, 4.5, 10.0)
# The displays that training covers.
_PIXELS_PER_DEGREE, _PEAK_NITS = (30.0, 97.2), (360.0, 5000.0)


class View(NamedTuple):
    """Samples of a frame, weights on their rows and columns, and two numbers on the display."""

    pixels: tiling.Pixels
    row_weights: Any
    column_weights: Any
    optics: Any


class Features(NamedTuple):
    """A `(50, 50, channels)` map, a vector of histograms, and the teacher's scalar `locality`."""

    map: jax.Array
    histograms: jax.Array
    locality: jax.Array


def view(image: tiling.Pixels, display: Display) -> View:
    """Returns what stands for an image of any size."""
    density = display.pixels_per_degree * tiling.zoom(image.shape)
    rows, columns = tiling.coverage(image.shape, SAMPLE_STEP)
    return View(tiling.canvas(image, SAMPLE_STEP), rows, columns, _optics(density, display))


def linear_planes(view: View) -> list[jax.Array]:
    """Returns the samples' red, green, blue and luminance."""
    pixels = fusion_barrier(coding.packed(jnp.asarray(view.pixels)))
    planes = [fusion_barrier(plane) for plane in coding.planes(pixels)]
    return [*planes, fusion_barrier(color.weigh(*planes))]


def extract(config: Config, view: View, light: list[jax.Array], grid: jax.Array | None) -> Features:
    """Describes the samples, given their light and the grid of their base layer."""
    (*light, luminance), decomposition = light, config.operator.decomposition
    red, green, blue = (_halve(plane) for plane in light)
    mean = root(color.weigh(red, green, blue))
    first = luminance[::2, ::2]
    level = root(first)
    detail = jnp.zeros_like(level)
    if decomposition and grid is not None:
        positions = (2 * jnp.arange(len(level)) + 0.5) * SAMPLE_STEP
        detail = level - root(
            base_detail.slice_at(decomposition, grid, first, positions, positions)[0]
        )

    fine = jnp.abs(level - root(luminance[1::2, 1::2]))
    warmth, blueness = root(red) - root(green), root(blue) - mean
    # Relative to the surroundings, as the metric measures contrast.
    adaptation = 0.2 / (mean + 0.05)
    measures = jnp.stack(
        [
            jnp.ones_like(level),
            8 * fine,
            8 * jnp.abs(detail),
            8 * _slope(mean),
            8 * _slope(mean) * adaptation,
            16 * (_slope(warmth) + _slope(blueness)) * adaptation,
            4 * (jnp.abs(warmth) + jnp.abs(blueness)),
            (fine < 1e-5).astype(jnp.float32),
        ]
    )
    planes = [2 * mean - 1, 4 * warmth, 4 * blueness, *measures[1:]]
    small = jnp.stack([_halve(plane) for plane in planes], axis=-1)

    shares = tent(level.ravel() * (_BINS - 1), _BINS) / level.size
    if config.design == 1:
        histograms = jnp.log(_by_level(shares, measures) + 1e-3).ravel() / 2 + 2
        return Features(small, histograms, flatness.locality(luminance))

    weights = jnp.outer(view.row_weights[::2], view.column_weights[::2])
    shares *= weights.ravel()
    histograms = jnp.log(_by_level(shares, measures) + 1e-3).ravel() / 2 + 2
    sensitivities = _sensitivities(
        [plane[::2, ::2] for plane in light], [red, green, blue], shares, weights
    )
    whole = [
        histograms,
        *sensitivities,
        view.optics,
        2 * flatness.screen_share(luminance)[None] - 1,
    ]
    return Features(small, jnp.concatenate(whole), flatness.locality(luminance))


def _sensitivities(
    samples: list[jax.Array], means: list[jax.Array], shares: jax.Array, weights: jax.Array
) -> list[jax.Array]:
    """Returns what brightening each level would add to contrast, and cost, by channel and scale.

    A curve cannot tell a coloured button from grey text of its luminance. These sums say which of
    the two matters more, much as the metric's gradient tells the teacher.
    """
    centre = jnp.stack([_halve(plane) for plane in _opponent(means)])
    blurs = np.stack([_blur(len(centre[0]), sigma) for sigma in _SURROUNDS])
    across = jnp.einsum("cyx,sjx->scyj", centre, blurs, precision="highest")
    surrounds = jnp.einsum("siy,scyj->scij", blurs, across, precision="highest")
    bands = jnp.concatenate([centre[None], surrounds[:-1]]) - surrounds
    contrast = bands / (surrounds[:, :1] + 0.01)
    pull = fusion_barrier(contrast / (1 + jnp.abs(contrast)) / (surrounds[:, :1] + 0.15))
    energy = (pull * bands * weights[::2, ::2]).mean((2, 3))

    own = _opponent(samples)
    # Columns are doubled by a product, because XLA does not vectorise a repeat along them.
    side = len(centre[0])
    wide = jnp.matmul(pull, np.eye(side, dtype=np.float32).repeat(2, 1), precision="highest")
    products = fusion_barrier(
        wide[:, :, :, None] * fusion_barrier(jnp.stack(own).reshape(3, side, 2, -1))
    )
    gained = _by_level(shares, products.reshape(-1, *own[0].shape)).reshape(_BINS, *energy.shape)
    gained /= jnp.sqrt((energy + 1e-5) * (energy.mean() + 1e-5))
    cost = _by_level(shares, (samples[0] + samples[1] + 2.2 * samples[2])[None]).ravel()
    return [
        (2 * gained / jnp.sqrt(jnp.abs(gained) + 0.02)).ravel(),
        jnp.log(energy + 1e-5).ravel() / 2 + 3,
        3 * root(cost / (cost.sum() + 1e-9) + 1e-4),
    ]


def _optics(density: float, display: Display) -> np.ndarray:
    density = min(max(density, _PIXELS_PER_DEGREE[0]), _PIXELS_PER_DEGREE[1])
    peak = min(max(display.peak_nits, _PEAK_NITS[0]), _PEAK_NITS[1])
    return np.array([2 * math.log(density / 55), math.log(peak / 1400)], np.float32)


def _opponent(light: list[jax.Array]) -> list[jax.Array]:
    red, green, blue = light
    luminance = color.weigh(red, green, blue)
    return [luminance, 0.5 * (red - green), 0.4 * (blue - luminance)]


def _by_level(shares: jax.Array, planes: jax.Array) -> jax.Array:
    return jnp.matmul(shares, planes.reshape(len(planes), -1).T, precision="highest")


def _blur(count: int, sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.subtract.outer(*[np.arange(count)] * 2) / sigma) ** 2)
    return (np.where(weights > 1e-6, weights, 0) / weights.sum(1, keepdims=True)).astype(np.float32)


def _halve(plane: jax.Array) -> jax.Array:
    return (plane[::2, ::2] + plane[::2, 1::2] + plane[1::2, ::2] + plane[1::2, 1::2]) / 4


def _slope(plane: jax.Array) -> jax.Array:
    around = jnp.pad(plane, 1, mode="edge")
    down, across = around[2:, 1:-1] - around[:-2, 1:-1], around[1:-1, 2:] - around[1:-1, :-2]
    return (jnp.abs(down) + jnp.abs(across)) / 2
