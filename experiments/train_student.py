"""Distils teacher sets into the student.

    python experiments/train_student.py --teacher_sets=sets/train --workdir=runs/student

The folder gets checkpoints, metrics and weights.npz, for `lowpowar map --weights`. A rerun resumes
exactly. `--initial=shipped` fine-tunes the shipped student. flags/student_paper.flags holds the
paper's setting, and train_shipped.sh the shipped model's. See docs/training.md.
"""

from pathlib import Path

import student_flags
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch

student_flags.define()
FLAGS = flags.FLAGS


def main(_: list[str]) -> None:
    options = student_flags.options()
    lp.student.train(
        FLAGS.teacher_sets, FLAGS.workdir, images=FLAGS.images, initial=FLAGS.initial, **options
    )
    print(Path(FLAGS.workdir, "weights.npz"))


if __name__ == "__main__":
    launch(main)
