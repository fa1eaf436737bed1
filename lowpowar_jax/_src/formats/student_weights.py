"""Loads and stores the student's weights."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import jax

from lowpowar_jax._src.formats import weights as weights_file
from lowpowar_jax._src.released.student import config_for
from lowpowar_jax._src.student.weights import Config, Weights, require_weights

_KIND = "student"
_SHIPPED = Path(__file__).parent / "assets" / "student.npz"


def load_weights(path: str | os.PathLike[str] | None = None) -> Weights:
    """Loads the student's weights.

    Args:
      path: a `weights.npz` that training wrote. None gives the shipped weights.

    Returns:
      A pytree for `tone_map`, `student.apply` and `video.update`.

    Raises:
      InputError: names the file, if it is damaged or holds another kind of model.

    Example:
        >>> isinstance(load_weights(), Weights)
        True
    """
    return _shipped() if path is None else _weights(*weights_file.read(path, _KIND, _shapes))


def save_weights(path: str | os.PathLike[str], weights: Weights) -> None:
    """Stores the student's weights, for `load_weights` and `--weights`.

    Args:
      path: the file to write, by convention an `.npz`.
      weights: a `student.Weights`, such as one from your own training loop.

    Raises:
      InputError: if the parameters are not finite or do not fit their config, or if the file cannot
        be written.

    Example:
        >>> save_weights("mine.npz", load_weights())
        >>> load_weights("mine.npz").config.width
        0.5
    """
    weights = check_weights(weights, "weights")
    weights_file.write(path, _KIND, dataclasses.asdict(weights.config), weights.parameters)


def check_weights(weights: Weights, argument: str) -> Weights:
    """Returns the weights in float32, or refuses them if the network could not run on them."""
    require_weights(weights, argument)
    shapes = _shapes_of(weights.config)
    return Weights(weights.config, weights_file.check(weights.parameters, shapes, argument))


@functools.cache
def _shipped() -> Weights:
    # A test checks this file, as checking means importing Flax and tracing the network.
    return _weights(*weights_file.read_unchecked(_SHIPPED))


def _weights(settings: dict[str, Any], parameters: Any) -> Weights:
    with jax.ensure_compile_time_eval():
        return Weights(_config(settings), jax.device_put(parameters))


def _config(settings: dict[str, Any]) -> Config:
    return config_for(**{"design": 1, **settings})  # Version 1 does not name its design.


def _shapes(settings: dict[str, Any]) -> Any:
    return _shapes_of(_config(settings))


@functools.cache
def _shapes_of(config: Config) -> Any:
    from lowpowar_jax._src.student import hdrnet

    return jax.eval_shape(lambda: hdrnet.initialize(config, jax.random.key(0)).parameters)
