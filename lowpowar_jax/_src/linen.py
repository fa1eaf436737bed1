"""Flax's Linen API, once it has proved to work with the installed JAX.

Flax declares the oldest JAX that it needs and not the newest, so pip accepts pairs that fail deep
inside the first network. Colab has shipped such a pair.
"""

import re
from importlib import metadata

from lowpowar_jax._src.errors import InputError

__all__ = ["Parameters", "nn"]


def _package_to_upgrade() -> str:
    def numbers(version: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", version)]

    needed = re.search(r"^jax ?>=([\d.]+)", "\n".join(metadata.requires("flax") or ()), re.M)
    return "jax" if needed and numbers(metadata.version("jax")) < numbers(needed[1]) else "flax"


try:
    import flax.linen as nn
    from flax.typing import VariableDict as Parameters

    class _Probe(nn.Module):
        def __call__(self) -> None:
            """Computes nothing, since setting a module up is what uses JAX's internals."""

    _Probe().apply({})
except (AttributeError, ImportError) as error:
    if isinstance(error, ModuleNotFoundError) and error.name == "flax":
        raise
    raise InputError(
        f"Flax {metadata.version('flax')} does not work with JAX {metadata.version('jax')}. "
        f"Run `pip install --upgrade {_package_to_upgrade()}`, and start Python again"
    ) from error
