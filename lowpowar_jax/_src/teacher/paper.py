"""The paper's solver (section 4.2): gradient descent on equation 11, one stage at a time.

`progressive.py` runs the stages. examples/paper_in_one_file.py is the same without speed tricks.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from lowpowar_jax._src.light.color import clip_gain
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.solvers import Objective, Solver, Stage
from lowpowar_jax._src.teacher.tone_mapping import Mapping

if TYPE_CHECKING:
    import optax

# The gradient's global norm is clipped to this, in JOD for a unit of slope. Equation 8's gradient
# is thousands of times the perceptual loss's. Unclipped, one step over the target would fill Adam's
# second moment, and the perceptual loss would move nothing for the rest of the stage.
_MAX_GRADIENT_NORM = 1.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper(Solver[None]):
    """The paper's recipe, with the settings of its section 5.1 and none of our guards.

    Each stage minimises equation 11: the perceptual loss, plus a penalty on power above the target
    (equation 8), plus a penalty on tone curves that differ between anchors (equation 9). The paper
    names no optimiser. This takes Adam's steps on the curves' slopes, with the gradient clipped.

    Attributes:
      operator: the tone-mapping operator.
      loss: like `cvvdp.against`: takes the reference, and returns a function of the test image.
      steps: T, the iterations of each stage.
      halvings: of the copy that is solved on. None gives about 12 pixels per degree.
      progressive: False is the paper's NoProg, which solves each target from the start, against
        the original.
      learning_rate: Adam's.
      power_weight: λp of equation 8, on the power fraction.
      smoothness_weight: λs of equation 9.

    Example:
        >>> from lowpowar_jax import teacher
        >>> def squared_error(reference, pixels_per_degree, halvings):
        ...     return lambda test: jnp.mean(jnp.log(test / reference) ** 2)
        >>> linear_rgb = jnp.linspace(0, 1, 8 * 8 * 3).reshape(8, 8, 3)
        >>> solver = teacher.Paper(loss=squared_error)
        >>> solution = teacher.solve(linear_rgb, teacher.stages(0.7), 12.0, solver=solver)
        >>> [round(float(power), 1) for power in solution.power]
        [0.9, 0.8, 0.7]
    """

    operator: Operator = Piecewise.as_printed()  # noqa: RUF009 (immutable)
    steps: int = 300
    learning_rate: float = 1e-2
    power_weight: float = 1e4
    smoothness_weight: float = 10.0

    def objective(self, stage: Stage) -> Objective:
        """Returns equation 11, for slopes that start from the last stage's."""
        problem, previous = stage.problem, stage.previous.parameters
        original, rise = problem.original_nits(), _rise_per_slope(problem)
        loss = problem.loss_against(
            reference_nits(problem, previous) if self.progressive else original
        )
        return Objective(
            initial=previous / rise,
            value=lambda slopes: total_loss(slopes, problem, loss, stage.power, self),
            mapping=lambda slopes: Mapping(slopes * rise, jnp.ones(()), jnp.zeros(()), stage.power),
        )

    def init(self, problem: Problem) -> None:
        """Returns no state, because Adam starts afresh at each stage."""

    def minimize(self, objective: Objective, state: None) -> tuple[jax.Array, jax.Array, None]:
        """Returns the last parameters, the last value and no state. You may override it."""
        import optax  # It is slow to import.

        optimizer = optax.chain(
            optax.clip_by_global_norm(_MAX_GRADIENT_NORM), optax.adam(self.learning_rate)
        )
        return *gradient_descent(objective, optimizer, self.steps), None


def gradient_descent(
    objective: Objective, optimizer: "optax.GradientTransformation", steps: int
) -> tuple[jax.Array, jax.Array]:
    """Returns the parameters after that many steps, and the objective's value before the last."""

    def step(carry: tuple[jax.Array, "optax.OptState"], _: None) -> tuple[tuple, jax.Array]:
        parameters, moments = carry
        value, gradient = jax.value_and_grad(objective)(parameters)
        update, moments = optimizer.update(gradient, moments)
        return (jnp.maximum(parameters + update, 0.0), moments), value  # δ ≥ 0 in equation 4.

    start = objective.initial, optimizer.init(objective.initial)
    (parameters, _), values = jax.lax.scan(step, start, length=steps)
    return parameters, values[-1]


def power_loss(power: jax.Array, target: jax.Array, weight: float) -> jax.Array:
    """Equation 8: nothing within the target, and λp times the whole power above it.

    Args:
      power: scalar P(I_mapped), as a fraction of the original's dynamic power.
      target: scalar P_t, in the same unit.
      weight: λp.

    Returns:
      A scalar.
    """
    return jnp.where(power <= target, 0.0, weight * power)


def smoothness_loss(base_slopes: jax.Array, weight: float) -> jax.Array:
    """Equation 9: λs times the squared distance of every anchor's curve from the mean curve.

    Args:
      base_slopes: `(segments, anchor rows, anchor columns)` θ, without the detail weights.
      weight: λs.

    Returns:
      A scalar.
    """
    return weight * jnp.sum((base_slopes - base_slopes.mean((1, 2), keepdims=True)) ** 2)


def reference_nits(problem: Problem, previous: jax.Array) -> jax.Array:
    """Equation 10: a stage's reference is the previous stage's result, over the background.

    Args:
      problem: the image, the background and the display.
      previous: the `(count, anchor rows, anchor columns)` parameters of the previous stage.

    Returns:
      `(3, h, w)` light in cd/m².
    """
    return problem.perceived_nits(_displayed_gain(problem, previous))


def total_loss(
    slopes: jax.Array,
    problem: Problem,
    perceptual_loss: Callable[[jax.Array], jax.Array],
    target: jax.Array,
    solver: Paper,
) -> jax.Array:
    """Equation 11: the perceptual loss, plus equations 8 and 9.

    Args:
      slopes: `(count, anchor rows, anchor columns)`: θ and then w, or another operator's own
        parameters, all of which are smoothed.
      problem: the image, the background and the display.
      perceptual_loss: from `problem.loss_against`, with the stage's reference.
      target: scalar P_t, as a fraction of the original's dynamic power.
      solver: for λp and λs.

    Returns:
      A scalar.
    """
    gain = _displayed_gain(problem, slopes * _rise_per_slope(problem))
    operator = problem.operator
    base_slopes = slopes[: operator.segments] if isinstance(operator, Piecewise) else slopes
    return (
        perceptual_loss(gain)
        + power_loss(problem.power(gain), target, solver.power_weight)
        + smoothness_loss(base_slopes, solver.smoothness_weight)
    )


def _displayed_gain(problem: Problem, parameters: jax.Array) -> jax.Array:
    """Returns the `(3, h, w)` gain of equations 3 to 7, between black and the display's peak."""
    return clip_gain(problem.raw_gain(parameters), problem.linear_rgb.max(0))


def _rise_per_slope(problem: Problem) -> jax.Array | float:
    """`Piecewise` holds each segment's rise: its slope, which starts at 1, times its width."""
    return problem.identity if isinstance(problem.operator, Piecewise) else 1.0
