"""ColorVideoVDP for still images, in just-objectionable differences (JOD)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.arrays import as_nits
from lowpowar_jax._src.light.side_inputs import checked_importance
from lowpowar_jax._src.metrics.vision import calibration, comparing, contrasts, pooling
from lowpowar_jax._src.metrics.vision.calibration import DEFAULT, Version
from lowpowar_jax._src.metrics.vision.comparing import Model, Reference


@entry.with_default_settings
def jod(
    test: ArrayLike,
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
    version: Version = DEFAULT,
) -> jax.Array:
    """Returns an image's quality in just-objectionable differences (Mantiuk et al. 2024).

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m². `Display.emitted_nits` gives them.
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      importance: `(h, w)` weights from 0 up, which say how much a difference counts at each place.
        They are stretched over the image, and only their ratios count.
      version: `"0.5.7"`, `"tm"`, `"0.6.0-dev"` or the path of a cvvdp_parameters.json, static under
        `jit`. Unlike the first, the other two see dimming.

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
    return 10 - loss(test, reference, pixels_per_degree, importance=importance, version=version)


@entry.with_default_settings
def loss(
    test: ArrayLike,
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
    version: Version = DEFAULT,
) -> jax.Array:
    """Returns 10 - `jod`, to be minimised. It can be differentiated in reverse mode.

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m².
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      importance: as for `jod`.
      version: as for `jod`.

    Returns:
      A scalar in JOD, which is 0 for no visible difference.

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> bool(loss(reference + 5, reference) < loss(reference + 50, reference))
      True
    """
    test, reference = as_nits(test=test, reference=reference)
    model = model_for(reference, pixels_per_degree, version)
    return unchecked_loss(test, reference, model, checked_importance(importance))


def unchecked_loss(
    test: jax.Array, reference: jax.Array, model: Model, importance: jax.Array | None = None
) -> jax.Array:
    """Is `loss`, for float32 that is known to be light."""
    prepared = _prepare(reference, model)
    return _pooled(prepared, pooling.band_weights(prepared, importance), _checked(test, prepared))


@entry.with_default_settings
def against(
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    halvings: int = 0,
    *,
    importance: ArrayLike | None = None,
    version: Version = DEFAULT,
) -> Callable[[ArrayLike], jax.Array]:
    """Returns `loss` as a function of the test image, with the reference's share done once.

    The function is a pytree, so it can be passed into and out of `jax.jit`.

    Args:
      reference: `(height, width, 3)` floats, linear sRGB in cd/m².
      pixels_per_degree: of the full-size image.
      halvings: how often both images have been through the pyramid's reduction already. The bands
        that went with it are left out, and the others keep their frequencies.
      importance: as for `jod`.
      version: as for `jod`.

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
    mask = checked_importance(importance)
    return weighted_against(reference, pixels_per_degree, halvings, mask, version=version)


def weighted_against(
    reference: jax.Array,
    pixels_per_degree: float,
    halvings: int,
    importance: jax.Array | None,
    coverage: pooling.Coverage = None,
    version: Version = DEFAULT,
) -> Callable[[ArrayLike], jax.Array]:
    """Is `against` for checked arrays, and also takes weights on the rows and the columns."""
    model = model_for(reference, pixels_per_degree, version, halvings)
    prepared = _prepare(reference.astype(jnp.float32), model)
    weights = pooling.band_weights(prepared, importance, coverage)
    return jax.tree_util.Partial(_loss, prepared, weights)


@entry.with_default_settings
def heat_map(
    test: ArrayLike,
    reference: ArrayLike,
    pixels_per_degree: float = 97.2,
    *,
    version: Version = DEFAULT,
) -> jax.Array:
    """Returns where the difference between two images is visible.

    Args:
      test: `(height, width, 3)` floats, linear sRGB in cd/m².
      reference: the same, for the image to compare with.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      version: as for `jod`.

    Returns:
      The `(height, width)` visible difference at each pixel, in JOD below 10.

    Example:
      >>> import numpy as np
      >>> reference = np.linspace(1.0, 200.0, 18).reshape(2, 3, 3)
      >>> heat_map(reference + 50, reference).shape
      (2, 3)
    """
    test, reference = as_nits(test=test, reference=reference)
    prepared = _prepare(reference, model_for(reference, pixels_per_degree, version))
    return _heat_map(prepared, _checked(test, prepared))


def model_for(
    reference: jax.Array, pixels_per_degree: float, version: Version, halvings: int = 0
) -> Model:
    shape = entry.numbers(reference, "reference", entry.IMAGE).shape
    frequencies = contrasts.frequencies(shape, pixels_per_degree, halvings)
    return Model(calibration.load(version), frequencies, halvings)


def _checked(test: jax.Array, reference: Reference) -> jax.Array:
    shape = (*reference.responses[0].shape[1::2], 3)
    if test.shape != shape:
        raise InputError(f"test has shape {test.shape} but reference has {shape}")
    return test


@entry.with_default_settings
def _loss(reference: Reference, weights: pooling.Weights, test: ArrayLike) -> jax.Array:
    (test,) = as_nits(test=test)
    return _pooled(reference, weights, _checked(test, reference))


@jax.jit
def _prepare(reference: jax.Array, model: Model) -> Reference:
    return comparing.prepare(contrasts.opponent(reference), model)


@jax.jit
def _pooled(reference: Reference, weights: pooling.Weights, test: jax.Array) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.image_loss(pooling.energies(differences, weights), reference.model.calibration)


@jax.jit
def _heat_map(reference: Reference, test: jax.Array) -> jax.Array:
    differences = comparing.compare(reference, contrasts.opponent(test))
    return pooling.jod_drop(
        pooling.by_pixel(differences, reference.model), reference.model.calibration
    )
