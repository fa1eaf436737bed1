"""The bilateral grid (Chen, Paris and Durand 2007): splat, blur and slice."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import left_product, look_up, lower_neighbour, tent

# Variances, in cells squared, that splatting and slicing add to the blur's.
_BOX_VARIANCE, _TENT_VARIANCE = 1 / 12, 1 / 6
# Up to this many nodes a row, products are as fast as look-ups on a CPU.
_MOST_DENSE_NODES = 160
_GRID = ("channels", "levels", "rows", "columns")
_BLOCK_CELLS = 32  # Columns are pooled by a product, in blocks to keep its cost linear.


@entry.with_default_settings
def bilateral_filter(image: ArrayLike, *, sigma_space: float, sigma_range: float) -> jax.Array:
    """Smooths an image within its edges (B of equation 3), in time linear in its size.

    Args:
      image: `(height, width)` from 0 to 1.
      sigma_space: of the spatial Gaussian, in pixels.
      sigma_range: of the range Gaussian, in the image's unit.

    Returns:
      The `(height, width)` base layer.

    Example:
        >>> base = bilateral_filter([[0.09, 0.11, 0.89, 0.91]], sigma_space=4, sigma_range=0.1)
        >>> [round(value, 2) for value in base[0].tolist()]
        [0.1, 0.1, 0.9, 0.9]
    """
    image = entry.fractions(image, "image", entry.PLANE).astype(jnp.float32)
    if not (sigma_space > 0 and sigma_range > 0):
        raise InputError(f"both sigmas must be above 0, not {sigma_space} and {sigma_range}")
    cell, levels = max(round(sigma_space / 2), 1), math.ceil(2 / sigma_range) + 1
    grid = splat(jnp.stack([image, jnp.ones_like(image)]), image, cell=cell, levels=levels)
    grid = blur(grid, sigma_cells=sigma_space / cell, sigma_range=sigma_range)
    rows, columns = ((jnp.arange(side) + 0.5) / cell for side in image.shape)
    total, weight = slice_at(grid, image, rows, columns)
    return total / weight


@entry.with_default_settings
def splat(planes: jax.Array, guide: jax.Array, *, cell: int, levels: int) -> jax.Array:
    """Adds each pixel to its cell, shared between the two levels nearest to its guide.

    Args:
      planes: `(channels, height, width)` values. Include a plane of ones to count the pixels.
      guide: `(height, width)` from 0 to 1.
      cell: the side of a cell, in pixels.
      levels: how many values of the guide the grid samples.

    Returns:
      A `(channels, levels, ceil(height / cell), ceil(width / cell))` grid of sums.

    Example:
        >>> splat(jnp.ones((1, 2, 2)), jnp.full((2, 2), 0.25), cell=2, levels=2).tolist()
        [[[[3.0]], [[1.0]]]]
    """
    guide = entry.fractions(guide, "guide", entry.PLANE)
    planes = entry.numbers(planes, "planes", ("channels", *guide.shape))
    if cell < 1 or levels < 1:
        raise InputError(f"cell and levels must be 1 or more, not {cell} and {levels}")
    height, width = guide.shape
    columns = -(-width // cell)
    block = min(columns, _BLOCK_CELLS)
    padding = [(0, 0), (0, -height % cell), (0, -width % (block * cell))]
    planes, guide = jnp.pad(planes, padding), jnp.pad(guide, padding[1:])
    position = jnp.clip(guide, 0.0, 1.0) * (levels - 1)
    # A product with every level, where a scatter would be serial and would not export.
    rows = (planes[:, None, i::cell] * tent(position[i::cell], levels) for i in range(cell))
    by_row = functools.reduce(jnp.add, rows)
    pooling = np.eye(block, dtype=np.float32).repeat(cell, axis=0)
    grid = jnp.matmul(by_row.reshape(-1, block * cell), pooling, precision="highest")
    return grid.reshape(*by_row.shape[:-1], -1)[..., :columns]


@entry.with_default_settings
def blur(grid: jax.Array, *, sigma_cells: float, sigma_range: float) -> jax.Array:
    """Blurs a grid, so that splat, blur and slice together have these standard deviations.

    Args:
      grid: `(channels, levels, rows, columns)`.
      sigma_cells: in space, in cells.
      sigma_range: along the levels, in the guide's unit.

    Returns:
      A grid of the same shape. The kernel's peak is 1, so divide by a blurred count of pixels.

    Example:
        >>> grid = blur(jnp.array([[[[0.0, 1.0, 0.0]]]]), sigma_cells=1.0, sigma_range=0.1)
        >>> [round(value, 2) for value in grid.ravel().tolist()]
        [0.51, 1.0, 0.51]
    """
    channels, levels, rows, columns = entry.numbers(grid, "grid", _GRID).shape
    in_space = sigma_cells**2 - _BOX_VARIANCE - _TENT_VARIANCE
    in_range = (sigma_range * (levels - 1)) ** 2 - 2 * _TENT_VARIANCE
    grid = jnp.matmul(grid, _gaussian(columns, in_space), precision="highest")
    grid = left_product(_gaussian(rows, in_space), grid.reshape(-1, rows, columns))
    grid = left_product(_gaussian(levels, in_range), grid.reshape(channels, levels, -1))
    return grid.reshape(channels, levels, rows, columns)


@entry.with_default_settings
def slice_at(grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    """Interpolates a grid trilinearly, at each pixel's position and guide.

    Args:
      grid: `(channels, levels, rows, columns)`, with at least two levels.
      guide: `(height, width)` from 0 to 1.
      rows: `(height,)` positions in cells from the grid's top edge; the first centre is at 0.5.
      columns: `(width,)` positions from its left edge.

    Returns:
      `(channels, height, width)` values.

    Example:
        >>> grid, centre = jnp.array([[[[10.0]], [[20.0]]]]), jnp.array([0.5])
        >>> slice_at(grid, jnp.array([[0.25]]), centre, centre).tolist()
        [[[12.5]]]
    """
    grid, guide = entry.numbers(grid, "grid", _GRID), entry.fractions(guide, "guide", entry.PLANE)
    rows = entry.numbers(rows, "rows", guide.shape[:1])
    columns = entry.numbers(columns, "columns", guide.shape[1:])
    _, levels, _, grid_columns = grid.shape
    usual = _slice_by_planes if levels * grid_columns <= _MOST_DENSE_NODES else _slice_by_look_ups
    operands = grid, guide, rows, columns
    return jax.lax.platform_dependent(*operands, tpu=_slice_by_products, default=usual)


def _slice_by_products(
    grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    """A TPU is slow to gather, but sums over the levels as it multiplies, and stores none."""
    down, across, shares = _tents(grid, guide, rows, columns)
    by_row = jnp.einsum("clij,iy->clyj", grid, down, precision="highest")
    return (jnp.matmul(by_row, across, precision="highest") * shares).sum(1)


def _slice_by_planes(
    grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    down, across, shares = _tents(grid, guide, rows, columns)
    by_row = left_product(fusion_barrier(down.T), grid.reshape(-1, *grid.shape[2:]))
    planes = jnp.matmul(by_row, across, precision="highest").reshape(-1, *shares.shape)
    return functools.reduce(jnp.add, (planes[:, k] * shares[k] for k in range(len(shares))))


def _tents(
    grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array
) -> list[jax.Array]:
    """Returns the interpolation weights of the grid's rows, columns and levels."""
    _, levels, grid_rows, grid_columns = grid.shape
    axes = (rows - 0.5, grid_rows), (columns - 0.5, grid_columns), (guide * (levels - 1), levels)
    return [tent(jnp.clip(position, 0.0, count - 1.0), count) for position, count in axes]


def _slice_by_look_ups(
    grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array
) -> jax.Array:
    _, levels, grid_rows, grid_columns = grid.shape
    top, downward = map(fusion_barrier, lower_neighbour(rows - 0.5, grid_rows))
    left, rightward = map(fusion_barrier, lower_neighbour(columns - 0.5, grid_columns))
    level, upward = lower_neighbour(guide * (levels - 1), levels)
    corner = fusion_barrier((jnp.arange(len(rows))[:, None] * levels + level) * grid_columns + left)
    next_column = min(grid_columns - 1, 1)

    def slice_channel(channel: jax.Array) -> jax.Array:
        # Whole rows are interpolated first, which leaves four look-ups a pixel instead of eight.
        by_row = fusion_barrier(channel.transpose(1, 0, 2).reshape(grid_rows, -1))
        above, below = (look_up(by_row, top + step) for step in (0, min(grid_rows - 1, 1)))
        table = fusion_barrier(above + downward[:, None] * (below - above)).ravel()

        def in_column(index: jax.Array) -> jax.Array:
            low, high = (look_up(table, index + step) for step in (0, grid_columns))
            return low + upward * (high - low)

        first = in_column(corner)
        return first + rightward * (in_column(corner + next_column) - first)

    return jnp.stack([slice_channel(channel) for channel in grid])


def _gaussian(count: int, variance: float) -> np.ndarray:
    distance = np.subtract.outer(np.arange(count), np.arange(count))
    weights = np.exp(-0.5 * distance**2 / max(variance, 1e-6))
    return np.where(weights > 1e-12, weights, 0).astype(np.float32)
