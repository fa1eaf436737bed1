"""What the solvers need from a tone-mapping operator."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.anchors import Anchors


@dataclasses.dataclass(frozen=True, kw_only=True)
class Operator(abc.ABC):
    """Maps luminance with a few positive parameters at each anchor.

    A subclass is a frozen dataclass that defines `identity` and `apply`. The solvers filter the
    layers down and solve on the small copy, which is exact when `apply` is linear in the layers,
    so put what is not linear into `layers` where the parameters allow.

    Example:
        >>> @dataclasses.dataclass(frozen=True, kw_only=True)
        ... class LocalDimming(Operator):
        ...     def identity(self):
        ...         return jnp.ones(1)
        ...     def apply(self, parameters, layers):
        ...         return parameters[0] * layers[0]
        >>> LocalDimming().apply(jnp.array([0.5]), jnp.array([0.25])).item()
        0.125
    """

    anchors: Anchors = Anchors()

    @abc.abstractmethod
    def identity(self) -> jax.Array:
        """Returns the `(count,)` parameters that leave an image unchanged."""

    @abc.abstractmethod
    def apply(self, parameters: jax.Array, layers: jax.Array) -> jax.Array:
        """Returns `(h, w)` luminance from `(count, h, w)` parameters and `(n, h, w)` layers."""

    def analyse(self, luminance: jax.Array) -> Any:
        """Returns a pytree of what `layers` needs to know about the whole image."""
        return None

    def layers(
        self, analysis: Any, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        """Returns `(n, h, w)` planes for the pixels whose centres are at `rows` and `columns`."""
        return luminance[None]

    def roughness(self, log_change: jax.Array) -> jax.Array:
        """Returns the cost of `(count, ...)` values of log(parameters / identity)."""
        return jnp.mean(log_change**2)
