"""ColorVideoVDP for still images, in just-objectionable differences (JOD)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.arrays import as_nits
from lowpowar_jax._src.light.side_inputs import checked_importance
from lowpowar_jax._src.metrics.vision import comparing, contrasts, pooling
from lowpowar_jax._src.metrics.vision.comparing import Reference


@entry.with_default_settings
def jod(
    test: ArrayLike,
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
) -> jax.Array:
    """Returns an image's quality in just-objectionable differences (Mantiuk et al. 2024).

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m². `Display.emitted_nits` gives them.
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      importance: `(h, w)` weights from 0 up, which say how much a difference counts at each place.
        They are stretched over the image, and only their ratios count.

    Returns:
      A scalar: 10 for no visible difference, and 1 less when 75% of people would prefer the
      reference.

    Raises:
      InputError: if the shapes differ, or an image holds integers. Outside `jit`, an image with
        no value above 1 gives a warning, since it is probably not in cd/m².

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> round(float(jod(reference, reference)), 2), bool(jod(reference + 50, reference) < 10)
      (10.0, True)
    """
    test, reference = as_nits(test=test, reference=reference)
    return 10 - unchecked_loss(test, reference, pixels_per_degree, checked_importance(importance))


@entry.with_default_settings
def loss(
    test: ArrayLike,
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
) -> jax.Array:
    """Returns 10 - `jod`, to be minimised. It can be differentiated in reverse mode.

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m².
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      importance: as for `jod`.

    Returns:
      A scalar in JOD, which is 0 for no visible difference.

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> bool(loss(reference + 5, reference) < loss(reference + 50, reference))
      True
    """
    test, reference = as_nits(test=test, reference=reference)
    return unchecked_loss(test, reference, pixels_per_degree, checked_importance(importance))


def unchecked_loss(
    test: jax.Array,
    reference: jax.Array,
    pixels_per_degree: float,
    importance: jax.Array | None = None,
) -> jax.Array:
    """Is `loss`, for float32 that is known to be light."""
    prepared = _prepared(reference, pixels_per_degree, 0)
    return _pooled(prepared, pooling.band_weights(prepared, importance), _checked(test, prepared))


@entry.with_default_settings
def against(
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    halvings: int = 0,
    *,
    importance: ArrayLike | None = None,
) -> Callable[[ArrayLike], jax.Array]:
    """Returns `loss` as a function of the test image, with the reference's share done once.

    The function is a pytree, so it can be passed into and out of `jax.jit`.

    Args:
      reference: `(height, width, 3)` floats, linear sRGB in cd/m².
      pixels_per_degree: of the full-size image.
      halvings: how often both images have been through the pyramid's reduction already. The bands
        that went with it are left out, and the others keep their frequencies.
      importance: as for `jod`.

    Returns:
      A function from a test image of the same shape to its scalar `loss`.

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> loss_of = against(reference)
      >>> bool(loss_of(reference + 50) == loss(reference + 50, reference))
      True
    """
    (reference,) = as_nits(reference=reference)
    return weighted_against(reference, pixels_per_degree, halvings, checked_importance(importance))


def weighted_against(
    reference: jax.Array,
    pixels_per_degree: float,
    halvings: int,
    importance: jax.Array | None,
    coverage: pooling.Coverage = None,
) -> Callable[[ArrayLike], jax.Array]:
    """Is `against` for checked arrays, and also takes weights on the rows and the columns."""
    prepared = _prepared(reference.astype(jnp.float32), pixels_per_degree, halvings)
    return jax.tree_util.Partial(
        _loss, prepared, pooling.band_weights(prepared, importance, coverage)
    )


@entry.with_default_settings
def heat_map(test: ArrayLike, reference: ArrayLike, pixels_per_degree: float = 97.2) -> jax.Array:
    """Returns where the difference between two images is visible.

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m².
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.

    Returns:
      The `(height, width)` visible difference at each pixel, in JOD below 10.

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> heat_map(reference + 50, reference).shape
      (2, 3)
    """
    test, reference = as_nits(test=test, reference=reference)
    prepared = _prepared(reference, pixels_per_degree, 0)
    return _heat_map(prepared, _checked(test, prepared))


def _prepared(reference: jax.Array, pixels_per_degree: float, halvings: int) -> Reference:
    shape = entry.numbers(reference, "reference", entry.IMAGE).shape
    return _prepare(reference, contrasts.frequencies(shape, pixels_per_degree, halvings), halvings)


def _checked(test: jax.Array, reference: Reference) -> jax.Array:
    shape = (*reference.responses[0].shape[1::2], 3)
    if test.shape != shape:
        raise InputError(f"test has shape {test.shape} but reference has {shape}")
    return test


@entry.with_default_settings
def _loss(reference: Reference, weights: pooling.Weights, test: ArrayLike) -> jax.Array:
    (test,) = as_nits(test=test)
    return _pooled(reference, weights, _checked(test, reference))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _prepare(reference: jax.Array, frequencies: tuple[float, ...], halvings: int) -> Reference:
    return comparing.prepare(contrasts.opponent(reference), frequencies, halvings)


@jax.jit
def _pooled(reference: Reference, weights: pooling.Weights, test: jax.Array) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.image_loss(pooling.energies(differences, weights))


@jax.jit
def _heat_map(reference: Reference, test: jax.Array) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.jod_drop(pooling.by_pixel(differences))
