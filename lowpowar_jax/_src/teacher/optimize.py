"""Our solver, which takes a problem from one stage's answer to the next."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import ramp, smooth_step
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators import flatness
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise, is_regional
from lowpowar_jax._src.teacher import regularizers
from lowpowar_jax._src.teacher.problems import Loss, Problem
from lowpowar_jax._src.teacher.regularizers import Guards, Tuning
from lowpowar_jax._src.teacher.tone_mapping import Mapping, Stage

# In JOD. Keeps the logarithm from chasing differences that nobody could see.
_NEGLIGIBLE_LOSS = 0.05
# In JOD above dimming: between these an answer fades into dimming. A switch would not be steady.
_FALLBACK = (-0.015, 0.015)
# Only the background's ratio to the display matters, so lower powers are solved as this one.
DIMMEST = 0.1
# The wide range makes the edges of a face detail, to be restored. Wider gives halos.
NATURAL = Piecewise(detail_weights=5, decomposition=Decomposition(sigma_range=0.35, regional=True))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimize:
    """Our solver: L-BFGS on log-parameters, rescaled to the budget inside the objective.

    Attributes:
      operator: the tone-mapping operator.
      loss: like `cvvdp.against`: takes the reference, and returns a function of the test image.
      steps: evaluations of the objective in each stage.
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

    _tuning = Tuning()

    def _start(self, problem: Problem) -> "State":
        from lowpowar_jax._src.teacher import lbfgs  # Optax is slow to import.

        point = jnp.zeros(len(problem.identity) + problem.identity.size)
        return State(point, lbfgs.new_memory(point), *self._classify(problem))

    def _stage(
        self,
        problem: Problem,
        state: "State",
        previous: jax.Array,
        power: jax.Array,
        drop: jax.Array,
    ) -> Stage:
        """Solves an equivalent, steadier problem: with no noise in black, and not too dim."""
        last_boost, boost = (jnp.maximum(DIMMEST / x, 1.0) for x in (power + drop, power))
        lit = smooth_step(problem.linear_rgb.max(0), *flatness.NOISE_IN_BLACK)
        black = problem.display.black_nits
        emitted = lit * last_boost * (previous - problem.background_nits - black) + black
        steady = dataclasses.replace(
            problem,
            linear_rgb=lit * problem.linear_rgb,
            background_nits=boost * problem.background_nits,
        )
        previous = jnp.maximum(emitted, black) + steady.background_nits
        state, mapping, value = self._solve(steady, state, previous, boost * power, drop)
        scale = mapping.scale * _dimming(problem, power) / _dimming(problem, boost * power)
        mapping = Mapping(mapping.parameters, scale, mapping.least_gain / boost, power)
        return Stage(state, mapping, value)

    def _solve(
        self,
        problem: Problem,
        state: "State",
        previous: jax.Array,
        power: jax.Array,
        drop: jax.Array,
    ) -> Stage:
        from lowpowar_jax._src.teacher import lbfgs

        pull = 1 - (1 - self.pull) ** (10 * drop) if self.progressive else 1.0
        if self.never_worse:
            pull += (1 - pull) * state.screen_share
        original = problem.display.emitted_nits(problem.linear_rgb) + 1e-6
        # Geometric, so that contrasts are mixed whatever the two images' brightness.
        loss = problem.loss_against(
            jnp.exp((1 - pull) * jnp.log(previous + 1e-6) + pull * jnp.log(original))
        )
        count = len(problem.identity)
        boldness = self.boldness + (1 - self.boldness) * state.screen_share
        locality = jnp.where(self.guards.even_anchors > 0, state.locality, 1.0)

        def unpack(point: jax.Array) -> tuple[Mapping, jax.Array]:
            """The point holds the log-parameters that all anchors share, and then their own."""
            shared, own = point[:count, None, None], point[count:].reshape(problem.identity.shape)
            parameters = problem.identity * jnp.exp(shared + locality * own)
            gain = jnp.maximum(problem.raw_gain(parameters), 0.0)
            scale = problem.scale_to(power, gain)  # In place of the penalty of equation 8.
            mapping = Mapping(parameters, scale, regularizers.least_gain(self.guards, power), power)
            return mapping, problem.bounded(scale * gain, power)

        def objective(point: jax.Array) -> jax.Array:
            mapping, gain = unpack(point)
            roughness = regularizers.roughness(problem, mapping)
            artefacts = self._artefact_cost(problem, mapping, gain, state.screen_share)
            change = regularizers.change_from_dimming(problem, mapping, gain)
            priors = self.guards.restraint * change + self.guards.smooth_curves * roughness
            unevenness = self._tuning.anchor_cost * jnp.mean(point[count:] ** 2)
            priors += self.guards.even_anchors * unevenness
            return jnp.log(loss(gain) + _NEGLIGIBLE_LOSS) + artefacts + priors / boldness

        point, value, memory = lbfgs.minimize(objective, state.point, state.memory, self.steps)
        mapping, gain = unpack(point)
        if self.never_worse:
            dimming = mapping._replace(parameters=problem.identity, scale=_dimming(problem, power))
            gains = jnp.maximum(gain, mapping.least_gain), jnp.full_like(gain, dimming.scale)
            ours, plain = jax.lax.map(problem.loss_against(original), jnp.stack(gains))
            kept = self._share_kept(plain - ours)
            mapping = jax.tree.map(lambda a, b: kept * a + (1 - kept) * b, mapping, dimming)
        return Stage(state._replace(point=point, memory=memory), mapping, value)

    def _classify(self, problem: Problem) -> tuple[jax.Array, jax.Array]:
        """Returns `State.screen_share` and `State.locality`."""
        phases = flatness.phases_of(problem.samples)
        share = flatness.screen_share(flatness.lit(phases[0]), flatness.flat(phases))
        return share, jnp.ones_like(share) if is_regional(self.operator) else 1 - share

    def _artefact_cost(
        self, problem: Problem, mapping: Mapping, gain: jax.Array, screen_share: jax.Array
    ) -> jax.Array:
        return regularizers.artefact_cost(
            self.guards, self._tuning, problem, mapping, gain, screen_share
        )

    def _share_kept(self, advantage_jod: jax.Array) -> jax.Array:
        return ramp(advantage_jod, *_FALLBACK)


class State(NamedTuple):
    """What `Optimize` carries from stage to stage.

    Attributes:
      screen_share: 0 for a photo and 1 for a screen.
      locality: the share of their own offsets that the anchors may use.
    """

    point: jax.Array
    memory: Any
    screen_share: jax.Array
    locality: jax.Array


def _dimming(problem: Problem, power: jax.Array) -> jax.Array:
    """Returns the gain of uniform dimming."""
    return problem.scale_to(power, jnp.ones_like(problem.linear_rgb))
