"""Our solver, which takes a problem from one stage's answer to the next."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher import regularizers
from lowpowar_jax._src.teacher.problems import Loss, Problem
from lowpowar_jax._src.teacher.regularizers import Guards
from lowpowar_jax._src.teacher.tone_mapping import Mapping

# In JOD. Keeps the logarithm from chasing differences that nobody could see.
_NEGLIGIBLE_LOSS = 0.05
# The wide range makes the edges of a face detail, to be restored. Wider gives halos.
NATURAL = Piecewise(detail_weights=6, decomposition=Decomposition(sigma_range=0.35))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimize:
    """Our solver: L-BFGS on log-parameters, rescaled to the budget inside the objective.

    Attributes:
      operator: the tone-mapping operator.
      loss: like `cvvdp.against`: takes the reference, and returns a function of the test image.
      steps: evaluations a stage.
      halvings: how often the copy that is solved on is downsampled by two. None gives
        about 12 pixels per degree.
      progressive: False solves each target from the start, against the original.
      pull: how far each 10% step moves the reference from the last stage's result (equation 10)
        towards the original, so that the stages cannot drift away. It is a blending weight.
      guards: the regularisers' weights.
      boldness: on photos, the inverse weight of the priors, smoothness and restraint.
      never_worse: solve screens against the original alone, and dim uniformly wherever that has the
        lower loss. What is closest to the last stage can be far from the original.

    Example:
        >>> direct = Optimize(progressive=False, steps=30)  # The ablation `noprog`.
        >>> direct.operator.segments
        10
    """

    operator: Operator = NATURAL
    loss: Loss = cvvdp.against
    steps: int = 10
    halvings: int | None = None
    progressive: bool = True
    pull: float = 0.5
    guards: Guards = Guards()
    boldness: float = 2.5
    never_worse: bool = True

    def _start(self, problem: Problem) -> Any:
        from lowpowar_jax._src.teacher import lbfgs  # Optax is slow to import.

        point = jnp.zeros(len(problem.identity) + problem.identity.size)
        return point, lbfgs.new_memory(point)

    def _stage(
        self, problem: Problem, state: Any, previous: jax.Array, power: jax.Array, drop: jax.Array
    ) -> tuple[Any, Mapping, jax.Array]:
        from lowpowar_jax._src.teacher import lbfgs

        pull = 1 - (1 - self.pull) ** (10 * drop) if self.progressive else 1.0
        if self.never_worse:
            pull += (1 - pull) * problem.screen_share
        original = problem.display.emitted_nits(problem.linear_rgb) + 1e-6
        # Geometric, so that contrasts are mixed whatever the two images' brightness.
        loss = problem.loss_against(
            jnp.exp((1 - pull) * jnp.log(previous + 1e-6) + pull * jnp.log(original))
        )
        count = len(problem.identity)
        boldness = self.boldness + (1 - self.boldness) * problem.screen_share

        def unpack(point: jax.Array) -> tuple[Mapping, jax.Array]:
            shared, own = point[:count, None, None], point[count:].reshape(problem.identity.shape)
            log_change = shared + regularizers.locality(self.guards, problem) * own
            parameters = problem.identity * jnp.exp(log_change)
            gain = jnp.maximum(problem.raw_gain(parameters), 0.0)
            scale = problem.scale_to(power, gain)
            least_gain = regularizers.least_gain(self.guards, power)
            return Mapping(parameters, scale, least_gain, power), problem.bounded(
                scale * gain, power
            )

        def objective(point: jax.Array) -> jax.Array:
            mapping, gain = unpack(point)
            roughness = regularizers.roughness(problem, mapping)
            artefacts = regularizers.artefact_cost(self.guards, problem, mapping, gain)
            change = regularizers.change_from_dimming(problem, mapping, gain)
            priors = self.guards.restraint * change + self.guards.smooth_curves * roughness
            priors += self.guards.even_anchors * jnp.mean(point[count:] ** 2)
            return jnp.log(loss(gain) + _NEGLIGIBLE_LOSS) + artefacts + priors / boldness

        point, memory = state
        point, value, memory = lbfgs.minimize(objective, point, memory, self.steps)
        mapping, gain = unpack(point)
        if self.never_worse:
            scale = problem.scale_to(power, jnp.ones_like(gain))
            dimming = mapping._replace(parameters=problem.identity, scale=scale)
            gains = jnp.stack([jnp.maximum(gain, mapping.least_gain), jnp.full_like(gain, scale)])
            ours, plain = jax.lax.map(problem.loss_against(original), gains)
            mapping = jax.tree.map(lambda a, b: jnp.where(plain < ours, a, b), dimming, mapping)
        return (point, memory), mapping, value
