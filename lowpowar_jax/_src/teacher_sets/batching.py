"""Spreads batches of images over one host's devices. No device ever talks to another."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import WIDE_VECTORS
from lowpowar_jax._src.teacher.batch import Samples, solve_batch
from lowpowar_jax._src.teacher_sets.manifest import Settings

# Bounds the work that a kill can lose.
_MOST_IMAGES_A_DEVICE = 32


@dataclasses.dataclass(frozen=True)
class Program:
    """`solve_batch` inside `pmap`, compiled for `per_device` images on each device.

    `threads` may call it at once. They share one executable, so their number changes no result.
    """

    devices: int
    per_device: int
    compiled: Any
    threads: int = 1

    @property
    def size(self) -> int:
        return self.devices * self.per_device

    @property
    def bytes_a_device(self) -> int:
        memory = self.compiled.memory_analysis()
        return (
            memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
        )

    def __call__(self, images: Sequence[np.ndarray]) -> list[Samples]:
        """Solves up to `size` images, padding the batch with copies of the last."""
        padded = np.stack([*images, *[images[-1]] * (self.size - len(images))])
        stacked = jax.device_get(self.compiled(padded.reshape(self.devices, -1, *padded.shape[1:])))
        places = list(np.ndindex(self.devices, self.per_device))[: len(images)]
        return [jax.tree.map(lambda x, place=place: x[place], stacked) for place in places]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def function(settings: Settings, vectorize: bool) -> Callable[[jax.Array], Samples]:
    """Returns what one device does with its images."""
    return functools.partial(
        solve_batch,
        powers=settings.powers,
        background_nits=np.array(settings.background_nits, np.float32),
        solver=settings.solver,
        display=settings.display,
        measure=settings.measure,
        vectorize=vectorize,
    )


@functools.lru_cache(4)
def build(
    settings: Settings, devices: tuple[Any, ...], per_device: int, vectorize: bool
) -> Program:
    shape = (len(devices), per_device, settings.side, settings.side, 3)
    mapped = jax.pmap(function(settings, vectorize), devices=devices)
    # With several hosts, `pmap` cannot lower from a shape alone.
    return Program(*shape[:2], mapped.lower(np.zeros(shape, np.uint8)).compile(WIDE_VECTORS))


def plan(
    settings: Settings, count: int, memory_gb: float, threads: int, vectorize: bool
) -> Program:
    """Returns the widest useful program for `count` images that XLA expects to fit the budget.

    The budget is each accelerator's own, and is shared on a CPU. A CPU that is one device runs up
    to `threads` images at once, because one image cannot keep its cores busy.
    """
    devices, budget = tuple(jax.local_devices()), memory_gb * 1e9
    program = build(settings, devices, 1, vectorize)
    needed = program.bytes_a_device
    if needed > budget and vectorize:
        return plan(settings, count, memory_gb, threads, vectorize=False)
    if needed > budget:
        raise InputError(
            f"memory_gb={memory_gb:g} is too small: one image needs {needed / 1e9:.2g}"
        )
    if devices[0].platform == "cpu":
        if len(devices) == 1:
            return dataclasses.replace(program, threads=min(threads, count, int(budget // needed)))
        if needed * len(devices) > budget:
            return build(settings, devices[: int(budget // needed)], 1, vectorize)
        budget /= len(devices)
    per_device = min(int(budget // needed), -(-count // len(devices)), _MOST_IMAGES_A_DEVICE)
    while vectorize and per_device > 1:
        wider = build(settings, devices, per_device, vectorize)
        if wider.bytes_a_device <= budget:
            return wider
        per_device //= 2
    return program
