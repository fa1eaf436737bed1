"""Compares methods, yours among them, over images, backgrounds and budgets.

    python experiments/evaluate.py --foregrounds=images --output=runs/evaluation

Writes results.csv, gains.csv, savings.csv and report.html, and prints the means. A rerun computes
only what is missing, so a method can be added later. flags/evaluate_quick.flags is a small setting.
See docs/experiments.md for your own method, and docs/results.md for the results.
"""

import comparison_flags
from absl import flags

from lowpowar_jax import InputError, evaluation
from lowpowar_jax._src.cli.launch import launch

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


def main(positional: list[str]) -> None:
    with comparison_flags.only_flags(positional):
        arguments = comparison_flags.arguments()
        if _DISPLAYS.value:
            if flags.FLAGS["display"].present:
                raise InputError("give --display or --displays, not both")
            arguments["display"] = _DISPLAYS.value
        print(evaluation.compare(methods=_METHODS.value, **arguments))


if __name__ == "__main__":
    launch(main)
