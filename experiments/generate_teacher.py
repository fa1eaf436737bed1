"""Solves every image in a folder for each background and power target, and stores a teacher set.

    python experiments/generate_teacher.py --flagfile=experiments/flags/teacher_paper.flags \
        --images=images/ --output=teacher/

Run the same command again to resume. See docs/teacher_sets.md.
"""

import os
import sys

import jax
import tqdm
from absl import flags

from lowpowar_jax import _generation, _generation_devices, _generation_flags
from lowpowar_jax._cli.launch import launch
from lowpowar_jax._errors import InputError
from lowpowar_jax._files import teacher_set_paths

flags.adopt_module_key_flags(_generation_flags)
_IMAGES = flags.DEFINE_string("images", None, "A folder tree of images, local or in a bucket.")
_OUTPUT = flags.DEFINE_string("output", None, "The set's folder, local or in a bucket.")
_LIMIT = flags.DEFINE_integer("limit", None, "Take only the first images, by name.", 1)
_MEMORY_GB = flags.DEFINE_float(
    "memory_gb",
    8.0,
    "For the solver's arrays: on each accelerator, or on all CPU devices together.",
)
_CPU_DEVICES = flags.DEFINE_integer(
    "cpu_devices", None, "Images solved side by side on a CPU. By default, one a core.", 1, 1024
)


def main(arguments: list[str]) -> int:
    if arguments or not (_IMAGES.value and _OUTPUT.value):
        raise InputError("usage: generate_teacher.py --images=FOLDER --output=FOLDER; see --help")
    if not 0 < _MEMORY_GB.value < 1e6:
        raise InputError(f"--memory_gb must be a number above 0, not {_MEMORY_GB.value}")
    images, output = map(teacher_set_paths.absolute, (_IMAGES.value, _OUTPUT.value))
    job = _generation.Job(images, output, _generation_flags.settings())
    names = _generation.find_images(job)[: _LIMIT.value]
    _generation.claim(job)
    jax.config.update("jax_num_cpu_devices", _CPU_DEVICES.value or len(os.sched_getaffinity(0)))

    problems = []

    def report(problem: str) -> None:
        problems.append(problem)
        tqdm.tqdm.write(f"error: {problem}", file=sys.stderr)

    if left := _generation.missing(job, names, report):
        vectorize = jax.default_backend() != "cpu"
        program = _generation_devices.plan(job.settings, len(left), _MEMORY_GB.value, vectorize)
        for _ in tqdm.tqdm(_generation.solve(job, left, program, report), total=len(left)):
            pass
    return 1 if problems else 0


if __name__ == "__main__":
    launch(main)
