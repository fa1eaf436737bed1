"""Compiles the teacher, the student and a training step for a TPU, on a machine that has none.

    pip install --no-deps --target=tpu/ 'libtpu==0.0.42.*'
    PYTHONPATH=tpu/ python experiments/compile_for_tpu.py

It takes the generator's settings. Nothing is run, so every figure but the compilation's seconds is
the compiler's own estimate. See docs/accelerators.md.
"""

import importlib.util
import os

import jax
import operation_count
import set_flags
import whole_programs
from absl import flags
from jax.experimental import topologies

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import choosing

_HEADINGS = "CPU seconds", "code MB", "scratch MB", "touched MB", "kernels run", "M cycles"

set_flags.define()
_PROGRAMS = flags.DEFINE_list("programs", ",".join(whole_programs.NAMES), "Which ones to compile.")


@set_flags.naming_flags()
def main(arguments: list[str]) -> None:
    whole_programs.prepare(arguments, _PROGRAMS.value)
    settings, chip = choosing.settings(**set_flags.arguments()), _chip()
    print("Compiled for one TPU v5e, and not run")
    whole_programs.print_row("", _HEADINGS)
    programs = whole_programs.compile_each(_PROGRAMS.value, settings, chip, images=1)
    for name, seconds, compiled in programs:
        memory, touched = compiled.memory_analysis(), compiled.cost_analysis()["bytes accessed"]
        sizes = memory.generated_code_size_in_bytes, memory.temp_size_in_bytes, touched
        megabytes = [f"{size / 1e6:,.0f}" for size in sizes]
        kernels, cycles = operation_count.kernels_and_cycles(compiled.as_text())
        cells = [f"{seconds:.0f}", *megabytes, f"{kernels:,}", f"{cycles / 1e6:,.2f}"]
        whole_programs.print_row(name, cells)


def _chip() -> jax.Device:
    if not importlib.util.find_spec("libtpu"):
        raise InputError("this needs the libtpu package on PYTHONPATH: see docs/accelerators.md")
    # Unless it is told what machine this is, libtpu asks Google Cloud's metadata server.
    os.environ.update(
        TPU_SKIP_MDS_QUERY="1", TPU_ACCELERATOR_TYPE="v5litepod-4", TPU_WORKER_HOSTNAMES="localhost"
    )
    return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]


if __name__ == "__main__":
    launch(main)
