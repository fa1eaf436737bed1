"""Maps that lie over an image, at any resolution: what matters in it, and what reaches the eye."""

import math

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.light.arrays import detached


def checked_importance(
    importance: ArrayLike | None, name: str = "importance", *other_shapes: entry.Shape
) -> jax.Array | None:
    """Returns `(height, width)` float32 weights. Their values are checked only outside `jit`."""
    if importance is None:
        return None
    values = detached(importance, name)
    weights = entry.numbers(values, name, entry.PLANE, *other_shapes)
    _require_some_and_none_negative(values, name)
    return weights.astype(jnp.float32)


def checked_optics(
    optics: ArrayLike | None, name: str = "optics", *other_shapes: entry.Shape
) -> jax.Array | None:
    """Returns `(height, width, 3)` float32 shares of the panel's light."""
    if optics is None:
        return None
    values = detached(optics, name)
    shares = entry.fractions(values, name, entry.PLANE, entry.IMAGE, *other_shapes)
    _require_some_and_none_negative(values, name)
    return jnp.asarray(jnp.dstack(3 * [shares]) if shares.ndim == 2 else shares, jnp.float32)


def stretch(planes: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Resamples the first two axes to those of an image of this shape."""
    return jax.image.resize(planes, (*shape[:2], *planes.shape[2:]), "linear")


def halve(planes: jax.Array) -> jax.Array:
    """Is `pyramid.reduce`, but even `(count, h, w)` planes stay even up to their edges."""
    reduced = pyramid.reduce(jnp.concatenate([planes, jnp.ones_like(planes[:1])]))
    return reduced[:-1] / reduced[-1:]


def _require_some_and_none_negative(values: jax.Array, name: str) -> None:
    low, high = entry.extremes(values) or (0, 1)
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"{name} has NaN or infinite values")
    if low < 0:
        raise InputError(f"{name} must not be negative, but goes down to {low:g}")
    if high == 0:
        raise InputError(f"{name} is zero everywhere")
