"""A trained student, and the settings that give its numbers their meaning."""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError, check_number
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP, Decomposition
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import feature_maps, gain_grids
from lowpowar_jax._src.student.views import Analysis, View

AFFINE_TERMS = 12
_MIN_TRAINED_POWER = 0.1
_PEAK_NITS = (360.0, 5000.0)  # Of the displays that training covers.
_MID_DENSITY, _MID_PEAK = 55.0, 1400.0  # The network is told logarithms relative to these.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """The shape of a student, and what its inputs and outputs mean.

    Attributes:
      width: channels, relative to the original HDRNet's. The paper uses 2.
      decompose: False is the ablation with no base and detail layers.
      affine: True is the ablation that also predicts a 3x4 colour transform.
      design: 4, or 3 for a student whose operator does not protect smooth areas. Earlier weights
        are loaded with a config of their own design.

    Example:
        >>> Config(width=0.25).outputs  # Ten segments of the base's curve, and five detail weights.
        15
    """

    width: float = 0.5
    decompose: bool = True
    affine: bool = False
    design: int = 4

    _designs: ClassVar[tuple[int, ...]] = (3, 4)

    def __post_init__(self) -> None:
        check_number(self.width, "width", 1 / 16, 16)
        if self.design not in self._designs:
            raise InputError(f"design must be one of {self._designs}, not {self.design}")

    @property
    def operator(self) -> Piecewise:
        """The operator whose parameters the network predicts."""
        decomposition = design_of(self).decomposition if self.decompose else None
        return Piecewise(segments=10, knot_power=2.0, decomposition=decomposition, detail_weights=5)

    @property
    def pixels_per_degree(self) -> tuple[float, float]:
        """The least and the most that the network is told, which is what training covered."""
        return 23.0, 97.2

    @property
    def outputs(self) -> int:
        """How many numbers the network predicts for each cell."""
        return self.operator.segments + self.operator.detail_weights + AFFINE_TERMS * self.affine


@dataclasses.dataclass(frozen=True)
class Design:
    """The steps around the network. Weights of earlier releases have a subclass."""

    config: Config

    # Whether every step is smooth, which rewriting the network for a mobile GPU needs.
    is_smooth: ClassVar[bool] = True

    @property
    def most_contrast(self) -> float | None:
        """Training penalises contrast above this multiple of the original's. None is no limit."""
        return 1.1

    @property
    def decomposition(self) -> Decomposition:
        """Spelt out, because stored weights depend on this and not on the teacher's defaults."""
        return Decomposition(
            sigma_space=40.0, sigma_range=0.35, regional=True, protect_smooth=self.config.design > 3
        )

    def view(self, image: tiling.Pixels, display: Display) -> View:
        """Samples an image. On the host this compiles nothing."""
        density = display.pixels_per_degree * tiling.zoom(image.shape)
        density = np.clip(density, *self.config.pixels_per_degree)
        xp = jnp if isinstance(display.peak_nits, jax.Array) else np
        peak = xp.clip(display.peak_nits, *_PEAK_NITS)
        optics = [2 * math.log(density / _MID_DENSITY), xp.log(peak / _MID_PEAK)]
        pixels = tiling.canvas(image, SAMPLE_STEP, is_staggered=self.config.design > 3)
        rows, columns = tiling.coverage(image.shape, SAMPLE_STEP)
        return View(pixels, rows, columns, xp.array(optics, np.float32))

    def analyse(self, view: View, display: Display) -> Analysis:
        """Does the work that is the same for every power and background."""
        return feature_maps.analyse(view, display, self.decomposition, self.config.decompose)

    def condition(self, power: jax.Array, background: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns what the network is told. As for the teacher, night is like a brighter scene."""
        background /= jnp.clip(power / _MIN_TRAINED_POWER, 1e-4, 1.0)
        return jnp.maximum(power, _MIN_TRAINED_POWER), background

    def relative_gains(
        self,
        analysis: Analysis,
        log_change: jax.Array,
        power: ArrayLike,
        display: Display,
        restore_color: ArrayLike | None,
    ) -> list[jax.Array]:
        """Returns `(levels, rows, columns)` gains over dimming's, from the network's output."""
        operator = self.config.operator
        return gain_grids.bake(operator, analysis, log_change, power, display, restore_color)

    def mean_gain(self, gains: jax.Array, cost: jax.Array, luminance: jax.Array) -> jax.Array:
        """Returns what samples' gains are divided by, to be at about the power of dimming."""
        return gain_grids.mean_gain(gains, cost)


@functools.singledispatch
def design_of(config: Config) -> Design:
    return Design(config)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Weights:
    """A student. It is a pytree, with the config static.

    Attributes:
      config: the network's shape.
      parameters: the `params` collection of `HdrNet(config)`, as nested dictionaries of arrays.
    """

    config: Config = dataclasses.field(metadata={"static": True})
    parameters: Any


def require_weights(weights: object, argument: str = "weights") -> None:
    if not isinstance(weights, Weights):
        kind = type(weights).__name__
        raise InputError(
            f"{argument} must be a student.Weights, as from load_weights, not a {kind}"
        )
