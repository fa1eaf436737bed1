"""Sets made with a user's loss, operator, solver or display, which a manifest cannot rebuild."""

import dataclasses
import functools
import json

import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import InputError, operators, teacher, teacher_set


def weighted_loss(weight):
    def loss(reference, pixels_per_degree, halvings):
        return lambda test: weight * jnp.mean((test - reference) ** 2)

    return loss


@dataclasses.dataclass(frozen=True, kw_only=True)
class Power(operators.Operator):
    exponent: float = 1.0

    def identity(self):
        return jnp.ones(1)

    def apply(self, parameters, layers):
        return parameters[0] * layers[0] ** self.exponent


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patient(teacher.Optimize):
    patience: int = 1


SOLVERS = {
    "weighted_loss": lambda n: teacher.Optimize(loss=weighted_loss(np.full(2, n))),
    "partial": lambda n: teacher.Paper(loss=functools.partial(weighted_loss(1), version=f"{n}")),
    "Power": lambda n: teacher.Optimize(operator=Power(exponent=n)),
    "Patient": lambda n: Patient(patience=n),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_set_knows_its_solver_again_and_says_what_to_pass(name, generate, replay, output):
    make = SOLVERS[name]  # Each call makes new objects, as another run or host would.
    assert len(generate(method=make(1), limit=2)) == 2
    assert len(generate(method=make(1))) == len(replay.solved) == 9
    assert teacher_set.open(output, solver=(solver := make(1))).solver is solver
    with pytest.raises(InputError, match=rf"your own {name}.*open\(path, solver=\.\.\.\)"):
        teacher_set.open(output)
    with pytest.raises(InputError, match=rf"your own {name}"):
        lp.student.train(output, output.parent / "run")
    for other in (make(2), teacher.Optimize()):
        with pytest.raises(InputError, match=r"other settings: solver\."):
            teacher_set.open(output, solver=other)
    for other in (make(2), "optimize", "paper"):
        with pytest.raises(InputError, match=r"other settings: solver\."):
            generate(method=other)


def test_the_tasks_of_an_array_agree_on_a_users_solver(generate, output):
    for index in (1, 0):
        stored = generate(method=SOLVERS["weighted_loss"](1), hosts=2, host_index=index)
    assert len(stored) == json.loads((output / "summary.json").read_text())["images"] == 9


def test_a_set_knows_its_display_again(generate, output):
    def display(mw):
        return lp.Display(power_model=lambda red, green, blue: mw * (red + green + blue))

    generate(display=display(100))
    assert len(teacher_set.open(output, display=display(100))) == 9
    with pytest.raises(InputError, match=r"open\(path, display=\.\.\.\)"):
        teacher_set.open(output)
    with pytest.raises(InputError, match="mw is 100 there and 200 here"):
        teacher_set.open(output, display=display(200))


def test_a_solver_that_cannot_be_compiled_in_is_refused(generate, output):
    with pytest.raises(InputError, match="must be frozen, with no arrays"):
        generate(method=Patient(patience=np.ones(2)))
    assert not output.exists()
