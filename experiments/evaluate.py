"""Compares methods, yours among them, over images, backgrounds and budgets.

    python experiments/evaluate.py --foregrounds=images --output=runs/evaluation

Writes results.csv, gains.csv, savings.csv and report.html, and prints the means. A rerun computes
only what is missing, so a method can be added later. flags/evaluate_quick.flags is a small setting.
See docs/experiments.md for your own method and for sweeps, and
docs/results.md for the results.
"""

from pathlib import Path

import comparison_flags
import solver_flags
import sweep
from absl import flags

from lowpowar_jax import InputError, evaluation
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import contenders, results, scores
from lowpowar_jax._src.evaluation.contenders import Contender
from lowpowar_jax._src.mapping.methods import SOLVERS
from lowpowar_jax._src.teacher.solvers import Solver

comparison_flags.define(
    ratios="3,10,30",
    powers="100%,90%,80%,70%,60%,50%,40%,30%,20%",
    backgrounds="flat,dead_leaves,pink_noise",
)
_METHODS = flags.DEFINE_list(
    "methods",
    "uniform,network,optimize,noprog,base_scaling,pcsr,eai",
    "Each a method's name, LABEL=METHOD:WEIGHTS, LABEL=FILE.py:FUNCTION or LABEL=FOLDER.",
)
_DISPLAYS = flags.DEFINE_list(
    "displays", None, "In place of --display, several presets or JSON files, for a row each."
)
solver_flags.define()
_SWEEP = flags.DEFINE_multi_string(
    "sweep", [], "FIELD=A,B,C runs the solver at each value, and writes sweep.csv and sweep.png."
)
FLAGS = flags.FLAGS


def main(positional: list[str]) -> None:
    with comparison_flags.only_flags(positional):
        arguments = comparison_flags.arguments()
        if _DISPLAYS.value:
            if FLAGS["display"].present:
                raise InputError("give --display or --displays, not both")
            arguments["display"] = _DISPLAYS.value
        if len(_SWEEP.value) > 1:
            raise InputError("--sweep takes one field; set the others with --solver")
        swept = sweep.Sweep.parse(_SWEEP.value[0]) if _SWEEP.value else None
        if swept and not _has_quality(arguments["metrics"]):
            raise InputError("--sweep needs a measure of quality in --metrics, such as jod")
        found = evaluation.compare(methods=_methods(swept), **arguments)
    print(found)
    if swept:
        print(f"\n{swept.write(found, Path(FLAGS.output))}")


def _methods(swept: sweep.Sweep | None) -> dict[str, Contender | Solver]:
    """Returns --methods, with the solvers among them changed by --solver and then swept."""
    entries = ["optimize"] if swept and not _METHODS.present else _METHODS.value
    methods: dict[str, Contender | Solver] = {}
    solvers = {}
    for label, each in contenders.by_label(entries).items():
        methods[label] = each
        if isinstance(each.method, str) and each.method in SOLVERS:
            solvers[label] = solver_flags.with_fields(SOLVERS[each.method], FLAGS.solver)
    if (swept or FLAGS.solver) and not solvers:
        flag = "--sweep" if swept else "--solver"
        raise InputError(f"{flag} needs a solver in --methods: {', '.join(SOLVERS)}")
    if FLAGS.solver:
        methods.update(solvers)
    return methods | (swept.variants(solvers) if swept else {})


def _has_quality(metrics: list[str]) -> bool:
    return any(name in results.MEASURES or name not in scores.METRICS for name in metrics)


if __name__ == "__main__":
    launch(main)
