"""What the progressive loop needs from a solver."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax

from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher.problems import Loss, Problem
from lowpowar_jax._src.teacher.tone_mapping import Mapping

State = TypeVar("State")  # A pytree that keeps its shapes from one stage to the next.


class Stage(NamedTuple):
    """One step down in power.

    Attributes:
      power: the target, as a fraction of the image's dynamic power.
      drop: how far that lies below the last stage's target.
      previous: the last stage's answer. Before the first, it leaves the image unchanged.
      previous_gain: that answer's `(3, h, w)` gain on the small copy.
    """

    problem: Problem
    power: jax.Array
    drop: jax.Array
    previous: Mapping
    previous_gain: jax.Array


@dataclasses.dataclass(frozen=True, eq=False)
class Objective:
    """What one stage minimises. Call it on an array of parameters for its scalar value.

    Attributes:
      initial: parameters to start from.
      value: the function that a call evaluates. It has a gradient in reverse mode.
      mapping: a function from parameters to their `Mapping`, for `render`.
    """

    initial: jax.Array
    value: Callable[[jax.Array], jax.Array]
    mapping: Callable[[jax.Array], Mapping]

    def __call__(self, parameters: jax.Array) -> jax.Array:
        return self.value(parameters)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver(abc.ABC, Generic[State]):
    """States each stage's objective, and minimises it. It is hashable, and static under `jit`.

    `progressive.descend` calls `init` once, and then `objective` and `minimize` for each stage.
    `Optimize` and `Paper` describe the fields.
    """

    operator: Operator = Piecewise.recommended()  # noqa: RUF009 (immutable)
    loss: Loss = cvvdp.against
    steps: int = 10
    halvings: int | None = None
    progressive: bool = True

    @abc.abstractmethod
    def objective(self, stage: Stage) -> Objective:
        """Returns what is to be minimised in this stage."""

    @abc.abstractmethod
    def init(self, problem: Problem) -> State:
        """Returns the optimiser's state before the first stage."""

    @abc.abstractmethod
    def minimize(self, objective: Objective, state: State) -> tuple[jax.Array, jax.Array, State]:
        """Returns the best parameters, the objective's last value, and the next stage's state."""
