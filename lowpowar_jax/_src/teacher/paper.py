"""The paper's solver, which takes a problem from one stage's answer to the next."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher.problems import Loss, Problem
from lowpowar_jax._src.teacher.tone_mapping import Mapping


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper:
    """The recipe as printed: Adam on equation 11. It often ends well under its target.

    Attributes:
      operator, loss, steps, halvings, progressive: as for `Optimize`.
      learning_rate: Adam's.
      power_weight: λp of equation 8, on the power fraction.
      smoothness_weight: λs of equation 9.
    """

    operator: Operator = Piecewise.as_printed()  # noqa: RUF009 (immutable)
    loss: Loss = cvvdp.against
    steps: int = 300
    halvings: int | None = None
    progressive: bool = True
    learning_rate: float = 1e-2
    power_weight: float = 1e4
    smoothness_weight: float = 10.0

    def _start(self, problem: Problem) -> Any:
        return problem.identity

    def _stage(
        self, problem: Problem, state: Any, previous: jax.Array, power: jax.Array, drop: jax.Array
    ) -> tuple[Any, Mapping, jax.Array]:
        import optax

        original = problem.display.emitted_nits(problem.linear_rgb)
        loss = problem.loss_against(previous if self.progressive else original)
        adam = optax.adam(self.learning_rate)
        ceiling = 1 / jnp.maximum(problem.linear_rgb, 1e-6)

        def objective(parameters: jax.Array) -> jax.Array:
            gain = jnp.clip(problem.raw_gain(parameters), 0.0, ceiling)
            used = problem.power(gain)
            curves = parameters[:-1] if isinstance(self.operator, Piecewise) else parameters
            unevenness = jnp.sum((curves - curves.mean((1, 2), keepdims=True)) ** 2)
            excess = jnp.where(used > power, used, 0.0)
            return loss(gain) + self.power_weight * excess + self.smoothness_weight * unevenness

        def descend(carry: Any, _: None) -> tuple[Any, jax.Array]:
            parameters, moments = carry
            value, gradient = jax.value_and_grad(objective)(parameters)
            update, moments = adam.update(gradient, moments)
            return (jnp.maximum(parameters + update, 0.0), moments), value

        (parameters, _), values = jax.lax.scan(
            descend, (state, adam.init(state)), length=self.steps
        )
        return parameters, Mapping(parameters, jnp.ones(()), jnp.zeros(()), power), values[-1]
