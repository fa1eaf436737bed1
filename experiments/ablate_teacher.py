"""The paper's ablations of the teacher, and ours. Each is an argument to a solver.

    python experiments/ablate_teacher.py --foregrounds=images --output=runs/ablations

Writes what evaluate.py writes, and resumes in the same way. docs/results.md has the results.
"""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import comparison_flags
import pages
from absl import flags

from lowpowar_jax import evaluation, operators
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import results, summary
from lowpowar_jax._src.evaluation.contenders import Contender
from lowpowar_jax._src.released.solvers import PaperOnRises
from lowpowar_jax.teacher import Optimize, Paper

comparison_flags.define(ratios="30", powers="20%", backgrounds="flat")
_GROUPS = flags.DEFINE_list(
    "groups",
    "operators,solver,guards",
    "Any of operators, solver, guards, halos and background, which vary `optimize`; methods and "
    "recipe, which put `optimize` and `paper` beside the others; and recipe_variants, "
    "recipe_background and recipe_full_size, which vary `paper`.",
)
_PAGE = flags.DEFINE_string("page", None, "A page that marks a table with --output's folder name.")
_ARTEFACTS = ("flat", "crush", "detail", "harsh", "dulled", "halo")


def _variants() -> dict[str, dict[str, Any]]:
    ours: Any = Optimize().operator
    guards = replace(Optimize().guards, harshness=6.0, legibility=6.0)  # Apart from `edges`.
    printed = operators.Piecewise.as_printed()
    classics = {
        "gamma": operators.Gamma(),
        "laplacian": operators.LaplacianPyramid(),
        "reinhard": operators.Reinhard(),
    }
    alternatives = classics | {
        "one detail weight": replace(ours, detail_weights=1),
        "no decomposition": replace(ours, decomposition=None),
        "operator as printed": printed,
    }
    in_recipe = classics | {"no decomposition": replace(printed, decomposition=None)}
    unguarded = {
        f"no {field.name}": Optimize(guards=replace(guards, **{field.name: 0.0}))
        for field in fields(guards)
    }
    unprotected = replace(ours, decomposition=replace(ours.decomposition, protect_flat=False))
    haloed = replace(ours, decomposition=replace(ours.decomposition, protect_smooth=False))
    return {
        "operators": {name: Optimize(operator=each) for name, each in alternatives.items()},
        "solver": {"direct": "noprog", "no pull": Optimize(pull=0.0), "recipe as printed": "paper"},
        "methods": {name: name for name in ("network", "base_scaling", "pcsr", "eai")},
        "recipe": {
            "recipe as printed": "paper",
            "recipe, direct": Paper(progressive=False),  # The paper's NoProg.
            "eai": "eai",
            "pcsr": "pcsr",
        },
        "recipe_variants": {
            **{f"recipe, {name}": Paper(operator=each) for name, each in in_recipe.items()},
            "recipe, on rises and unclipped": PaperOnRises(),
        },
        "recipe_background": {
            "recipe as printed": "paper",
            "recipe, precise background": Contender("paper", sees_scene=True),
        },
        "recipe_full_size": {
            "recipe as printed": "paper",
            "recipe, at full size": Paper(halvings=0),  # 64 times the work.
        },
        "guards": unguarded | {"no protect_flat": Optimize(operator=unprotected)},
        "halos": {"no protect_smooth": Optimize(operator=haloed)},
        "background": {"precise background": Contender("optimize", sees_scene=True)},
    }


def main(positional: list[str]) -> None:
    methods, variants = {"optimize": "optimize"}, _variants()
    for group in _GROUPS.value:
        if group not in variants:
            raise InputError(f"--groups: {group} is not one of {', '.join(variants)}")
        methods |= variants[group]
    with comparison_flags.only_flags(positional):
        found = evaluation.compare(methods=methods, **comparison_flags.arguments())
    print(found)
    if _PAGE.value:
        table = summary.table(*_gains_and_artefacts(found.rows))
        pages.replace_table(_PAGE.value, Path(flags.FLAGS.output).name, table)


def _gains_and_artefacts(rows: list[results.Row]) -> summary.Table:
    measures = [each for each in results.measures(rows) if each.column.startswith("jod")]
    shown = [name for name in _ARTEFACTS if name in results.columns(rows)]
    lines = [
        [label, *(pages.gain(own, each) for each in measures), *pages.worst(own, shown)]
        for label, own in results.group(rows, "method").items()
        if label != results.UNIFORM
    ]
    return [
        "Variant",
        *map(comparison_flags.heading, measures),
        *(f"`{name}`" for name in shown),
    ], lines


if __name__ == "__main__":
    launch(main)
