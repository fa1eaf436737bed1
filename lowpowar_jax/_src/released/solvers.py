"""What the solvers in older teacher sets mean. A set resumes with the solver that it began with."""

import dataclasses

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import smooth_step
from lowpowar_jax._src.light import color
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.base_detail import Decomposition, root
from lowpowar_jax._src.operators.flatness import exactly_flat
from lowpowar_jax._src.operators.piecewise import DEFAULT_OPERATORS, Piecewise
from lowpowar_jax._src.teacher import optimize, paper, problems, regularizers, tone_mapping
from lowpowar_jax._src.teacher.edges import Pairs
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.regularizers import Guards, Thresholds
from lowpowar_jax._src.teacher.solvers import Objective, Solver, Stage
from lowpowar_jax._src.teacher.tone_mapping import Mapping

# For each class, the fields that a manifest of any older version may lack, each with the value that
# gives the results from before the field existed. A manifest that names the field overrides it.
ABSENT: dict[type, dict[str, float]] = {
    Guards: {"harshness": 0.0, "legibility": 0.0},  # Named since version 2.
    Optimize: {"boldness": 1.0, "never_worse": False},  # Since version 2.
    Piecewise: {"detail_weights": 1},  # Since version 2.
    Decomposition: {"regional": False, "protect_smooth": False},  # Since versions 3 and 5.
    Anchors: {"site_size": 1, "extra_rows": 0},  # Since version 5.
}
_SECOND_OPERATOR = DEFAULT_OPERATORS[1]  # The default of `Optimize` in version 2.
FIRST_THRESHOLDS = Thresholds(soft_floor=0.45, most_contrast=1.08)
_EDGE_COUNT = 1024
_MOTTLING_COST = 400.0  # On the variance of a panel's root luminance: 1 code costs about 0.005.
_LEAST_PANEL_SHARE = 0.03  # Of the spots, for one colour to count as a panel.
_GLOBAL_FADE = (0.003, 0.02)  # Shares of flat pixels in the image, from local curves to one curve.
_SCREEN_FADE = (0.05, 0.45)  # Shares of flat pixels among the lit ones, from a photo to a screen.


def locality(samples: jax.Array) -> jax.Array:
    """Returns 1 where curves may vary across the image, and 0 if lit flat areas would show it."""
    return 1 - smooth_step(jnp.mean(exactly_flat(samples) * (samples > 0)), *_GLOBAL_FADE)


def screen_share(samples: jax.Array) -> jax.Array:
    """Returns 1 for a screen, whose lit pixels are mostly flat, and 0 for a photo."""
    lit = samples > 0
    return smooth_step(jnp.sum(exactly_flat(samples) * lit) / (lit.sum() + 1), *_SCREEN_FADE)


def _draw_edges(luminance: jax.Array) -> Pairs:
    """Draws first a row and then a place in it, in proportion to the squared step."""
    height, width = luminance.shape
    down, right = (
        jnp.diff(luminance, axis=a, append=jnp.take(luminance, jnp.array([-1]), a)) for a in (0, 1)
    )
    energy = jnp.concatenate([down, right]) ** 2
    index = jnp.arange(_EDGE_COUNT)

    def invert(weights: jax.Array, quantiles: jax.Array) -> jax.Array:
        running = jnp.cumsum(weights, axis=-1)
        return (running[..., :-1] < quantiles[:, None] * running[..., -1:]).sum(-1)

    line = invert(energy.sum(1), (index + 0.5) / _EDGE_COUNT)
    x = invert(energy[line], (index + 0.5) * 0.618034 % 1)
    horizontal, y = jnp.divmod(line, height)
    return Pairs(
        jnp.stack([y, jnp.minimum(y + 1 - horizontal, height - 1)]),
        jnp.stack([x, jnp.minimum(x + horizontal, width - 1)]),
        1.0,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SwitchingOptimize(Optimize):
    """What `Optimize` means in manifests of versions 1 and 2. Noise can change its answer.

    One switch decides between photo and screen, and another between its answer and dimming.
    """

    def objective(self, stage: Stage) -> Objective:
        problem, guards = stage.problem, self.guards
        luminance, analysis = color.luminance(problem.image), problem.analysis
        centres = tone_mapping.centres(luminance.shape)
        layers = self.operator.layers(analysis.context, luminance, *centres)
        edges = problems.edges_at(
            _draw_edges(luminance), analysis, problem.image, luminance, layers
        )
        problem = dataclasses.replace(problem, edges=edges)
        samples = base_detail.sample(luminance)
        is_screen, is_local = screen_share(samples), locality(samples)
        loss = problem.loss_against(optimize.reference_nits(self, stage, is_screen))
        legibility = 2 * guards.edges if guards.legibility is None else guards.legibility

        def value(point: jax.Array) -> jax.Array:
            mapping, gain = optimize.unpack(point, stage, guards, is_local)
            cost = regularizers.artefact_cost(
                guards, FIRST_THRESHOLDS, problem, mapping, gain, is_screen
            )
            cost += legibility * _MOTTLING_COST * _mottling(problem, mapping)
            priors = regularizers.prior_cost(guards, problem, mapping, gain)
            priors += guards.even_anchors * optimize.unevenness(point, problem)
            cost += priors / (self.boldness + (1 - self.boldness) * is_screen)
            return jnp.log(loss(gain) + optimize.NEGLIGIBLE_LOSS) + cost

        def mapping_at(point: jax.Array) -> Mapping:
            mapping, gain = optimize.unpack(point, stage, guards, is_local)
            if not self.never_worse:
                return mapping
            dimming, advantage = optimize.compare_with_dimming(problem, mapping, gain)
            return jax.tree.map(lambda a, b: jnp.where(advantage < 0, b, a), mapping, dimming)

        return Objective(optimize.origin(problem), value, mapping_at)


def _mottling(problem: Problem, mapping: Mapping) -> jax.Array:
    """Returns the variance of what was the commonest lit colour."""
    spots, values = problem.spots.pixels, problem.spots.pixels.luminance.ravel()
    counts = ((values[:, None] == values[::8]) & (values[::8] > 0)).sum(0)
    is_common = counts.max() > _LEAST_PANEL_SHARE * len(values)
    panel = (spots.luminance == values[::8][counts.argmax()]) & is_common
    panel = panel / jnp.maximum(panel.sum(), 1)
    lightness = root(tone_mapping.gain(problem.operator, mapping, spots) * spots.luminance)
    return jnp.sum(panel * (lightness - jnp.sum(panel * lightness)) ** 2)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaperOnRises(Paper):
    """What `Paper` means in manifests of versions 1 and 2. It ends far below its target.

    Adam steps on the segments' rises, the gradient is not clipped, and equation 9 covers every
    parameter of `Piecewise` but the last.
    """

    def objective(self, stage: Stage) -> Objective:
        problem, power = stage.problem, stage.power
        previous = problem.perceived_nits(stage.previous_gain)
        loss = problem.loss_against(previous if self.progressive else problem.original_nits())

        def value(rises: jax.Array) -> jax.Array:
            gain = jnp.clip(problem.raw_gain(rises), 0.0, 1 / jnp.maximum(problem.linear_rgb, 1e-6))
            smoothed = rises[:-1] if isinstance(self.operator, Piecewise) else rises
            excess = paper.power_loss(problem.power(gain), power, self.power_weight)
            return loss(gain) + excess + paper.smoothness_loss(smoothed, self.smoothness_weight)

        def mapping_at(rises: jax.Array) -> Mapping:
            return Mapping(rises, jnp.ones(()), jnp.zeros(()), power)

        return Objective(stage.previous.parameters, value, mapping_at)

    def minimize(self, objective: Objective, state: None) -> tuple[jax.Array, jax.Array, None]:
        import optax

        return *paper.gradient_descent(objective, optax.adam(self.learning_rate), self.steps), None


BEFORE_VERSION_3: dict[type, type] = {Optimize: SwitchingOptimize, Paper: PaperOnRises}


def as_meant_then(solver: Solver, stored: Solver | None) -> Solver:
    """Returns what `solver` meant when a set was begun, so that the same call finishes the set."""
    if not isinstance(stored, Solver) or solver == stored:
        return solver
    operator = solver.operator
    if type(stored) is BEFORE_VERSION_3.get(type(solver)):
        operator = _SECOND_OPERATOR if operator == Piecewise.recommended() else operator
        solver = type(stored)(**vars(solver))
    if isinstance(operator, Piecewise) and operator.decomposition:
        # `Piecewise.recommended()`, and any variation of it, had none of the fields of version 5.
        then = dataclasses.replace(
            operator,
            anchors=dataclasses.replace(operator.anchors, site_size=1, extra_rows=0),
            decomposition=dataclasses.replace(operator.decomposition, protect_smooth=False),
        )
        operator = then if operator != then == stored.operator else operator
    return solver if operator is solver.operator else dataclasses.replace(solver, operator=operator)
