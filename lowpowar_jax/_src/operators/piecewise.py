"""The paper's operator: a piecewise-linear curve on the base and a weight on the detail."""

import dataclasses
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError, check_whole
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.base_detail import Decomposition, sample
from lowpowar_jax._src.operators.operator import Operator

# Of a detail weight unlike the curve's slope, relative to a bend in the curve.
_DETAIL_COST = 0.3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Piecewise(Operator):
    """Equations 3 to 5 and 7. The parameters are each segment's rise, then the detail weights.

    A plain `Piecewise()` is neither solver's operator, and gains less than `Optimize`'s. To vary
    that one, start from it: `dataclasses.replace(Piecewise.recommended(), segments=20)`.

    Attributes:
      segments: K.
      knot_power: knot k lies at (k / K) ** knot_power. At 1, as in the paper, one segment covers
        all the codes below 90, where the background does its harm.
      decomposition: None applies the curve to the luminance itself.
      detail_weights: 1 serves the whole image, as in the paper. More are spread evenly over the
        square root of the base, because the background costs shadows far more than highlights.

    Example:
        >>> operator = Piecewise(segments=2, knot_power=1)
        >>> layers = operator.split(luminance=jnp.array(0.875), base=jnp.array(0.75))
        >>> float(operator.apply(jnp.array([0.25, 0.5, 2.0]), layers))  # 0.25 + 0.25 + 0.25
        0.75
    """

    segments: int = 10
    knot_power: float = 2.0
    decomposition: Decomposition | None = Decomposition()
    detail_weights: int = 1

    def __post_init__(self) -> None:
        check_whole(self.detail_weights, "detail_weights", 1)

    @classmethod
    def recommended(cls) -> "Piecewise":
        """Returns the operator of `teacher.Optimize()`, which the shipped student imitates."""
        # The wide range makes the edges of a face detail, to be restored.
        decomposition = Decomposition(sigma_range=0.35, regional=True, protect_smooth=True)
        # Twelve pixels hold whole periods of most fine lines. The extra row lets `render` tell this
        # operator's arrays from those of the last one, which has as many parameters.
        anchors = Anchors(site_size=12, extra_rows=1)
        return cls(detail_weights=5, decomposition=decomposition, anchors=anchors)

    @classmethod
    def as_printed(cls) -> "Piecewise":
        """Returns the operator of `teacher.Paper()`, which has none of our changes."""
        decomposition = Decomposition(
            sigma_space=15.0, sigma_range=0.06, perceptual=False, protect_flat=False
        )
        return cls(knot_power=1.0, decomposition=decomposition)

    def knots(self) -> np.ndarray:
        """Returns the base luminances at which the segments meet, from 0 to 1."""
        return np.linspace(0, 1, self.segments + 1, dtype=np.float32) ** self.knot_power

    def identity(self) -> jax.Array:
        return jnp.append(np.diff(self.knots()), np.ones(self.detail_weights, np.float32))

    @entry.with_default_settings
    def analyse(self, luminance: jax.Array) -> jax.Array | None:
        samples = sample(entry.fractions(luminance, "luminance", entry.PLANE), self.decomposition)
        return base_detail.base_grid(self.decomposition, samples) if self.decomposition else None

    @entry.with_default_settings
    def layers(
        self, analysis: jax.Array, luminance: jax.Array, rows: jax.Array, columns: jax.Array
    ) -> jax.Array:
        base = luminance
        if self.decomposition:
            base, _ = base_detail.slice_at(self.decomposition, analysis, luminance, rows, columns)
        return jnp.stack(self.split(luminance, base))

    @entry.with_default_settings
    def split(self, luminance: jax.Array, base: jax.Array) -> list[jax.Array]:
        """Returns the planes that the parameters multiply.

        Args:
          luminance: from 0 to 1, of any shape.
          base: the base layer of the same pixels.

        Returns:
          How much of each segment the base fills (equation 4), and then the detail (equation 3),
          divided among the detail weights. Each has the shape of `luminance`.
        """
        segments = itertools.pairwise(self.knots())
        detail = luminance - base  # Equation 3.
        ramps = [jnp.clip((base - low) * (1 / (high - low)), 0.0, 1.0) for low, high in segments]
        if self.detail_weights == 1:
            return [*ramps, detail]
        position = jnp.minimum(base_detail.root(base), 1.0) * (self.detail_weights - 1)
        shares = (jax.nn.relu(1 - jnp.abs(position - k)) for k in range(self.detail_weights))
        return [*ramps, *(share * detail for share in shares)]

    @entry.with_default_settings
    def apply(self, parameters: jax.Array, layers: jax.Array | list[jax.Array]) -> jax.Array:
        """Returns the curve of the base (equation 4) plus the weighted detail (5 and 7)."""
        if len(parameters) != len(layers):
            raise InputError(f"{len(layers)} layers take as many parameters, not {len(parameters)}")
        if not isinstance(layers, jax.Array) or jnp.ndim(parameters) != layers.ndim:
            return _sum_by_terms(parameters, layers)
        # A CPU is slow to reduce over planes, and a TPU is slow to take them apart.
        return jax.lax.platform_dependent(
            parameters, layers, cpu=_sum_by_terms, default=lambda a, b: (a * b).sum(0)
        )

    def roughness(self, log_change: jax.Array) -> jax.Array:
        log_slopes, log_weights = log_change[: self.segments], log_change[self.segments :]
        bends, steps = (jnp.sum(jnp.diff(x, axis=0) ** 2, 0) for x in (log_slopes, log_weights))
        apart = log_weights.mean(0) - log_slopes.mean(0)
        return jnp.mean(bends + _DETAIL_COST * (steps + apart**2 / self.detail_weights))


# Those that `Optimize` has had. `render` tells them apart if a mapping was rebuilt from arrays.
DEFAULT_OPERATORS = (
    Piecewise(),
    Piecewise(detail_weights=6, decomposition=Decomposition(sigma_range=0.35)),
    Piecewise(detail_weights=5, decomposition=Decomposition(sigma_range=0.35, regional=True)),
    Piecewise.recommended(),
)


def _sum_by_terms(parameters: jax.Array, layers: jax.Array | list[jax.Array]) -> jax.Array:
    pairs = zip(jnp.unstack(parameters), layers, strict=True)
    return functools.reduce(jnp.add, (parameter * layer for parameter, layer in pairs))


def regional_decomposition(operator: Operator) -> Decomposition | None:
    """Returns the operator's decomposition, if that tells photos from screens region by region."""
    settings = operator.decomposition if isinstance(operator, Piecewise) else None
    return settings if settings and settings.regional else None
