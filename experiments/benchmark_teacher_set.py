"""Checks the generator's peak memory, its throughput, and how far its programs agree.

    python experiments/benchmark_teacher_set.py --part=memory --side=128 --ratios=30
    python experiments/benchmark_teacher_set.py --part=throughput
    python experiments/benchmark_teacher_set.py --part=devices --images=FOLDER
    python experiments/benchmark_teacher_set.py --part=tpu --images=FOLDER

It takes the generator's settings, and runs on Linux and macOS.
"""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.export
import numpy as np
import set_flags
from absl import flags
from PIL import Image

from lowpowar_jax import teacher, teacher_set
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.teacher_sets import batching, choosing

set_flags.define()
_PART = flags.DEFINE_enum(
    "part", "memory", ["memory", "throughput", "devices", "tpu"], "What to measure."
)
_IMAGES = flags.DEFINE_string("images", None, "For devices and tpu. The others make their own.")
_COUNTS = (20, 200)


@set_flags.naming_flags()
def main(arguments: list[str]) -> None:
    if arguments or (_PART.value in ("devices", "tpu")) != bool(_IMAGES.value):
        raise InputError("give --part=memory or throughput, or --part=devices or tpu with --images")
    choosing.settings(**set_flags.arguments())
    {"memory": _memory, "throughput": _throughput, "devices": _devices, "tpu": _tpu}[_PART.value]()


def _memory() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        images = Path(scratch, "images")
        images.mkdir()
        for seed in range(max(_COUNTS)):
            Image.fromarray(_picture(seed, 1024)).save(images / f"{seed:03}.jpg")
        # Compiling takes more memory than solving, so a first run fills the cache.
        _generate(images, Path(scratch, "first"), f"--limit={min(_COUNTS)}")
        for count in _COUNTS:
            peak = _generate(images, Path(scratch, str(count)), f"--limit={count}")
            print(f"{count} images: peak resident memory {peak:.0f} MB")


def _devices() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for count in "12":
            _generate(Path(str(_IMAGES.value)), Path(scratch, count), JAX_NUM_CPU_DEVICES=count)
        one, two = (teacher_set.open(Path(scratch, count)) for count in "12")
        codes, jods = list[int](), list[float]()
        for name in one.names:
            apart = np.abs(one.record(name).jod - two.record(name).jod)
            jods.extend(apart.ravel())
            for index in np.ndindex(apart.shape):
                difference = one.render(name, *index).astype(int) - two.render(name, *index)
                codes.append(np.abs(difference).max())
    print(f"{len(codes)} samples apart, at the median and at most:")
    print(f"{np.median(codes):g} and {max(codes)} codes in a sample's worst pixel")
    print(f"{np.median(jods):.4f} and {max(jods):.4f} JOD")


def _tpu() -> None:
    """Runs the program that a TPU would be given on this machine, beside the machine's own."""
    settings, folder = choosing.settings(**set_flags.arguments()), str(_IMAGES.value)
    if not settings.measure:
        raise InputError("--part=tpu compares scores, so it cannot take --nomeasure")
    with tempfile.TemporaryDirectory() as scratch:
        _generate(Path(folder), Path(scratch, "set"))
        stored = teacher_set.open(Path(scratch, "set"))
        own = np.stack([stored.record(name).jod for name in stored.names])
        images = np.stack([stored.source(name) for name in stored.names])
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    solve = jax.jit(batching.function(settings, vectorize=True))
    program = jax.export.export(solve, platforms=["tpu"], disabled_checks=anywhere)(images)
    other = np.asarray(jax.jit(program.call)(images).jod)
    apart = np.abs(own - other)
    print(f"mean of {own.size} samples: {own.mean():.4f} JOD, and {other.mean():.4f} as for a TPU")
    print(f"{np.median(apart):.4f} and {apart.max():.4f} JOD apart, at the median and at most")


def _generate(images: Path, output: Path, *more: str, **environment: str) -> float:
    """Runs the generator, and returns its peak memory in megabytes."""
    given = set_flags.given()
    script = Path(__file__).with_name("generate_teacher.py")
    command = [sys.executable, str(script), *given, f"--images={images}", f"--output={output}"]
    child = subprocess.Popen(
        [*command, *more], stdout=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise InputError("the generator failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _throughput() -> None:
    """Times solving alone, which is the work that the two paths have in common."""
    settings = dataclasses.replace(choosing.settings(**set_flags.arguments()), measure=False)
    program = batching.plan(settings, 32, 8.0, batching.cores(), jax.default_backend() != "cpu")
    images = [_picture(seed, settings.side) for seed in range(program.size * program.threads)]
    ladder, decode = teacher.stages(settings.powers), jax.jit(coding.decode)

    def one_by_one() -> list[teacher.Solution]:
        return [
            teacher.solve(light, ladder, nits, solver=settings.solver, display=settings.display)
            for light in map(decode, images)
            for nits in settings.background_nits
        ]

    def batched() -> object:
        with ThreadPoolExecutor(program.threads) as pool:
            return list(pool.map(program, np.split(np.stack(images), program.threads)))

    runs = len(images) * len(settings.background_nits)
    print(f"one by one: {_seconds(one_by_one) / runs:.3f} s a run")
    print(f"batched:    {_seconds(batched) / runs:.3f} s a run")


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def _picture(seed: int, side: int) -> np.ndarray:
    coarse = np.random.default_rng(seed).integers(0, 256, (24, 24, 3), np.uint8)
    return np.asarray(Image.fromarray(coarse).resize((side, side), Image.Resampling.BICUBIC))


if __name__ == "__main__":
    launch(main)
