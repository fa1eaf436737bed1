"""Our solver: a smooth, guarded objective that always meets the budget, and L-BFGS on it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import ramp, smooth_step
from lowpowar_jax._src.light import color
from lowpowar_jax._src.operators import flatness
from lowpowar_jax._src.operators.piecewise import regional_decomposition
from lowpowar_jax._src.teacher import lbfgs, regularizers
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.regularizers import Guards, Thresholds
from lowpowar_jax._src.teacher.solvers import Objective, Solver, Stage
from lowpowar_jax._src.teacher.tone_mapping import Mapping

# In JOD. Keeps the logarithm from chasing differences that nobody could see.
NEGLIGIBLE_LOSS = 0.05
# In JOD above dimming: between these an answer fades into dimming. A switch would not be steady.
_FALLBACK = (-0.015, 0.015)
# Only the background's ratio to the display matters, so lower powers are solved as this one.
DIMMEST = 0.1
_MOST_LOSS_WEIGHT = 4.0  # Against the guards, under a mask or over a scene.
# At 1 the answer over a scene lies a little nearer to dimming than that over its mean, and at 1.5 a
# little further.
_SCENE_EXPONENT = 1.5
_TINY_NITS = 1e-6  # Keeps the logarithm of black finite.


class State(NamedTuple):
    """Each stage starts from the last one's answer, and from the curvature that it learnt."""

    point: jax.Array
    memory: lbfgs.Memory


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimize(Solver[State]):
    """Our solver: L-BFGS on log-parameters, rescaled to the budget inside the objective.

    Attributes:
      operator: the tone-mapping operator. The default is `Piecewise.recommended()`. A plain
        `Piecewise()` is another operator, which gains less.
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

    pull: float = 0.5
    guards: Guards = Guards()
    boldness: float = 2.5
    never_worse: bool = True

    def objective(self, stage: Stage) -> Objective:
        """Returns the logarithm of the loss plus the guards, for log-parameters."""
        steady = _steadier(stage)
        problem, power, guards = steady.problem, steady.power, self.guards
        screen_share = problem.screen_share
        loss = _loss(self, steady)
        loss_weight = _loss_weight(self, steady)
        boldness = self.boldness + (1 - self.boldness) * screen_share
        # A regional operator gives screens one curve by itself. For others, the solver does.
        locality = 1.0 if regional_decomposition(self.operator) else 1 - screen_share

        def value(point: jax.Array) -> jax.Array:
            mapping, gain = unpack(point, steady, guards, locality)
            artefacts = regularizers.artefact_cost(
                guards, Thresholds(), problem, mapping, gain, screen_share
            )
            priors = regularizers.prior_cost(guards, problem, mapping, gain)
            priors += guards.even_anchors * (0.5 * unevenness(point, problem))
            return (
                loss_weight * jnp.log(loss(gain) + NEGLIGIBLE_LOSS) + artefacts + priors / boldness
            )

        def mapping_at(point: jax.Array) -> Mapping:
            mapping, gain = unpack(point, steady, guards, locality)
            if self.never_worse:
                dimming, advantage = compare_with_dimming(problem, mapping, gain)
                kept = ramp(loss_weight * advantage, *_FALLBACK)
                mapping = jax.tree.map(lambda a, b: kept * a + (1 - kept) * b, mapping, dimming)
            # Back from the steadier stage to the one that was asked for.
            wanted, solved = (stage.problem.dimming(each) for each in (stage.power, power))
            least_gain = regularizers.least_gain(guards, stage.power)
            return Mapping(
                mapping.parameters, mapping.scale * wanted / solved, least_gain, stage.power
            )

        return Objective(origin(problem), value, mapping_at)

    def init(self, problem: Problem) -> State:
        """Returns the state of L-BFGS before the first stage."""
        return State(origin(problem), lbfgs.new_memory(origin(problem)))

    def minimize(self, objective: Objective, state: State) -> tuple[jax.Array, jax.Array, State]:
        """Returns the best parameters, their value and the next state. You may override it."""
        point, value, memory = lbfgs.minimize(objective, state.point, state.memory, self.steps)
        return point, value, State(point, memory)


def origin(problem: Problem) -> jax.Array:
    """Returns the point of uniform dimming.

    A point holds the log-parameters that all anchors share, and then each anchor's own offsets.
    """
    return jnp.zeros(len(problem.identity) + problem.identity.size)


def unpack(
    point: jax.Array, stage: Stage, guards: Guards, locality: jax.Array | float
) -> tuple[Mapping, jax.Array]:
    """Returns a point's mapping and gain. The anchors use the share `locality` of their offsets."""
    problem, power, count = stage.problem, stage.power, len(stage.problem.identity)
    shared, own = point[:count, None, None], point[count:].reshape(problem.identity.shape)
    locality = locality if guards.even_anchors > 0 else 1.0
    parameters = problem.identity * jnp.exp(shared + locality * own)
    gain = jnp.maximum(problem.raw_gain(parameters), 0.0)
    scale = problem.scale_to(power, gain)  # In place of the penalty of equation 8.
    mapping = Mapping(parameters, scale, regularizers.least_gain(guards, power), power)
    return mapping, problem.bounded(scale * gain, power)


def unevenness(point: jax.Array, problem: Problem) -> jax.Array:
    """Returns the mean square of the anchors' own offsets, which takes the place of equation 9."""
    return jnp.mean(point[len(problem.identity) :] ** 2)


def reference_nits(solver: Optimize, stage: Stage, screen_share: jax.Array) -> jax.Array:
    """Returns a blend of the last stage as it was seen (equation 10) and the original."""
    pull = 1 - (1 - solver.pull) ** (10 * stage.drop) if solver.progressive else 1.0
    if solver.never_worse:
        pull += (1 - pull) * screen_share
    if stage.problem.importance is not None:
        # A small area can match the last stage at almost no cost, and would then ask for no more.
        pull += (1 - pull) * (1 - jnp.sqrt(stage.problem.importance.mean()))
    previous = stage.problem.perceived_nits(stage.previous_gain) + _TINY_NITS
    original = stage.problem.original_nits() + _TINY_NITS
    # Geometric, so that contrasts are mixed whatever the two images' brightness.
    return jnp.exp((1 - pull) * jnp.log(previous) + pull * jnp.log(original))


def compare_with_dimming(
    problem: Problem, mapping: Mapping, gain: jax.Array
) -> tuple[Mapping, jax.Array]:
    """Returns uniform dimming, and by how much `gain` has the lower loss against the original."""
    dimming = mapping._replace(parameters=problem.identity, scale=problem.dimming(mapping.power))
    gains = jnp.maximum(gain, mapping.least_gain), jnp.full_like(gain, dimming.scale)
    loss = problem.loss_against(problem.original_nits() + _TINY_NITS)
    ours, plain = jax.lax.map(loss, jnp.stack(gains))
    return dimming, plain - ours


def _loss(solver: Optimize, stage: Stage) -> Callable[[jax.Array], jax.Array]:
    reference = reference_nits(solver, stage, stage.problem.screen_share)
    likely_gain = stage.previous_gain * stage.power / stage.previous.power
    return stage.problem.loss_against(reference, likely_gain)


def _loss_weight(solver: Optimize, stage: Stage) -> jax.Array:
    """Returns a factor on the loss. The guards were balanced with no mask and no scene."""
    problem, weight = stage.problem, jnp.ones(())
    if problem.importance is not None:
        # The guards hold the whole image near dimming, so a small area could not draw light.
        weight *= jax.lax.rsqrt(problem.importance.mean())
    if problem.background_nits.ndim:
        weight *= _flattening_by_scene(solver, jax.lax.stop_gradient(stage)) ** _SCENE_EXPONENT
    return jnp.clip(weight, 1.0, _MOST_LOSS_WEIGHT)


def _flattening_by_scene(solver: Optimize, stage: Stage) -> jax.Array:
    """Returns how much steeper the loss is over the scene's mean than over the scene.

    A scene masks the picture's errors, and adds errors that no mapping can remove.
    """

    def steepness(background_nits: jax.Array) -> jax.Array:
        problem = dataclasses.replace(stage.problem, background_nits=background_nits)
        behind = stage._replace(problem=problem)
        loss = _loss(solver, behind)

        def log_loss(point: jax.Array) -> jax.Array:
            _, gain = unpack(point, behind, solver.guards, locality=1.0)
            return jnp.log(loss(gain) + NEGLIGIBLE_LOSS)

        return jnp.linalg.norm(jax.grad(log_loss)(origin(problem))) + 1e-9

    scene = stage.problem.background_nits
    mean = jnp.full_like(scene, color.luminance(scene, axis=0).mean())
    over_mean, over_scene = jax.lax.map(steepness, jnp.stack([mean, scene]))
    return over_mean / over_scene


def _steadier(stage: Stage) -> Stage:
    """Returns an equivalent stage that has no noise in black, and is no dimmer than `DIMMEST`."""
    problem, last_power = stage.problem, stage.power + stage.drop
    last_boost, boost = (jnp.maximum(DIMMEST / x, 1.0) for x in (last_power, stage.power))
    lit = smooth_step(problem.linear_rgb.max(0), *flatness.NOISE_IN_BLACK)
    steady = dataclasses.replace(
        problem,
        linear_rgb=lit * problem.linear_rgb,
        background_nits=boost * problem.background_nits,
    )
    previous = stage.previous._replace(power=last_boost * stage.previous.power)
    return Stage(
        steady, boost * stage.power, stage.drop, previous, last_boost * stage.previous_gain
    )
