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

    Attributes:
      anchors: where the parameters lie, and how they are upsampled.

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
        """Maps pixels.

        Args:
          parameters: `(count, h, w)`, upsampled from the anchors.
          layers: `(n, h, w)`, from `layers`.

        Returns:
          `(h, w)` mapped luminance, as a share of the peak.
        """

    def analyse(self, luminance: jax.Array) -> Any:
        """Works out, once, what `layers` needs to know about the whole image.

        Args:
          luminance: `(height, width)`, from 0 to 1.

        Returns:
          Any pytree. By default, None.
        """
        return None

    def layers(
        self, analysis: Any, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        """Splits some pixels into planes that do not depend on the parameters.

        Args:
          analysis: from `analyse`.
          luminance: `(h, w)`, from 0 to 1.
          rows: `(h,)` centres of the pixels, in the analysed image.
          columns: `(w,)` likewise.

        Returns:
          `(n, h, w)` planes. By default, the luminance alone.
        """
        return luminance[None]

    def roughness(self, log_change: jax.Array) -> jax.Array:
        """Returns the cost that `Guards.smooth_curves` weighs.

        Args:
          log_change: `(count, anchor rows, anchor columns)` values of log(parameters / identity).

        Returns:
          A scalar, which is 0 for the identity.
        """
        return jnp.mean(log_change**2)
