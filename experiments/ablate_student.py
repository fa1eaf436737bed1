"""Trains the student and the paper's three ablations of it for one number of steps.

    python experiments/ablate_student.py --teacher_sets=sets/train --test_set=sets/eval \
        --workdir=runs/students --steps=1500

Prints each one's PSNR against the teacher on the test set. The other flags are train_student.py's.
A rerun resumes. docs/results.md has the results.
"""

from typing import Any

import student_flags
from absl import flags

from lowpowar_jax import InputError, student, teacher_set
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.teacher_sets import paths
from lowpowar_jax._src.training import distillation

student_flags.define()
_TEST_SET = flags.DEFINE_string("test_set", None, "A teacher set of other images.", required=True)
FLAGS = flags.FLAGS

_CHANGES: dict[str, dict[str, Any]] = {
    "full": {},
    "no_decomposition": {"decompose": False},
    "rgb_affine": {"affine": True},
    "direct": {"objective": "direct", "targets_per_image": 1},
}


def main(_: list[str]) -> None:
    options, folder = student_flags.options(), paths.local(FLAGS.workdir, "--workdir")
    if FLAGS.initial:
        raise InputError("--initial does not apply: the ablations have shapes of their own")
    test_set, rows = teacher_set.open(_TEST_SET.value), []
    for name, change in _CHANGES.items():
        weights = student.train(
            FLAGS.teacher_sets, folder / name, images=FLAGS.images, **options | change
        )
        examples = distillation.load_examples(weights.config, test_set, test_set.names)
        rows.append([name, FLAGS.steps, distillation.lattice_psnr(weights, examples)])
    print(summary.table(["student", "steps", "PSNR against the teacher (dB)"], rows))


if __name__ == "__main__":
    launch(main)
