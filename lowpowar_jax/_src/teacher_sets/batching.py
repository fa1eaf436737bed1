"""Spreads batches of images over one host's devices. No device ever talks to another."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import WIDE_VECTORS
from lowpowar_jax._src.teacher import problems
from lowpowar_jax._src.teacher.batch import Samples, solve_batch
from lowpowar_jax._src.teacher_sets.manifest import Settings
from lowpowar_jax._src.teacher_sets.masks_and_scenes import MASKS, SCENES

# Bounds the work that a kill can lose.
_MOST_IMAGES_A_DEVICE = 32
# Fitted to what XLA reports for a GPU, which `experiments/compile_for_gpu.py` prints beside them.
_BYTES_A_PREPARED_PIXEL = 140
_BYTES_A_SCORED_PIXEL = 9  # Of each sample, whose gains are held twice while they are rearranged.
_BYTES_A_SOLVED_PIXEL = 180  # Of the small copy that each background is solved on.
_BYTES_AN_IMAGE = 2.5e6  # The regularisers look at a fixed number of pixels.
_FACTOR_ON_A_CPU = 1.7  # Its program keeps more intermediate results.


@dataclasses.dataclass(frozen=True)
class Program:
    """`solve_batch` inside `pmap`, compiled for `per_device` images on each device.

    `threads` may call it at once. They share one executable, so their number changes no result.
    """

    devices: int
    per_device: int
    compiled: jax.stages.Compiled
    threads: int = 1

    @property
    def size(self) -> int:
        return self.devices * self.per_device

    @property
    def bytes_a_device(self) -> int:
        return needed_bytes(self.compiled)

    def __call__(self, *inputs: Sequence[np.ndarray]) -> list[Samples]:
        """Solves up to `size` images, given with their side inputs. Copies of the last pad them."""
        images = inputs[0]
        padded = (np.stack([*each, *[each[-1]] * (self.size - len(images))]) for each in inputs)
        split = (each.reshape(self.devices, -1, *each.shape[1:]) for each in padded)
        stacked = jax.device_get(self.compiled(*split))
        places = list(np.ndindex(self.devices, self.per_device))[: len(images)]
        return [jax.tree.map(lambda x, place=place: x[place], stacked) for place in places]


def needed_bytes(compiled: jax.stages.Compiled) -> int:
    memory = compiled.memory_analysis()
    assert memory is not None  # CPUs, GPUs and TPUs all report it.
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def function(settings: Settings, vectorize: bool) -> Callable[..., Samples]:
    """Returns what one device does with its images, and then their `settings.side_inputs`."""

    def solve(images: jax.Array, *side_inputs: jax.Array) -> Samples:
        given = dict(zip(settings.side_inputs, side_inputs, strict=True))
        nits = np.array(settings.background_nits, np.float32)
        return solve_batch(
            images,
            settings.powers,
            given[SCENES][:, None] * nits.reshape(1, -1, 1, 1, 1) if SCENES in given else nits,
            solver=settings.solver,
            display=settings.display,
            measure=settings.measure,
            vectorize=vectorize,
            importance=given.get(MASKS),
        )

    return solve


@functools.lru_cache(4)
def build(
    settings: Settings, devices: tuple[jax.Device, ...], per_device: int, vectorize: bool
) -> Program:
    shape = (len(devices), per_device, settings.side, settings.side, 3)
    mapped = jax.pmap(function(settings, vectorize), devices=devices)
    # With several hosts, `pmap` cannot lower from a shape alone.
    side_shapes = {MASKS: shape[:-1], SCENES: shape}
    side_inputs = (np.zeros(side_shapes[kind], np.float32) for kind in settings.side_inputs)
    lowered = mapped.lower(np.zeros(shape, np.uint8), *side_inputs)
    return Program(*shape[:2], lowered.compile(WIDE_VECTORS))


def plan(
    settings: Settings, count: int, memory_gb: float, threads: int, vectorize: bool
) -> Program:
    """Returns a program for a job of `count` images that fits the memory budget.

    The batch is sized from an estimate, so that a job compiles once. Only if XLA then needs more
    than the budget is a smaller batch compiled. The budget is each accelerator's own, and is shared
    on a CPU. A CPU that is one device runs up to `threads` images at once, because one image cannot
    keep its cores busy.
    """
    devices, budget = tuple(jax.local_devices()), memory_gb * 1e9
    is_cpu = devices[0].platform == "cpu"
    # A TPU solves images in turn, so a batch would only add padding and another program to compile.
    is_batched = vectorize and devices[0].platform != "tpu"
    widest = min(math.ceil(count / len(devices)), _MOST_IMAGES_A_DEVICE) if is_batched else 1
    bytes_an_image = estimated_bytes(settings, vectorize)
    while True:
        fitting = int(budget // bytes_an_image)
        used = devices[: max(fitting, 1)] if is_cpu else devices
        sharing = len(used) if is_cpu else 1
        per_device = max(min(fitting // sharing, widest), 1)
        is_vectorized = vectorize and fitting > 0
        program = build(settings, used, per_device, is_vectorized)
        needed = sharing * program.bytes_a_device
        if needed <= budget:
            break
        if sharing == 1 and not is_vectorized:
            raise InputError(
                f"memory_gb={memory_gb:g} is too small: one image needs {needed / 1e9:.2g}"
            )
        bytes_an_image = program.bytes_a_device / per_device
    if is_cpu and len(used) == 1:
        return dataclasses.replace(program, threads=min(threads, count, int(budget // needed)))
    return program


def estimated_bytes(settings: Settings, vectorize: bool) -> float:
    """Returns the memory that one image takes, erring on the high side to spare a compilation."""
    solver, pixels = settings.solver, settings.side**2
    shape = settings.side, settings.side
    halvings = problems.halvings_for(shape, settings.display, solver.operator, solver.halvings)
    solved_pixels = pixels / 4**halvings
    backgrounds = len(settings.background_nits)
    samples = backgrounds * len(settings.powers) if settings.measure else 0
    solving = _BYTES_A_SOLVED_PIXEL * solved_pixels * (backgrounds if vectorize else 1)
    # Scoring reuses the memory in which the image was prepared.
    at_full_size = pixels * max(_BYTES_A_PREPARED_PIXEL, _BYTES_A_SCORED_PIXEL * samples)
    return (_BYTES_AN_IMAGE + solving + at_full_size) * (1 if vectorize else _FACTOR_ON_A_CPU)
