"""Students of designs 1 and 2: their features, and the gain grid that their output stands for.

They know only emissive panels, and noise of one code can change their answer.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP, root
from lowpowar_jax._src.operators.piecewise import DEFAULT_OPERATORS, Piecewise
from lowpowar_jax._src.released.solvers import FIRST_THRESHOLDS, locality, screen_share
from lowpowar_jax._src.render import constraints
from lowpowar_jax._src.student import gain_grids
from lowpowar_jax._src.student.feature_maps import BINS, SURROUNDS, halved, opponent
from lowpowar_jax._src.student.gain_grids import CELLS, CENTRES, LEVELS
from lowpowar_jax._src.student.views import Features, View
from lowpowar_jax._src.student.weights import Config, Design, design_of

_EARLIER = (1, 2)
_LEAST_TEXT_GAIN = 0.9  # Of the mean gain at the same luminance, on a screen.


class Analysis(NamedTuple):
    """The base layer's grid, the network's input, a few pixels' luminance, and `screen_share`."""

    grid: jax.Array | None
    features: Features
    sparse: jax.Array
    screen_share: jax.Array


def config_for(**settings: Any) -> Config:
    """Returns the config that a file describes. This is the one place that chooses a design."""
    return (EarlierConfig if settings.get("design") in _EARLIER else Config)(**settings)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EarlierConfig(Config):
    _designs: ClassVar[tuple[int, ...]] = _EARLIER

    @property
    def operator(self) -> Piecewise:
        operator = DEFAULT_OPERATORS[self.design - 1]  # That of the teacher of its time.
        return operator if self.decompose else dataclasses.replace(operator, decomposition=None)

    @property
    def pixels_per_degree(self) -> tuple[float, float]:
        return 30.0, 97.2


@design_of.register(EarlierConfig)
class _EarlierDesign(Design):
    is_smooth = False  # They compare numbers exactly.

    @property
    def most_contrast(self) -> float | None:
        return None if self.config.design == 1 else FIRST_THRESHOLDS.most_contrast

    def analyse(self, view: View, display: Display) -> Any:
        pixels = fusion_barrier(coding.packed(jnp.asarray(view.pixels)))
        planes = [fusion_barrier(plane) for plane in coding.planes(pixels)]
        luminance = fusion_barrier(color.weigh(*planes))
        settings = self.config.operator.decomposition
        grid = base_detail.base_grid(settings, luminance) if settings else None
        features = _extract(self.config, view, [*planes, luminance], grid)
        return Analysis(grid, features, luminance[2::4, 2::4], screen_share(luminance))

    def condition(self, power: jax.Array, background: jax.Array) -> tuple[jax.Array, jax.Array]:
        return power, background

    def relative_gains(
        self,
        analysis: Any,
        log_change: jax.Array,
        power: ArrayLike,
        display: Display,
        restore_color: ArrayLike | None,
    ) -> list[jax.Array]:
        if costs.has_free_light(display):
            return [jnp.ones((LEVELS, CELLS, CELLS))]
        operator, sparse = self.config.operator, analysis.sparse
        grid = jnp.zeros((2, 2, CELLS, CELLS)) if analysis.grid is None else analysis.grid
        nodes = gain_grids.nodes(operator, grid, darkest=0.25 / LEVELS)
        nodes = nodes._replace(photo_share=jnp.ones((LEVELS, 1, 1)))
        gains = fusion_barrier(gain_grids.raw_gain(operator, log_change, nodes, CENTRES, CENTRES))
        positions = (4 * jnp.arange(len(sparse)) + 2.5) * SAMPLE_STEP
        (sampled,) = gain_grids.slice_at(gains.swapaxes(0, 1)[None], sparse, positions, positions)
        gains = gain_grids.normalized(gains, self.mean_gain(sampled, sparse, sparse))
        if self.config.design == 1:
            return [gains]
        # Thin strokes of text have a detail layer and thick ones none, but both must look the same.
        least = analysis.screen_share * _LEAST_TEXT_GAIN * gains.mean((1, 2), keepdims=True)
        return [constraints.fade_near_full_power(jnp.maximum(gains, least), power, display)]

    def mean_gain(self, gains: jax.Array, cost: jax.Array, luminance: jax.Array) -> jax.Array:
        weight = luminance + 1e-6
        return jnp.sum(jnp.maximum(gains, 0.0) * weight) / jnp.sum(weight) + 1e-6


def _extract(
    config: Config, view: View, light: list[jax.Array], grid: jax.Array | None
) -> Features:
    """Describes the samples, given their light and the grid of their base layer."""
    (*light, luminance), decomposition = light, config.operator.decomposition
    red, green, blue = map(halved, light)
    mean = root(color.weigh(red, green, blue))
    first = luminance[::2, ::2]
    level = root(first)
    detail = jnp.zeros_like(level)
    if decomposition and grid is not None:
        positions = (2 * jnp.arange(len(level)) + 0.5) * SAMPLE_STEP
        base, _ = base_detail.slice_at(decomposition, grid, first, positions, positions)
        detail = level - root(base)

    fine = jnp.abs(level - root(luminance[1::2, 1::2]))
    warmth, blueness = root(red) - root(green), root(blue) - mean
    # Relative to the surroundings, as the metric measures contrast.
    adaptation = 0.2 / (mean + 0.05)
    measures = [
        8 * fine,
        8 * jnp.abs(detail),
        8 * _slope(mean),
        8 * _slope(mean) * adaptation,
        16 * (_slope(warmth) + _slope(blueness)) * adaptation,
        4 * (jnp.abs(warmth) + jnp.abs(blueness)),
        (fine < 1e-5).astype(jnp.float32),
    ]
    planes = [2 * mean - 1, 4 * warmth, 4 * blueness, *measures]
    small = halved(jnp.stack(planes)).transpose(1, 2, 0)

    weights = jnp.asarray(view.row_weights)[::2, None] * view.column_weights[::2]
    shares = tent(level * (BINS - 1), BINS) / level.size * (weights if config.design == 2 else 1)
    by_level = _by_level(shares, jnp.stack([jnp.ones_like(level), *measures]))
    whole = [jnp.log(by_level + 1e-3).ravel() / 2 + 2]
    if config.design == 2:
        samples = [plane[::2, ::2] for plane in light]
        whole += _sensitivities(samples, [red, green, blue], shares, weights)
        whole += [jnp.asarray(view.optics), 2 * screen_share(luminance)[None] - 1]
    return Features(small, jnp.concatenate(whole), None, jnp.float32(0), locality(luminance))


def _sensitivities(
    samples: list[jax.Array], means: list[jax.Array], shares: jax.Array, weights: jax.Array
) -> list[jax.Array]:
    """Returns what brightening each level would add to contrast, and cost, by channel and scale."""
    centre = halved(jnp.stack(opponent(means)))
    blurs = (lattice.gaussian_mean(len(centre[0]), sigma) for sigma in SURROUNDS)
    surrounds = jnp.stack([lattice.separable(centre, blur, blur) for blur in blurs])
    bands = jnp.concatenate([centre[None], surrounds[:-1]]) - surrounds
    contrast = bands / (surrounds[:, :1] + 0.01)
    pull = fusion_barrier(contrast / (1 + jnp.abs(contrast)) / (surrounds[:, :1] + 0.15))
    energy = (pull * bands * weights[::2, ::2]).mean((2, 3))
    own = 4 * halved(shares[:, None] * jnp.stack(opponent(samples)))
    gained = jnp.einsum("bcyx,scyx->bsc", own, pull, precision="highest")
    gained /= jnp.sqrt((energy + 1e-5) * (energy.mean() + 1e-5))
    cost = _by_level(shares, (samples[0] + samples[1] + 2.2 * samples[2])[None]).ravel()
    return [
        (2 * gained / jnp.sqrt(jnp.abs(gained) + 0.02)).ravel(),
        jnp.log(energy + 1e-5).ravel() / 2 + 3,
        3 * root(cost / (cost.sum() + 1e-9) + 1e-4),
    ]


def _by_level(shares: jax.Array, planes: jax.Array) -> jax.Array:
    return jnp.tensordot(shares, planes, ((1, 2), (1, 2)), precision="highest")


def _slope(plane: jax.Array) -> jax.Array:
    around = jnp.pad(plane, 1, mode="edge")
    down, across = around[2:, 1:-1] - around[:-2, 1:-1], around[1:-1, 2:] - around[1:-1, :-2]
    return (jnp.abs(down) + jnp.abs(across)) / 2
