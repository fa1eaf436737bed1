"""Distils teacher sets into the student.

    python experiments/train_student.py --teacher_sets=sets/train --workdir=runs/student

The folder gets config.json, metrics.jsonl, checkpoints/, curve.png and weights.npz, for
`lowpowar map --weights`. A rerun resumes exactly. The defaults are the shipped model's, whose
time and results are in docs/model_card.md; flags/student_paper.flags holds the paper's setting.
"""

from pathlib import Path

from absl import flags

from lowpowar_jax._src.cli import student_flags
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.training import distillation

student_flags.define()


def main(_: list[str]) -> None:
    workdir = Path(flags.FLAGS.workdir)
    distillation.train(*student_flags.parse(), workdir, flags.FLAGS.report_every)
    print(workdir / "weights.npz")


if __name__ == "__main__":
    launch(main)
