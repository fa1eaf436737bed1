"""Trains the student and the paper's three ablations of it for one number of steps.

    python experiments/ablate_student.py --teacher_sets=sets/train --test_set=sets/eval \
        --workdir=runs/students --steps=1500

Prints each one's PSNR against the teacher on the test set. The other flags are train_student.py's.
A rerun resumes. docs/results.md has the results.
"""

import dataclasses
from pathlib import Path

from absl import flags

from lowpowar_jax import teacher_set
from lowpowar_jax._src.cli import student_flags
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.training import distillation

student_flags.define()
_TEST_SET = flags.DEFINE_string("test_set", None, "A teacher set of other images.", required=True)


def main(_: list[str]) -> None:
    full, sets = student_flags.parse()
    test_set = teacher_set.open(_TEST_SET.value)
    recipes = {
        "full": full,
        "no_decomposition": dataclasses.replace(
            full, config=dataclasses.replace(full.config, decompose=False)
        ),
        "rgb_affine": dataclasses.replace(
            full, config=dataclasses.replace(full.config, affine=True)
        ),
        "direct": dataclasses.replace(full, objective="direct", targets_per_image=1),
    }
    rows = []
    for name, recipe in recipes.items():
        workdir = Path(flags.FLAGS.workdir, name)
        weights = distillation.train(recipe, sets, workdir, flags.FLAGS.report_every)
        examples = distillation.load_examples(recipe, test_set, test_set.names)
        rows.append(
            [name, recipe.steps, distillation.mean_psnr(weights, examples, test_set.display)]
        )
    print(summary.table(["student", "steps", "PSNR against the teacher (dB)"], rows))


if __name__ == "__main__":
    launch(main)
