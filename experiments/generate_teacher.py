"""Solves every image in a folder for each background and power target, and stores a teacher set.

    python experiments/generate_teacher.py --flagfile=experiments/flags/teacher_paper.flags \
        --images=images/ --output=teacher/

Run the same command again to resume. With `--hosts=N --host_index=i` it solves one share, as a task
of a job array. See docs/teacher_sets.md and docs/accelerators.md.
"""

import json
from typing import Any

import cluster_flags
import numpy as np
import set_flags
from absl import flags

from lowpowar_jax import InputError, teacher_set
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.teacher_sets import generation, paths, set_summary

FLAGS = flags.FLAGS
flags.DEFINE_string("images", None, "A folder tree of images, local or in a bucket.")
flags.DEFINE_string("output", None, "The set's folder, local or in a bucket.")
flags.DEFINE_string("importance", None, "A folder with a mask for each image, or one mask for all.")
flags.DEFINE_string("backgrounds", None, "A folder of scenes to solve over, or one scene.")
flags.DEFINE_float("memory_gb", 8.0, "For the solver's arrays: on each accelerator, or on the CPU.")
flags.DEFINE_integer(
    "cpu_devices", None, "Images solved side by side on a CPU. By default, one a core.", 1, 1024
)
set_flags.define()
cluster_flags.define()


@set_flags.naming_flags()
def main(arguments: list[str]) -> int:
    if arguments or not (FLAGS.images and FLAGS.output):
        raise InputError("usage: generate_teacher.py --images=FOLDER --output=FOLDER; see --help")
    cluster, problems = cluster_flags.arguments(), []

    def report(problem: str) -> None:
        problems.append(problem)
        generation.say(f"error: {problem}")

    teacher_set.generate(
        FLAGS.images,
        FLAGS.output,
        importance=FLAGS.importance,
        backgrounds=FLAGS.backgrounds,
        limit=FLAGS.limit,
        memory_gb=FLAGS.memory_gb,
        cpu_threads=FLAGS.cpu_devices,
        on_problem=report,
        **set_flags.arguments(),
        **cluster,
    )
    is_task = not cluster["coordinator"] and (cluster["hosts"] or 1) > 1
    if is_task or cluster["host_index"]:  # The whole set is not this host's to answer for.
        return 1 if problems else 0
    summary = json.loads(paths.read(f"{paths.absolute(FLAGS.output)}/{set_summary.NAME}"))
    print(_table(summary))
    return 1 if problems or summary["skipped"] or summary["diverged"] else 0


def _table(summary: dict[str, Any]) -> str:
    counts = "{images} images, {samples} samples, {diverged} diverged".format(**summary)
    lines = [f"{counts}; {len(summary['skipped'])} images skipped"]
    if set_summary.is_scored(summary):
        lines.append(f"{'JOD at':<10}" + "".join(f"{100 * p:>6.3g}%" for p in summary["targets"]))
        for row in summary["backgrounds"]:
            scores = np.array(row["jod"], float)
            lines.append(f"{row['label']:<10}" + "".join(f"{jod:>7.2f}" for jod in scores))
    return "\n".join(lines)


if __name__ == "__main__":
    launch(main, prompt_exit=True)
