"""Solves every image in a folder for each background and power target, and stores a teacher set.

    python experiments/generate_teacher.py --flagfile=experiments/flags/teacher_paper.flags \
        --images=images/ --output=teacher/

Run the same command again to resume. See docs/teacher_sets.md.
"""

import sys
from collections.abc import Callable, Sequence

import jax
import tqdm
from absl import flags

from lowpowar_jax._src.cli import set_flags
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import batching, filling, multihost, paths, records, set_summary

flags.adopt_module_key_flags(set_flags)
_IMAGES = flags.DEFINE_string("images", None, "A folder tree of images, local or in a bucket.")
_OUTPUT = flags.DEFINE_string("output", None, "The set's folder, local or in a bucket.")
_MEMORY_GB = flags.DEFINE_float(
    "memory_gb",
    8.0,
    "For the solver's arrays: on each accelerator, or on all CPU devices together.",
)
_CPU_DEVICES = flags.DEFINE_integer(
    "cpu_devices", None, "Images solved side by side on a CPU. By default, one a core.", 1, 1024
)
_COORDINATOR = flags.DEFINE_string("coordinator", None, "HOST:PORT of host 0, for several hosts.")
_HOSTS = flags.DEFINE_integer("hosts", None, "How many hosts run this command.", 1)
_HOST_INDEX = flags.DEFINE_integer("host_index", None, "This host's number, from 0.", 0)
_DETECT = flags.DEFINE_bool("detect_cluster", False, "Let JAX find the hosts: Cloud TPU or Slurm.")


def main(arguments: list[str]) -> int:
    if arguments or not (_IMAGES.value and _OUTPUT.value):
        raise InputError("usage: generate_teacher.py --images=FOLDER --output=FOLDER; see --help")
    if not 0 < _MEMORY_GB.value < 1e6:
        raise InputError(f"--memory_gb must be a number above 0, not {_MEMORY_GB.value}")
    cluster = _COORDINATOR.value, _HOSTS.value, _HOST_INDEX.value, _DETECT.value
    multihost.check(*cluster)
    images, output = map(paths.absolute, (_IMAGES.value, _OUTPUT.value))
    job = filling.Job(images, output, set_flags.settings())
    names = filling.find_images(job)[: set_flags.limit()]
    filling.claim(job)

    cpu_devices = _CPU_DEVICES.value or min(batching.cores(), len(names))
    jax.config.update("jax_num_cpu_devices", cpu_devices)
    multihost.join(*cluster)
    filling.claim(job)  # Again: hosts that start together may each have written a manifest.

    problems = []

    def report(problem: str) -> None:
        problems.append(problem)
        tqdm.tqdm.write("error: " + " ".join(problem.splitlines()), file=sys.stderr)

    _solve_missing(job, multihost.share(names), report)
    multihost.wait_for_all()
    is_whole = jax.process_index() > 0 or _summarize(job, names, report)
    return 0 if is_whole and not problems else 1


def _solve_missing(job: filling.Job, names: Sequence[str], report: Callable[[str], None]) -> None:
    left = filling.missing(job, names, report)
    host = f"host {jax.process_index()}: " if jax.process_count() > 1 else ""
    print(f"{host}{len(left)} of {len(names)} images to solve", file=sys.stderr)
    if not left:
        return
    platform = jax.default_backend()
    program = batching.plan(job.settings, len(left), _MEMORY_GB.value, platform != "cpu")
    print(
        f"{host}{program.devices} {platform} devices x {program.per_device} images", file=sys.stderr
    )
    interval = 0.1 if sys.stderr.isatty() else 30
    with tqdm.tqdm(
        total=len(left), desc=host, unit="image", smoothing=0, mininterval=interval
    ) as bar:
        for _ in filling.solve(job, left, program, report):
            bar.update()


def _summarize(job: filling.Job, names: Sequence[str], report: Callable[[str], None]) -> bool:
    """Covers the work of every host, and returns whether all of it succeeded."""
    summary = set_summary.summarize(job.output, report)
    summary["skipped"] = sorted(set(names) - set(records.names(job.output)))
    set_summary.write(job.output, summary)
    if set_summary.is_scored(summary):
        try:
            plot = set_summary.plot(summary)
        except InputError as error:
            print(f"note: {error}, and run this again", file=sys.stderr)
        else:
            paths.write(job.output / "quality.png", plot)
    print(set_summary.text(summary))
    return not (summary["skipped"] or summary["diverged"])


if __name__ == "__main__":
    launch(main)
