"""Compiles the teacher, the student and a training step for a TPU, on a machine that has none.

    pip install --no-deps --target=tpu/ 'libtpu==0.0.42.*'
    PYTHONPATH=tpu/ python experiments/compile_for_tpu.py

It takes the generator's settings. Nothing is run, so every figure but the compilation's seconds is
the compiler's own estimate. See docs/accelerators.md.
"""

import importlib.util
import inspect
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import operation_count
import set_flags
from absl import flags
from jax.experimental import topologies

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import batching, choosing
from lowpowar_jax._src.teacher_sets.manifest import Settings
from lowpowar_jax._src.training import recipes, sampling, updates

Call = tuple[Callable[..., Any], tuple[Any, ...]]  # A function and the shapes of its arguments.

_FRAME = (600, 600, 3)
_HEADINGS = "CPU seconds", "code MB", "scratch MB", "touched MB", "kernels run", "M cycles"

set_flags.define()
_PROGRAMS = flags.DEFINE_list("programs", "teacher,student,training", "Which ones to compile.")


@set_flags.naming_flags()
def main(arguments: list[str]) -> None:
    programs = {"teacher": _teacher, "student": _student, "training": _training}
    if arguments:
        raise InputError("usage: compile_for_tpu.py --programs=NAMES; see --help")
    if not _PROGRAMS.value or not set(_PROGRAMS.value) <= set(programs):
        raise InputError(f"--programs must be among {', '.join(programs)}")
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    settings, chip = choosing.settings(**set_flags.arguments()), _chip()

    def on_chip(x: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=chip)

    print("Compiled for one TPU v5e, and not run")
    _print_row("", _HEADINGS)
    for name in _PROGRAMS.value:
        function, shapes = programs[name](settings)
        lowered = jax.jit(function).lower(*jax.tree.map(on_chip, shapes))
        start = time.process_time()
        compiled = lowered.compile()
        _print_row(name, [f"{time.process_time() - start:.0f}", *_estimates(compiled)])


def _chip() -> jax.sharding.Sharding:
    if not importlib.util.find_spec("libtpu"):
        raise InputError("this needs the libtpu package on PYTHONPATH: see docs/accelerators.md")
    # Unless it is told what machine this is, libtpu asks Google Cloud's metadata server.
    os.environ.update(
        TPU_SKIP_MDS_QUERY="1", TPU_ACCELERATOR_TYPE="v5litepod-4", TPU_WORKER_HOSTNAMES="localhost"
    )
    topology = topologies.get_topology_desc("v5e:2x2", "tpu")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def _teacher(settings: Settings) -> Call:
    """All the samples of one image, which is what a job gives a chip at a time."""
    images = jax.ShapeDtypeStruct((1, settings.side, settings.side, 3), np.uint8)
    return batching.function(settings, vectorize=True), (images,)


def _student(settings: Settings) -> Call:
    weights, number = lp.load_weights(), np.float32(0)

    def apply(*inputs: jax.Array) -> jax.Array:
        return lp.student.apply(weights, *inputs, display=settings.display)

    return apply, (jax.ShapeDtypeStruct(_FRAME, np.uint8), number, number)


def _training(settings: Settings) -> Call:
    """One device's step, with the defaults of `student.train`."""
    defaults = inspect.signature(lp.student.train).parameters
    with tempfile.TemporaryDirectory() as folder:
        recipe = recipes.make(Path(folder), **{x: defaults[x].default for x in recipes.OPTIONS})
    example = jax.eval_shape(lambda: _example(recipe, settings))
    batch = _stacked((example, np.zeros(3, bool)), recipe.batch)
    inputs = _stacked((jax.eval_shape(lambda: updates.start(recipe)), *batch), 1)
    # `pmap` can use only the devices that are present.
    step = inspect.unwrap(updates.make_step(recipe, settings.display))
    return jax.vmap(step, axis_name="devices"), inputs


def _example(recipe: recipes.Recipe, settings: Settings) -> sampling.Example:
    operator, display = settings.solver.operator, settings.display
    image = np.zeros((settings.side, settings.side, 3), np.uint8)
    anchors = operator.anchors.sites(jnp.zeros(image.shape[:2])).luminance.shape
    ones = jnp.ones(count := recipe.targets_per_image)
    parameters = jnp.ones((count, len(operator.identity()), *anchors))
    mappings = lp.teacher.Mapping(parameters, ones, ones, ones)
    rows, columns = sampling.lattice(image.shape, sampling.LATTICE, 0)
    backgrounds = np.ones(count, np.float32)
    return sampling.make(
        recipe.config, operator, display, image, mappings, backgrounds, rows, columns
    )


def _stacked(shapes: Any, count: int) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype), shapes)


def _estimates(compiled: Any) -> list[str]:
    memory, touched = compiled.memory_analysis(), compiled.cost_analysis()["bytes accessed"]
    sizes = memory.generated_code_size_in_bytes, memory.temp_size_in_bytes, touched
    kernels, cycles = operation_count.kernels_and_cycles(compiled.as_text())
    return [*(f"{size / 1e6:,.0f}" for size in sizes), f"{kernels:,}", f"{cycles / 1e6:,.2f}"]


def _print_row(name: str, cells: Any) -> None:
    print(f"{name:<9}" + "".join(f"{cell:>13}" for cell in cells), flush=True)


if __name__ == "__main__":
    launch(main)
