"""A trained student, and the settings that give its numbers their meaning."""

import dataclasses
from typing import Any

import jax

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.piecewise import Piecewise

AFFINE_TERMS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """The shape of a student.

    Attributes:
      width: channels, relative to the original HDRNet's. The paper uses 2.
      decompose: False is the ablation with no base and detail layers.
      affine: True is the ablation that also predicts a 3x4 colour transform.
      design: 1 has one detail weight, and knows nothing of the display or of colours' surroundings.
    """

    width: float = 0.5
    decompose: bool = True
    affine: bool = False
    design: int = 2

    def __post_init__(self) -> None:
        if not 1 / 16 <= self.width <= 16:
            raise InputError(f"width must be from 0.0625 to 16, not {self.width}")
        if self.design not in (1, 2):
            raise InputError(f"design must be 1 or 2, not {self.design}")

    @property
    def operator(self) -> Piecewise:
        """The operator whose parameters the network predicts."""
        # Spelt out, because stored weights depend on these and not on the teacher's defaults.
        sigma_range, detail_weights = (0.2, 1) if self.design == 1 else (0.35, 6)
        decomposition = Decomposition(
            sigma_space=40.0, sigma_range=sigma_range, perceptual=True, protect_flat=True
        )
        return Piecewise(
            segments=10,
            knot_power=2.0,
            decomposition=decomposition if self.decompose else None,
            detail_weights=detail_weights,
        )

    @property
    def outputs(self) -> int:
        return self.operator.segments + self.operator.detail_weights + AFFINE_TERMS * self.affine


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Weights:
    """A trained student. It is a pytree, with the config static."""

    config: Config = dataclasses.field(metadata={"static": True})
    parameters: Any
