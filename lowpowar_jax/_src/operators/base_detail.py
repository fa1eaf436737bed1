"""The base layer of equation 3: a bilateral filter of luminance."""

import dataclasses
import math

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters import bilateral

SAMPLE_STEP = 4  # Pixels. The grid is built from every fourth row and column.
_CELL_OVER_SIGMA = 0.8  # Coarser cells would show, and finer ones only cost time.
_OWN_WEIGHT = 0.25  # In samples. A pixel that they missed is its own neighbourhood.
# Shares of flat pixels in a neighbourhood between which its detail layer fades out.
_FLAT_FADE = (0.05, 0.3)
# Shares of flat pixels in the image between which it passes from local curves to one curve.
_GLOBAL_FADE = (0.003, 0.02)
# Shares of the lit pixels between which it passes from a photo to a screen.
_SCREEN_FADE = (0.05, 0.45)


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

    Example:
        >>> printed = Decomposition(sigma_space=15, sigma_range=0.06, perceptual=False)
        >>> printed.protect_flat
        True
    """

    sigma_space: float = 40.0
    sigma_range: float = 0.2
    perceptual: bool = True
    protect_flat: bool = True


def _cell(settings: Decomposition) -> int:
    """The side of the grid's cells, in pixels."""
    return SAMPLE_STEP * max(round(_CELL_OVER_SIGMA * settings.sigma_space / SAMPLE_STEP), 1)


def base_grid(settings: Decomposition, samples: jax.Array) -> jax.Array:
    """Returns a `(2, levels, rows, columns)` grid: the base, and the share of detail kept."""
    guide = _to_guide(settings, samples)
    levels = math.ceil(1 / settings.sigma_range) + 1
    planes = jnp.stack([jnp.ones_like(guide), guide, _is_flat(samples)])
    grid = bilateral.splat(planes, guide, cell=_cell(settings) // SAMPLE_STEP, levels=levels)
    weight, total, flat = bilateral.blur(
        grid, sigma_cells=settings.sigma_space / _cell(settings), sigma_range=settings.sigma_range
    )
    own = jnp.linspace(0.0, 1.0, levels)[:, None, None]
    weight += _OWN_WEIGHT
    kept = 1 - settings.protect_flat * _fade(flat / weight, *_FLAT_FADE)
    return jnp.stack([(total + _OWN_WEIGHT * own) / weight, kept])


def base_at(
    settings: Decomposition,
    grid: jax.Array,
    luminance: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
) -> jax.Array:
    """Returns the base luminance of the pixels whose centres are at `rows` and `columns`."""
    guide = _to_guide(settings, luminance)
    return blend(
        settings,
        guide,
        *bilateral.slice_at(grid, guide, rows / _cell(settings), columns / _cell(settings)),
    )


def blend(
    settings: Decomposition, guide: jax.Array, smooth: jax.Array, kept: jax.Array
) -> jax.Array:
    """Returns base luminance, from a pixel's guide value and the grid's two values there."""
    base = guide + kept * (smooth - guide)
    return base * base if settings.perceptual else base


def _to_guide(settings: Decomposition, luminance: jax.Array) -> jax.Array:
    """Returns the position on the filter's axis."""
    return root(luminance) if settings.perceptual else luminance


def root(luminance: jax.Array) -> jax.Array:
    """Returns the square root, a cheap perceptual scale, with a finite gradient at black."""
    return jnp.sqrt(jnp.maximum(luminance, 1e-20))


def sample(image: jax.Array) -> jax.Array:
    """Keeps the rows and columns that a grid is built from."""
    first_row, first_column = (min(SAMPLE_STEP // 2, side - 1) for side in image.shape[:2])
    return image[first_row::SAMPLE_STEP, first_column::SAMPLE_STEP]


def locality(samples: jax.Array) -> jax.Array:
    """Returns 1 where curves may vary across the image, and 0 if lit flat areas would show it."""
    return 1 - _fade(jnp.mean(_is_flat(samples) * (samples > 0)), *_GLOBAL_FADE)


def screen_share(samples: jax.Array) -> jax.Array:
    """Returns 1 for a screen, whose lit pixels are mostly flat, and 0 for a photo."""
    lit = samples > 0
    return _fade(jnp.sum(_is_flat(samples) * lit) / (lit.sum() + 1), *_SCREEN_FADE)


def _is_flat(samples: jax.Array) -> jax.Array:
    """Marks samples that equal four neighbours: around them, or in a line as on a gradient."""
    height, width = samples.shape
    around = jnp.pad(samples, 2, mode="edge")

    def change(down: int, across: int) -> jax.Array:
        before, after = (around[2 + s * down :, 2 + s * across :][:height, :width] for s in (-1, 1))
        return jnp.abs(before - samples) + jnp.abs(after - samples)

    vertical, horizontal = change(1, 0), change(0, 1)
    in_line = jnp.minimum(vertical + change(2, 0), horizontal + change(0, 2))
    return (jnp.minimum(vertical + horizontal, in_line) <= 1e-5 * samples).astype(jnp.float32)


def _fade(value: jax.Array, start: float, end: float) -> jax.Array:
    share = jnp.clip((value - start) / (end - start), 0.0, 1.0)
    return share * share * (3 - 2 * share)
