"""What the solvers in older teacher sets mean. A set resumes with the solver that it began with."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper, power_loss, smoothness_loss
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.regularizers import Guards
from lowpowar_jax._src.teacher.tone_mapping import Mapping

# For each class, the fields that a manifest of any older version may lack, each with the value that
# gives the results from before the field existed. A manifest that names the field overrides it.
ABSENT: dict[type, dict[str, Any]] = {
    Guards: {"harshness": 0.0, "legibility": 0.0},  # Named since version 2.
    Optimize: {"boldness": 1.0, "never_worse": False},  # Since version 2.
    Piecewise: {"detail_weights": 1},  # Since version 2.
}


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
    ) -> tuple[jax.Array, Mapping, jax.Array]:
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
            value, gradient = jax.value_and_grad(objective)(carry[0])
            update, moments = adam.update(gradient, carry[1])
            return (jnp.maximum(carry[0] + update, 0.0), moments), value

        (rises, _), values = jax.lax.scan(step, (state, adam.init(state)), length=self.steps)
        return rises, Mapping(rises, jnp.ones(()), jnp.zeros(()), power), values[-1]
