"""Test and reference images as the metrics take them."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display

Pair = tuple[jax.Array, jax.Array]  # Test, then reference.


@functools.partial(jax.jit, static_argnames="display")
def as_seen(
    test: ArrayLike, reference: ArrayLike, background_nits: float, display: Display
) -> Pair:
    """Returns stored pixels in cd/m²: the test over the background, the reference in the dark."""
    seen = display.perceived_nits(coding.decode(test), background_nits)
    return seen, display.emitted_nits(coding.decode(reference))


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
