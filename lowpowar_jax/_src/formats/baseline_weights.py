"""Loads and stores the weights of the learnt baselines."""

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import weights as weights_file

_SHIPPED_EAI = Path(__file__).parent / "assets" / "eai.npz"


class Trained(NamedTuple):
    """A network's parameters; `kind` is `eai` or `mlpea`."""

    kind: str
    settings: dict[str, Any]
    parameters: Any


def initialize(kind: str, settings: dict[str, Any], key: jax.Array) -> Any:
    from lowpowar_jax._src.baselines import eai, mlpea  # Flax is slow to import.

    if kind == "eai":
        return eai.initialize(key)
    if settings["width"] not in range(1, 257):
        raise InputError(f"width must be a whole number from 1 to 256, not {settings['width']}")
    return mlpea.initialize(key, settings["width"])


def load(kind: str, source: Any) -> Trained:
    """Returns the weights in a file, the shipped ones for None, or `source` if it is loaded."""
    if isinstance(source, Trained) and source.kind == kind:
        return source
    if isinstance(source, str | os.PathLike):
        return _read(kind, source)
    if source is not None:
        raise InputError(f"weights for {kind} must be a file, not {type(source).__name__}")
    if kind == "mlpea":
        raise InputError(
            "the method mlpea has no shipped weights: train it with "
            "experiments/train_baseline.py --model=mlpea, and pass the file as weights"
        )
    return _shipped_eai()


@functools.cache
def _shipped_eai() -> Trained:
    return _read("eai", _SHIPPED_EAI)


def _read(kind: str, path: str | os.PathLike[str]) -> Trained:
    def shapes(settings: dict[str, Any]) -> Any:
        return jax.eval_shape(lambda: initialize(kind, settings, jax.random.key(0)))

    return Trained(kind, *weights_file.read(path, kind, shapes))
