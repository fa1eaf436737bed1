"""Compiles the teacher, the student and a training step for a GPU, on a machine that has none.

    python -m venv gpu/ && gpu/bin/pip install . 'jax[cuda12]'
    gpu/bin/python experiments/compile_for_gpu.py

It takes the generator's settings. Nothing is run, so every figure but the compilation's seconds is
the compiler's own. See docs/accelerators.md.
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
from lowpowar_jax._src.teacher_sets import batching, choosing

# XLA's description of a device, with the figures of NVIDIA's data sheet for the T4.
_T4 = f"""
platform_name: "CUDA"
device_description_str: "T4"
dnn_version_info {{ major: 9 minor: 10 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 7 minor: 5 }}
  core_count: 40
  fpus_per_core: 64
  clock_rate_ghz: 1.59
  device_memory_size: {15 * 2**30}
  memory_bandwidth: {320 * 10**9}
  l2_cache_size: {4 * 2**20}
  shared_memory_per_core: {64 * 2**10}
  shared_memory_per_block: {48 * 2**10}
  shared_memory_per_block_optin: {64 * 2**10}
  registers_per_core_limit: {2**16}
  registers_per_block_limit: {2**16}
  threads_per_warp: 32
  threads_per_core_limit: 1024
  threads_per_block_limit: 1024
  block_dim_limit_x: {2**31 - 1}
  block_dim_limit_y: {2**16 - 1}
  block_dim_limit_z: {2**16 - 1}
}}
"""

set_flags.define()
_PROGRAMS = flags.DEFINE_list("programs", ",".join(whole_programs.NAMES), "Which ones to compile.")
_BATCH = flags.DEFINE_integer("batch", 32, "Images that the teacher solves at once.", 1)


@set_flags.naming_flags()
def main(arguments: list[str]) -> None:
    whole_programs.prepare(arguments, _PROGRAMS.value)
    settings, chip = choosing.settings(**set_flags.arguments()), _chip()
    planned = _BATCH.value * batching.estimated_bytes(settings, vectorize=True)
    print("Compiled for one NVIDIA T4, and not run")
    whole_programs.print_row("", ["CPU seconds", "launches", "needed MB", "planned MB"])
    programs = whole_programs.compile_each(_PROGRAMS.value, settings, chip, _BATCH.value)
    for name, seconds, compiled in programs:
        launches = operation_count.launches(compiled.as_text())
        sizes = [batching.needed_bytes(compiled), *([planned] if name == "teacher" else [])]
        megabytes = [f"{size / 1e6:,.0f}" for size in sizes]
        whole_programs.print_row(name, [f"{seconds:.0f}", f"{launches:,}", *megabytes])


def _chip() -> jax.Device:
    if not any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13)):
        raise InputError("this needs JAX's plugin for CUDA: see docs/accelerators.md")
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"  # The check needs a driver.
    topology = topologies.get_topology_desc(platform="cuda", target_config=_T4, topology="1x1x1")
    return topology.devices[0]


if __name__ == "__main__":
    launch(main)
