"""Loads and stores the student's weights."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import jax

from lowpowar_jax._src.formats import weights as weights_file
from lowpowar_jax._src.student import hdrnet
from lowpowar_jax._src.student.weights import Config, Weights

_KIND = "student"
_SHIPPED = Path(__file__).parent / "assets" / "student.npz"


def load_weights(path: str | os.PathLike[str] | None = None) -> Weights:
    """Returns the student's weights from a file, or the shipped ones."""
    return _shipped() if path is None else _read(path)


def save_weights(path: str | os.PathLike[str], weights: Weights) -> None:
    weights_file.write(path, _KIND, dataclasses.asdict(weights.config), weights.parameters)


@functools.cache
def _shipped() -> Weights:
    return _read(_SHIPPED)


def _read(path: str | os.PathLike[str]) -> Weights:
    def config(settings: dict[str, Any]) -> Config:
        return Config(**{"design": 1, **settings})  # Version 1 does not name its design.

    def shapes(settings: dict[str, Any]) -> Any:
        initialize = functools.partial(hdrnet.initialize, config(settings))
        return jax.eval_shape(lambda: initialize(jax.random.key(0)).parameters)

    settings, parameters = weights_file.read(path, _KIND, shapes)
    with jax.ensure_compile_time_eval():
        return Weights(config(settings), jax.device_put(parameters))
