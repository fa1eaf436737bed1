"""The paper's ablations of the teacher, and ours. Each is an argument to the one solver.

    python experiments/ablate_teacher.py --foregrounds=images --output=runs/ablations

Writes what evaluate.py writes, and resumes in the same way. docs/results.md has the results.
"""

import dataclasses

from absl import flags

from lowpowar_jax import operators
from lowpowar_jax._src.cli import comparison_flags
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.evaluation.contenders import Contender, built_in
from lowpowar_jax.teacher import Guards, Optimize, Paper

comparison_flags.define(ratios="30", powers="20%", backgrounds="flat")
_GROUPS = flags.DEFINE_list(
    "groups", "operators,solver,guards", "Any of operators, solver, guards, background."
)


def _operators() -> dict[str, Contender]:
    alternatives = {
        "gamma": operators.Gamma(),
        "laplacian": operators.LaplacianPyramid(),
        "reinhard": operators.Reinhard(),
        "no decomposition": operators.Piecewise(decomposition=None),
        "operator as printed": operators.Piecewise.as_printed(),
    }
    return {name: built_in(Optimize(operator=operator)) for name, operator in alternatives.items()}


def _solver() -> dict[str, Contender]:
    return {
        "direct": built_in("noprog"),
        "no pull": built_in(Optimize(pull=0.0)),
        "recipe as printed": built_in("paper"),
        # The step that 1e-2 would be if the parameters were slopes and not rises.
        "recipe at rate 1e-3": built_in(Paper(learning_rate=1e-3)),
    }


def _guards() -> dict[str, Contender]:
    names = [field.name for field in dataclasses.fields(Guards)]
    without = {f"no {name}": Optimize(guards=Guards(**{name: 0.0})) for name in names}
    unprotected = operators.Piecewise(decomposition=operators.Decomposition(protect_flat=False))
    without["no protect_flat"] = Optimize(operator=unprotected)
    return {label: built_in(solver) for label, solver in without.items()}


def _background() -> dict[str, Contender]:
    return {"precise background": built_in("optimize", sees_scene=True)}


_ALL = {f.__name__[1:]: f for f in (_operators, _solver, _guards, _background)}


def main(_: list[str]) -> None:
    methods = {"uniform": built_in("uniform"), "optimize": built_in("optimize")}
    for group in _GROUPS.value:
        if group not in _ALL:
            raise InputError(f"--groups: {group} is not one of {', '.join(_ALL)}")
        methods |= _ALL[group]()
    print(summary.of_comparison(comparison_flags.comparison().run(methods)))


if __name__ == "__main__":
    launch(main)
