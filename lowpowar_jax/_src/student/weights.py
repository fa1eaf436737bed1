"""A trained student, and the settings that give its numbers their meaning."""

import dataclasses
from typing import Any, NamedTuple

import jax

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.piecewise import Piecewise

AFFINE_TERMS = 12
# Spelt out, because stored weights depend on these and not on the teacher's defaults.
REGIONAL = Decomposition(
    sigma_space=40.0, sigma_range=0.35, perceptual=True, protect_flat=True, regional=True
)


class _Design(NamedTuple):
    decomposition: Decomposition
    detail_weights: int
    pixels_per_degree: tuple[float, float]  # The range that training covered.


_DESIGNS = {
    1: _Design(dataclasses.replace(REGIONAL, sigma_range=0.2, regional=False), 1, (30.0, 97.2)),
    2: _Design(dataclasses.replace(REGIONAL, regional=False), 6, (30.0, 97.2)),
    3: _Design(REGIONAL, 5, (23.0, 97.2)),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """The shape of a student.

    Attributes:
      width: channels, relative to the original HDRNet's. The paper uses 2.
      decompose: False is the ablation with no base and detail layers.
      affine: True is the ablation that also predicts a 3x4 colour transform.
      design: 3. Designs 1 and 2, of earlier releases, know only emissive panels.
    """

    width: float = 0.5
    decompose: bool = True
    affine: bool = False
    design: int = 3

    def __post_init__(self) -> None:
        if not 1 / 16 <= self.width <= 16:
            raise InputError(f"width must be from 0.0625 to 16, not {self.width}")
        if self.design not in _DESIGNS:
            raise InputError(f"design must be 1, 2 or 3, not {self.design}")

    @property
    def operator(self) -> Piecewise:
        """The operator whose parameters the network predicts."""
        decomposition, detail_weights, _ = _DESIGNS[self.design]
        return Piecewise(
            segments=10,
            knot_power=2.0,
            decomposition=decomposition if self.decompose else None,
            detail_weights=detail_weights,
        )

    @property
    def pixels_per_degree(self) -> tuple[float, float]:
        """The least and the most that the network is told."""
        return _DESIGNS[self.design].pixels_per_degree

    @property
    def outputs(self) -> int:
        return self.operator.segments + self.operator.detail_weights + AFFINE_TERMS * self.affine


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Weights:
    """A trained student. It is a pytree, with the config static."""

    config: Config = dataclasses.field(metadata={"static": True})
    parameters: Any
