"""Clocks for the benchmarks."""

import os
import subprocess
import time
import timeit
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np


def medians(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Returns warm seconds. The jobs take turns in short bursts, so that they share any noise."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(min(rounds, 5)):
        for name, job in jobs.items():
            if rounds > 5 or not seconds[name]:
                jax.block_until_ready(job())
            for _ in range(max(rounds // 5, 1)):
                started = time.perf_counter()
                jax.block_until_ready(job())
                seconds[name].append(time.perf_counter() - started)
    return {name: float(np.median(each)) for name, each in seconds.items()}


def burst(job: Callable[[], object], repeats: int) -> float:
    """Returns the median seconds of some calls in a row, after one to warm up."""
    seconds = timeit.repeat(lambda: jax.block_until_ready(job()), number=1, repeat=repeats + 1)
    return float(np.median(seconds[1:]))


def process(command: Sequence[str], environment: Mapping[str, str]) -> tuple[float, str]:
    """Runs a command to its end, and returns its seconds and its output."""
    started = time.perf_counter()
    done = subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return time.perf_counter() - started, done.stdout
