"""The input check that the learnt metrics share."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError


def checked(
    metric: str, test: ArrayLike, reference: ArrayLike, smallest_side: int
) -> tuple[jax.Array, jax.Array]:
    """Returns both as arrays, if they are RGB images of one size that `metric` can take."""
    test, reference = jnp.asarray(test), jnp.asarray(reference)
    shape = test.shape
    if shape != reference.shape or shape[2:] != (3,) or min(shape[:2]) < smallest_side:
        raise InputError(
            f"{metric} needs two RGB images of one size, at least {smallest_side} pixels a side, "
            f"not {shape} and {reference.shape}"
        )
    return test, reference
