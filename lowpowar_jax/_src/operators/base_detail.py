"""The base layer of equation 3: a bilateral filter of luminance, computed on a grid."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import bilateral, lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import ramp, smooth_step, tent
from lowpowar_jax._src.operators import flatness

SAMPLE_STEP = 4  # Pixels. The grid is built from every fourth row and column.
_CELL_OVER_SIGMA = 0.8  # Coarser cells would show, and finer ones only cost time.
_OWN_WEIGHT = 0.25  # In samples. A pixel that they missed is its own neighbourhood.
# Shares of flat pixels, among the lit ones nearby, between which a photo passes into a screen. A
# panel beside a photo has a half.
_SCREEN = (0.05, 0.45)
_DETAIL_FADE = (0.05, 0.3)  # The same for exactly flat pixels, without `regional`.
_TEXT = 1.5  # The weight of flat pixels of any luminance, on a screen. Dense text has a fifth.
# Shares of smooth pixels, among those nearby of much the same luminance, from texture to a sky.
_SKY = (0.1, 0.65)
_SKY_DOUBT = 2.0  # In samples. A few smooth ones may be an accident of noise or JPEG.
_FINE_LEVELS = 13  # They tell a sky from what stands before it, and make its narrow filter.
# A level that holds no samples, such as that of an edge's pixels, follows the levels around it.
_BORROWED_WEIGHT, _BORROWED_SIGMA = 0.03, 0.2
_TENT_VARIANCE = 1 / 6  # In cells squared: the blur that slicing adds.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Decomposition:
    """Splits luminance into base and detail (equation 3).

    Attributes:
      sigma_space: in pixels. With the paper's 15, a detail weight coarsens skin.
      sigma_range: on the filter's axis, which runs from 0 to 1.
      perceptual: filter the square root of luminance. On linear luminance, as in the paper, every
        edge darker than code 69 counts as detail, and dark interfaces get halos.
      protect_flat: leave no detail where like pixels nearby are flat, so that a weight on the
        detail cannot ring there.
      regional: find flat regions in spite of noise, and give them all one curve as well, while the
        photos between them keep local curves. Without it, only equal pixels count as flat.
      protect_smooth: with `regional`, give smooth areas such as a sky one curve and a narrow
        filter, so that they get no halo. Black is left out of the filter, and the solver ignores
        the border of black bars, so that a picture gets no rim. The samples are staggered.

    Example:
        >>> printed = Decomposition(sigma_space=15, sigma_range=0.06, perceptual=False)
        >>> printed.protect_flat
        True
    """

    sigma_space: float = 40.0
    sigma_range: float = 0.2
    perceptual: bool = True
    protect_flat: bool = True
    regional: bool = False
    protect_smooth: bool = False


def base_grid(settings: Decomposition, samples: jax.Array) -> jax.Array:
    """Returns a `(2 or 4, levels, rows, columns)` grid from `sample(luminance)`.

    It holds the base, on the filter's axis, and the share of the detail that is kept apart: 1 in a
    photo and 0 on a screen. With `protect_smooth`, the base as it would be without it follows, and
    then the share of local curves. Otherwise that is the same share.
    """
    if settings.regional:
        phases = flatness.phases_of(samples)
        return regional_grid(settings, phases[0], *flatness.surfaces(phases))
    guide, cell = _to_guide(settings, samples), _cell(settings)
    planes = jnp.stack([jnp.ones_like(guide), guide, flatness.exactly_flat(samples)])
    grid = bilateral.splat(planes, guide, cell=cell // SAMPLE_STEP, levels=_levels(settings))
    weight, total, flat = bilateral.blur(
        grid, sigma_cells=settings.sigma_space / cell, sigma_range=settings.sigma_range
    )
    own = jnp.linspace(0.0, 1.0, _levels(settings))[:, None, None]
    weight += _OWN_WEIGHT
    screen = settings.protect_flat * smooth_step(flat / weight, *_DETAIL_FADE)
    return jnp.stack([(total + _OWN_WEIGHT * own) / weight, 1 - screen])


def regional_grid(
    settings: Decomposition, samples: jax.Array, flat: jax.Array, smooth: jax.Array
) -> jax.Array:
    """Does the same from `(1, h, w)` luminance on the lattice, and `flatness.surfaces` there."""
    guide, levels = _to_guide(settings, samples), _levels(settings)
    nodes = np.linspace(0, 1, levels, dtype=np.float32)[:, None, None]
    range_variance = max(settings.sigma_range**2 - _TENT_VARIANCE / (levels - 1) ** 2, 1e-4)
    nearness = fusion_barrier(jnp.exp(-0.5 / range_variance * (guide - nodes) ** 2))
    cell = _cell(settings)
    sigma = math.sqrt(max(settings.sigma_space**2 - _TENT_VARIANCE * cell**2, 0))

    def nearby(plane: jax.Array | float, by_level: jax.Array = nearness) -> jax.Array:
        return lattice.blurred(plane * by_level, cell, sigma)

    lit, own = flatness.lit(samples), _OWN_WEIGHT / 4
    total = nearby(lit * guide if settings.protect_smooth else guide) + own * nodes
    base = total / (nearby(1.0) + own)
    flat_nearby, lit_nearby = nearby(lit * flat) + own, nearby(lit) + own
    # On a screen, text must be treated like the panel that it lies on, however unlike they are.
    of_any_level = flat_nearby.sum(0, keepdims=True) / lit_nearby.sum(0, keepdims=True)
    flat_share = flat_nearby / lit_nearby + _TEXT * flatness.screen_share(lit, flat) * of_any_level
    photo_share = (1 - smooth_step(flat_share, *_SCREEN)) * flatness.has_range(samples, lit)
    photo_share = photo_share if settings.protect_flat else jnp.ones_like(base)
    if not settings.protect_smooth:
        return jnp.stack([base, photo_share])

    guide *= lit  # So that bars of code 0 and of code 1 are one smooth area.
    fine = np.linspace(0, 1, _FINE_LEVELS, dtype=np.float32)
    shares = fusion_barrier(tent(jnp.minimum(guide[0], 1.0) * (_FINE_LEVELS - 1), _FINE_LEVELS))
    count, smooth_count, fine_total = (nearby(x, shares) for x in (1.0, smooth, guide))
    narrow = (fine_total + own * fine[:, None, None]) / (count + own)
    around = np.exp(-0.5 * ((fine[:, None] - fine) / _BORROWED_SIGMA) ** 2)
    mixing = np.eye(_FINE_LEVELS, dtype=np.float32) + _BORROWED_WEIGHT * around
    sky = ramp(mix_levels(mixing, smooth_count) / (mix_levels(mixing, count) + _SKY_DOUBT), *_SKY)
    finer = tent(jnp.asarray(fine) * (levels - 1), levels).T
    wide, base, share = (mix_levels(finer, x) for x in (total / lit_nearby, base, photo_share))
    return jnp.stack([wide + sky * (narrow - wide), share, base, (1 - sky) * share])


def mix_levels(matrix: ArrayLike, grid: jax.Array) -> jax.Array:
    """Multiplies the first axis of a `(levels, rows, columns)` grid by a matrix."""
    mixed = jnp.matmul(matrix, grid.reshape(len(grid), -1), precision="highest")
    return mixed.reshape(-1, *grid.shape[1:])


def slice_at(
    settings: Decomposition,
    grid: jax.Array,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Returns the base luminance and the photo share of the pixels at `rows` and `columns`."""
    guide, cell = _to_guide(settings, luminance), _cell(settings)
    where = guide, rows / cell, columns / cell
    base = blend(settings, guide, *bilateral.slice_at(grid[:2], *where))
    return base, bilateral.slice_at(grid[-1:], *where)[0]


def blend(
    settings: Decomposition, guide: jax.Array, mean: jax.Array, share: jax.Array
) -> jax.Array:
    """Returns base luminance, from a pixel's guide value and the grid's first two values there."""
    base = guide + share * (mean - guide)
    return base * base if settings.perceptual else base


def root(luminance: jax.Array) -> jax.Array:
    """Returns the square root, a cheap perceptual scale, with a finite gradient at black."""
    return jnp.sqrt(jnp.maximum(luminance, 1e-20))


def sample(image: jax.Array, settings: Decomposition | None = None) -> jax.Array:
    """Keeps the rows and columns that a grid is built from."""
    if protects_smooth(settings):
        return image[lattice.staggered(image.shape[0])][:, lattice.staggered(image.shape[1])]
    first_row, first_column = (min(SAMPLE_STEP // 2, side - 1) for side in image.shape[:2])
    return image[first_row::SAMPLE_STEP, first_column::SAMPLE_STEP]


def protects_smooth(settings: Decomposition | None) -> bool:
    return settings is not None and settings.regional and settings.protect_smooth


def _to_guide(settings: Decomposition, luminance: jax.Array) -> jax.Array:
    """Returns the position on the filter's axis."""
    return root(luminance) if settings.perceptual else luminance


def _cell(settings: Decomposition) -> int:
    """The side of the grid's cells, in pixels."""
    return SAMPLE_STEP * max(round(_CELL_OVER_SIGMA * settings.sigma_space / SAMPLE_STEP), 1)


def _levels(settings: Decomposition) -> int:
    return math.ceil(1 / settings.sigma_range) + 1
