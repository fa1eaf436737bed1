"""The bilateral grid (Chen, Paris and Durand 2007): splat, blur and slice."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import left_product, look_up, lower_neighbour, tent

# Variances, in cells squared, that splatting and slicing add to the blur's.
_BOX_VARIANCE, _TENT_VARIANCE = 1 / 12, 1 / 6
# Up to this many nodes a row, products are as fast as look-ups on a CPU, and suit accelerators.
_MOST_DENSE_NODES = 160


def bilateral_filter(image: ArrayLike, *, sigma_space: float, sigma_range: float) -> jax.Array:
    """Smooths a `(height, width)` image in [0, 1] within its edges, in time linear in its size."""
    image = jnp.asarray(image, jnp.float32)
    cell, levels = max(round(sigma_space / 2), 1), math.ceil(2 / sigma_range) + 1
    grid = splat(jnp.stack([image, jnp.ones_like(image)]), image, cell=cell, levels=levels)
    grid = blur(grid, sigma_cells=sigma_space / cell, sigma_range=sigma_range)
    rows, columns = ((jnp.arange(side) + 0.5) / cell for side in image.shape)
    total, weight = slice_at(grid, image, rows, columns)
    return total / weight


def splat(planes: jax.Array, guide: jax.Array, *, cell: int, levels: int) -> jax.Array:
    """Sums `(channels, height, width)` planes into their cells and two nearest levels."""
    height, width = guide.shape
    columns = -(-width // cell)
    block = min(columns, 32)  # Columns are pooled by a product, in blocks to keep it linear.
    padding = [(0, 0), (0, -height % cell), (0, -width % (block * cell))]
    planes, guide = jnp.pad(planes, padding), jnp.pad(guide, padding[1:])
    position = jnp.clip(guide, 0.0, 1.0) * (levels - 1)
    # A product with every level, where a scatter would be serial and would not export.
    rows = (planes[:, None, i::cell] * tent(position[i::cell], levels) for i in range(cell))
    by_row = functools.reduce(jnp.add, rows)
    pooling = np.eye(block, dtype=np.float32).repeat(cell, axis=0)
    grid = jnp.matmul(by_row.reshape(-1, block * cell), pooling, precision="highest")
    return grid.reshape(*by_row.shape[:-1], -1)[..., :columns]


def blur(grid: jax.Array, *, sigma_cells: float, sigma_range: float) -> jax.Array:
    """Blurs so that splat, blur and slice together have these standard deviations."""
    channels, levels, rows, columns = grid.shape
    in_space = sigma_cells**2 - _BOX_VARIANCE - _TENT_VARIANCE
    in_range = (sigma_range * (levels - 1)) ** 2 - 2 * _TENT_VARIANCE
    grid = jnp.matmul(grid, _gaussian(columns, in_space), precision="highest")
    grid = left_product(_gaussian(rows, in_space), grid.reshape(-1, rows, columns))
    grid = left_product(_gaussian(levels, in_range), grid.reshape(channels, levels, -1))
    return grid.reshape(channels, levels, rows, columns)


def slice_at(grid: jax.Array, guide: jax.Array, rows: jax.Array, columns: jax.Array) -> jax.Array:
    """Interpolates a grid trilinearly, giving `(channels, height, width)`.

    Args:
      grid: at least two levels.
      guide: `(height, width)` in [0, 1].
      rows: `(height,)` positions in cells from the grid's top edge; the first centre is at 0.5.
      columns: `(width,)` positions from its left edge.
    """
    _, levels, grid_rows, grid_columns = grid.shape
    if levels * grid_columns <= _MOST_DENSE_NODES:
        vertical = fusion_barrier(tent(jnp.clip(rows - 0.5, 0.0, grid_rows - 1.0), grid_rows).T)
        across = tent(jnp.clip(columns - 0.5, 0.0, grid_columns - 1.0), grid_columns)
        by_row = left_product(vertical, grid.reshape(-1, grid_rows, grid_columns))
        planes = jnp.matmul(by_row, across, precision="highest").reshape(-1, levels, *guide.shape)
        shares = tent(jnp.clip(guide, 0.0, 1.0) * (levels - 1), levels)
        return functools.reduce(jnp.add, (planes[:, k] * shares[k] for k in range(levels)))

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

        def in_column(entry: jax.Array) -> jax.Array:
            low, high = (look_up(table, entry + step) for step in (0, grid_columns))
            return low + upward * (high - low)

        first = in_column(corner)
        return first + rightward * (in_column(corner + next_column) - first)

    return jnp.stack([slice_channel(channel) for channel in grid])


def _gaussian(count: int, variance: float) -> np.ndarray:
    distance = np.subtract.outer(np.arange(count), np.arange(count))
    weights = np.exp(-0.5 * distance**2 / max(variance, 1e-6))
    return np.where(weights > 1e-12, weights, 0).astype(np.float32)
