"""Test and reference images as the metrics take them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import arrays, coding
from lowpowar_jax._src.light.display import Display, panel_of

Pair = tuple[jax.Array, jax.Array]  # Test, then reference.

# The perceptual quantiser, SMPTE ST 2084.
_PQ_PEAK_NITS = 10_000.0
_M1, _M2 = 2610 / 16384, 2523 / 32
_C2, _C3 = 2413 / 128, 2392 / 128
_C1 = _C3 - _C2 + 1


@jax.jit
def as_seen(
    test: ArrayLike, reference: ArrayLike, background_nits: ArrayLike, display: Display
) -> Pair:
    """Returns stored pixels in cd/m²: the test over the background, the reference in the dark."""
    seen = display.perceived_nits(visible_rgb(test, display), background_nits)
    return seen, display.emitted_nits(visible_rgb(reference, display))


def visible_rgb(image: ArrayLike, display: Display) -> jax.Array:
    """Returns the linear RGB that is scored. On a monochrome panel it is grey."""
    planes = panel_of(display).visible(jnp.unstack(coding.decode(image), axis=-1))
    return jnp.stack(list(planes), -1)


def visible_codes(image: np.ndarray, display: Display) -> np.ndarray:
    """Returns the same as uint8 sRGB, on the host."""
    planes = panel_of(display).visible(list(np.moveaxis(coding.decode_on_host(image), -1, 0)))
    return coding.encode_on_host(np.stack(planes, -1))


def checked(
    metric: str, test: ArrayLike, reference: ArrayLike, smallest_side: int
) -> tuple[jax.Array, jax.Array]:
    """Returns both as arrays, if they are RGB images of one size that `metric` can take."""
    test = jnp.asarray(arrays.detached(test, "test"))
    reference = jnp.asarray(arrays.detached(reference, "reference"))
    shape = test.shape
    if shape != reference.shape or shape[2:] != (3,) or min(shape[:2]) < smallest_side:
        raise InputError(
            f"{metric} needs two RGB images of one size, at least {smallest_side} pixels a side, "
            f"not {shape} and {reference.shape}"
        )
    return test, reference


def pq_encode(nits: ArrayLike) -> jax.Array:
    """Encodes 0 to 10,000 cd/m² as 0 to 1, clipping outside that range."""
    # The curve is vertical at zero; the floor keeps its gradient finite.
    power = jnp.clip(jnp.asarray(nits) / _PQ_PEAK_NITS, 1e-20, 1.0) ** _M1
    return ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2
