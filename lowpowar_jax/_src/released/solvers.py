"""What the solvers in older teacher sets mean. A set resumes with the solver that it began with."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.base_detail import Decomposition, root
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.released import flatness
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.edges import Pairs
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper, power_loss, smoothness_loss
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.regularizers import Guards, Tuning
from lowpowar_jax._src.teacher.tone_mapping import Mapping, Stage

# For each class, the fields that a manifest of any older version may lack, each with the value that
# gives the results from before the field existed. A manifest that names the field overrides it.
ABSENT: dict[type, dict[str, Any]] = {
    Guards: {"harshness": 0.0, "legibility": 0.0},  # Named since version 2.
    Optimize: {"boldness": 1.0, "never_worse": False},  # Since version 2.
    Piecewise: {"detail_weights": 1},  # Since version 2.
    Decomposition: {"regional": False},  # Since version 3.
}
# The default operator of `Optimize` in version 2. In version 1 it was `Piecewise()`.
SECOND_OPERATOR = Piecewise(detail_weights=6, decomposition=Decomposition(sigma_range=0.35))
FIRST_TUNING = Tuning(soft_floor=0.45, most_contrast=1.08, anchor_cost=1.0)
_EDGE_COUNT = 1024
_MOTTLING_COST = 400.0  # On the variance of a panel's root luminance: 1 code costs about 0.005.
_LEAST_PANEL_SHARE = 0.03  # Of the spots, for one colour to count as a panel.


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

    _tuning = FIRST_TUNING
    _draw_edges = staticmethod(_draw_edges)

    def _stage(self, *arguments: Any) -> Any:
        return self._solve(*arguments)

    def _classify(self, problem: Problem) -> tuple[jax.Array, jax.Array]:
        return flatness.screen_share(problem.samples), flatness.locality(problem.samples)

    def _share_kept(self, advantage_jod: jax.Array) -> jax.Array:
        return 1.0 - (advantage_jod < 0)

    def _artefact_cost(
        self, problem: Problem, mapping: Mapping, gain: jax.Array, screen_share: jax.Array
    ) -> jax.Array:
        """Adds the variance of what was the commonest lit colour."""
        spots, values = problem.spots.pixels, problem.spots.pixels.luminance.ravel()
        counts = ((values[:, None] == values[::8]) & (values[::8] > 0)).sum(0)
        is_common = counts.max() > _LEAST_PANEL_SHARE * len(values)
        panel = (spots.luminance == values[::8][counts.argmax()]) & is_common
        panel = panel / jnp.maximum(panel.sum(), 1)
        lightness = root(tone_mapping.gain(problem.operator, mapping, spots) * spots.luminance)
        mottling = jnp.sum(panel * (lightness - jnp.sum(panel * lightness)) ** 2)
        weight = 2 * self.guards.edges if self.guards.legibility is None else self.guards.legibility
        others = super()._artefact_cost(problem, mapping, gain, screen_share)
        return others + weight * _MOTTLING_COST * mottling


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaperOnRises(Paper):
    """What `Paper` means in manifests of versions 1 and 2. It ends far below its target.

    Adam steps on the segments' rises, the gradient is not clipped, and equation 9 covers every
    parameter of `Piecewise` but the last.
    """

    def _stage(
        self,
        problem: Problem,
        state: jax.Array,
        previous: jax.Array,
        power: jax.Array,
        drop: jax.Array,
    ) -> Stage:
        import optax

        original = problem.display.emitted_nits(problem.linear_rgb)
        loss = problem.loss_against(previous if self.progressive else original)
        adam = optax.adam(self.learning_rate)

        def objective(rises: jax.Array) -> jax.Array:
            gain = jnp.clip(problem.raw_gain(rises), 0.0, 1 / jnp.maximum(problem.linear_rgb, 1e-6))
            smoothed = rises[:-1] if isinstance(self.operator, Piecewise) else rises
            excess = power_loss(problem.power(gain), power, self.power_weight)
            return loss(gain) + excess + smoothness_loss(smoothed, self.smoothness_weight)

        def step(carry: Any, _: None) -> tuple[Any, jax.Array]:
            rises, moments = carry
            value, gradient = jax.value_and_grad(objective)(rises)
            update, moments = adam.update(gradient, moments)
            return (jnp.maximum(rises + update, 0.0), moments), value

        (rises, _), values = jax.lax.scan(step, (state, adam.init(state)), length=self.steps)
        return Stage(rises, Mapping(rises, jnp.ones(()), jnp.zeros(()), power), values[-1])


BEFORE_VERSION_3: dict[type, type] = {Optimize: SwitchingOptimize, Paper: PaperOnRises}


def as_meant_then(solver: Optimize | Paper, stored: Optimize | Paper | None) -> Optimize | Paper:
    """Returns what `solver` meant when a set was begun, so that the same call finishes the set."""
    if stored is None or type(stored) is not BEFORE_VERSION_3.get(type(solver)):
        return solver
    then = type(stored)(**vars(solver))
    is_default = solver.operator == Optimize().operator
    return dataclasses.replace(then, operator=SECOND_OPERATOR) if is_default else then
