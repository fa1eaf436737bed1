"""The base layer of equation 3: a bilateral filter of luminance."""

import dataclasses
import math

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters import bilateral

# The grid is built from every fourth row and column.
SAMPLE_STEP = 4

# Shares of flat pixels in a neighbourhood between which its detail layer fades out.
_FLAT_FADE = (0.05, 0.3)
# Shares of flat pixels in the image between which it passes from local curves to one curve.
_GLOBAL_FADE = (0.003, 0.02)
# Shares of the lit pixels between which it passes from a photo to a screen.
_SCREEN_FADE = (0.05, 0.45)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Decomposition:
    """Splits luminance into base and detail.

    Attributes:
      sigma_space: in pixels. With the paper's 15, a detail weight coarsens skin.
      sigma_range: on the filter's axis, which runs from 0 to 1.
      perceptual: filter the square root of luminance. On linear luminance, as in the paper, every
        edge darker than code 69 counts as detail, and dark interfaces get halos.
      protect_flat: leave no detail where like pixels nearby are flat, so that a weight on the
        detail cannot ring there.
    """

    sigma_space: float = 40.0
    sigma_range: float = 0.2
    perceptual: bool = True
    protect_flat: bool = True


def _cell(split: Decomposition) -> int:
    """The side of the grid's cells, in pixels."""
    return SAMPLE_STEP * max(round(0.8 * split.sigma_space / SAMPLE_STEP), 1)


def base_grid(split: Decomposition, samples: jax.Array) -> jax.Array:
    """Returns the base level and the share of detail kept, from `sample(luminance)`."""
    level = _to_level(split, samples)
    levels = math.ceil(1 / split.sigma_range) + 1
    planes = jnp.stack([jnp.ones_like(level), level, _is_flat(samples)])
    grid = bilateral.splat(planes, level, cell=_cell(split) // SAMPLE_STEP, levels=levels)
    weight, total, flat = bilateral.blur(
        grid, sigma_cells=split.sigma_space / _cell(split), sigma_range=split.sigma_range
    )
    # A pixel that the samples missed is its own neighbourhood, as in the exact filter.
    own = jnp.linspace(0.0, 1.0, levels)[:, None, None]
    own_weight = 0.25
    weight += own_weight
    kept = 1 - split.protect_flat * _fade(flat / weight, *_FLAT_FADE)
    return jnp.stack([(total + own_weight * own) / weight, kept])


def base_at(
    split: Decomposition, grid: jax.Array, luminance: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    """Returns the base luminance of the pixels whose centres are at `rows` and `columns`."""
    level = _to_level(split, luminance)
    return blend(
        split, level, *bilateral.slice_at(grid, level, rows / _cell(split), columns / _cell(split))
    )


def blend(split: Decomposition, level: jax.Array, smooth: jax.Array, kept: jax.Array) -> jax.Array:
    """Returns base luminance, from a pixel's level and the grid's two values there."""
    base = level + kept * (smooth - level)
    return base * base if split.perceptual else base


def _to_level(split: Decomposition, luminance: jax.Array) -> jax.Array:
    """Returns the position on the filter's axis."""
    return root(luminance) if split.perceptual else luminance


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


def flatness(samples: jax.Array) -> jax.Array:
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
