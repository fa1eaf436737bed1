"""ColorVideoVDP for still images, in just-objectionable differences (JOD)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.metrics.vision import comparing, contrasts, pooling
from lowpowar_jax._src.metrics.vision.comparing import Reference


def jod(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns quality in JOD: 10 for no visible difference, and 1 less when 75% would object."""
    return 10 - loss(test, reference, pixels_per_degree)


def loss(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns 10 - JOD."""
    return against(reference, pixels_per_degree)(test)


def against(
    reference: ArrayLike, pixels_per_degree: float = 97.2, halvings: int = 0
) -> Callable[[ArrayLike], jax.Array]:
    """Returns `loss` as a function of the test image, with the reference's share done once.

    The function is a pytree, so it can be passed into and out of `jax.jit`.

    Args:
      reference: the image to compare with.
      pixels_per_degree: of the full-size image.
      halvings: how often both images have been through the pyramid's reduction already. The bands
        that went with it are left out, and the others keep their frequencies.
    """
    return jax.tree_util.Partial(_loss, _prepared(reference, pixels_per_degree, halvings))


def against_part(
    coverage: pooling.Coverage, reference: ArrayLike, pixels_per_degree: float, halvings: int
) -> Callable[[jax.Array], jax.Array]:
    """Is `against`, with weights on the rows and the columns."""
    prepared = _prepared(reference, pixels_per_degree, halvings)
    return functools.partial(_pooled, prepared, coverage=coverage)


def heat_map(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns the `(height, width)` visible difference at each pixel, in JOD below 10."""
    prepared = _prepared(reference, pixels_per_degree, 0)
    return _heat_map(prepared, _checked(test, prepared))


def _prepared(reference: ArrayLike, pixels_per_degree: float, halvings: int) -> Reference:
    reference = jnp.asarray(reference, jnp.float32)
    shape = reference.shape
    if len(shape) != 3 or shape[-1] != 3 or 0 in shape:
        raise InputError(f"reference must have shape (height, width, 3), not {shape}")
    return _prepare(reference, contrasts.frequencies(shape, pixels_per_degree, halvings), halvings)


def _checked(test: ArrayLike, reference: Reference) -> jax.Array:
    test = jnp.asarray(test, jnp.float32)
    shape = (*reference.responses[0].shape[1::2], 3)
    if test.shape != shape:
        raise InputError(f"test has shape {test.shape} but reference has {shape}")
    return test


def _loss(reference: Reference, test: ArrayLike) -> jax.Array:
    return _pooled(reference, _checked(test, reference))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _prepare(reference: jax.Array, frequencies: tuple[float, ...], halvings: int) -> Reference:
    return comparing.prepare(contrasts.opponent(reference), frequencies, halvings)


@jax.jit
def _pooled(reference: Reference, test: jax.Array, coverage: pooling.Coverage = None) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.image_loss(pooling.energies(differences, coverage))


@jax.jit
def _heat_map(reference: Reference, test: jax.Array) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.jod_drop(pooling.by_pixel(differences))
