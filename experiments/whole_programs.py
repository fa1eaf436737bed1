"""The teacher, the student and a training step as whole programs, to compile for an absent chip."""

import inspect
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import lowpowar_jax as lp
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import batching
from lowpowar_jax._src.teacher_sets.manifest import Settings
from lowpowar_jax._src.training import recipes, sampling, updates

Call = tuple[Callable[..., Any], tuple[Any, ...]]  # A function and the shapes of its arguments.

_FRAME = (600, 600, 3)
NAMES = ("teacher", "student", "training")


def prepare(arguments: list[str], names: Sequence[str]) -> None:
    """Checks the command, and keeps JAX from looking for a real chip."""
    if arguments:
        raise InputError(f"{arguments[0]}: is not a flag; see --help")
    if not names or not set(names) <= set(NAMES):
        raise InputError(f"--programs must be among {', '.join(NAMES)}")
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)


def compile_each(
    names: Sequence[str], settings: Settings, device: jax.Device, images: int
) -> Iterator[tuple[str, float, Any]]:
    """Yields each program's name, the CPU seconds that it took to compile, and the result."""
    chip = jax.NamedSharding(jax.sharding.Mesh([device], "chip"), jax.sharding.PartitionSpec())

    def on_chip(x: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=chip)

    makers = {"teacher": lambda x: _teacher(x, images), "student": _student, "training": _training}
    for name in names:
        function, shapes = makers[name](settings)
        lowered = jax.jit(function).lower(*jax.tree.map(on_chip, shapes))
        start = _cpu_seconds()
        compiled = lowered.compile()
        yield name, _cpu_seconds() - start, compiled


def print_row(name: str, cells: Sequence[str]) -> None:
    print(f"{name:<9}" + "".join(f"{cell:>13}" for cell in cells), flush=True)


def _cpu_seconds() -> float:
    """Includes child processes, such as the assembler for a GPU."""
    used = os.times()
    return used.user + used.system + used.children_user + used.children_system


def _teacher(settings: Settings, count: int) -> Call:
    """All the samples of the images that a job gives a chip at a time."""
    images = jax.ShapeDtypeStruct((count, settings.side, settings.side, 3), np.uint8)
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
