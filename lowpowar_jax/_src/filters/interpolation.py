"""Table look-ups and linear interpolation, in the forms that XLA runs fastest."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


def look_up(table: ArrayLike, index: jax.Array) -> jax.Array:
    """Returns `table[index]`, without checking the bounds."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def lower_neighbour(position: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Returns the node below each position, and the interpolation weight of the node above."""
    position = jnp.clip(position, 0.0, count - 1.0)
    lower = jnp.minimum(jnp.floor(position), max(count - 2.0, 0.0))
    return lower.astype(jnp.int32), position - lower


def tent(position: jax.Array, count: int) -> jax.Array:
    """Returns linear interpolation weights for nodes 0 to `count - 1`, on a new first axis."""
    nodes = np.arange(count, dtype=np.float32).reshape(-1, *[1] * position.ndim)
    return jnp.maximum(1 - jnp.abs(position - nodes), 0.0)


def left_product(matrix: ArrayLike, stack: jax.Array) -> jax.Array:
    """Returns `(n, i, k)` products of one `(i, j)` matrix with a `(n, j, k)` stack."""
    # One matrix an item, or XLA transposes the stack before and after.
    matrices = jnp.broadcast_to(matrix, (len(stack), *jnp.shape(matrix)))
    return jnp.matmul(matrices, stack, precision="highest")


def ramp(value: ArrayLike, start: float, end: float) -> jax.Array:
    """Rises in a straight line from 0 at `start` to 1 at `end`, which may be the lower."""
    return jnp.clip((jnp.asarray(value) - start) / (end - start), 0.0, 1.0)


def smooth_step(value: ArrayLike, start: float, end: float) -> jax.Array:
    """Does the same with no corners."""
    share = ramp(value, start, end)
    return share * share * (3 - 2 * share)
