"""Times the metric and the teacher beside the `cvvdp` package, with their memory and waiting.

    python -m venv /tmp/cvvdp && /tmp/cvvdp/bin/pip install cvvdp==0.5.7
    python experiments/benchmark.py --cvvdp_python=/tmp/cvvdp/bin/python

Takes about four minutes; use a quiet Linux machine. The results are in docs/benchmarks.md.
"""

import functools
import os
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import timing
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.presets import GLASSES

_PEER = flags.DEFINE_string("cvvdp_python", None, "A Python that has cvvdp. None skips the peer.")

# The high-water mark in /proc starts afresh in a new program, unlike that of getrusage.
_REPORTING_MEMORY = """
import atexit, re
from lowpowar_jax._src.cli.main import run
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
run()
"""
_START_OF_JAX = "import jax; jax.numpy.ones(1) + 1"


class _Run(NamedTuple):
    seconds: float
    cpu_seconds: float  # Of all threads. A busy machine changes these far less.
    output: str


def _run(program: list[str], environment: dict[str, str]) -> _Run:
    def cpu_seconds() -> float:
        return os.times().children_user + os.times().children_system

    before = cpu_seconds()
    seconds, output = timing.process([sys.executable, "-c", *program], environment)
    return _Run(seconds, cpu_seconds() - before, output)


def warm_steps() -> str:
    photo = lp.sample_image()
    square, large = fitting.cover(photo, 800, 800), fitting.cover(photo, 2160, 3840)
    reference = lp.Display().emitted_nits(coding.decode(square))
    test, prepared = 0.2 * reference + 12, jax.jit(lp.cvvdp.against)(reference)
    step = jax.jit(jax.value_and_grad(lp.cvvdp.loss))
    prepared_step = jax.jit(lambda loss, image: jax.value_and_grad(loss)(image))
    steps = {
        "Loss and gradient, 800x800": lambda: step(test, reference),
        "The same, reference prepared once": lambda: prepared_step(prepared, test),
    }
    runs = {
        "`optimize` to 20%, 800x800": lambda: lp.tone_map(square, 0.2, method="optimize"),
        "`optimize` to 20%, 3840x2160": lambda: lp.tone_map(large, 0.2, method="optimize"),
    }
    seconds, peer = timing.medians(steps, 15) | timing.medians(runs, 3), float("nan")
    if _PEER.value:
        script = str(Path(__file__).with_name("cvvdp_step.py"))
        peer = float(timing.process([_PEER.value, script], {})[1].split()[-1])
        seconds = {"`cvvdp` 0.5.7 loss and gradient, 800x800": peer, **seconds}
    rows = [[name, f"{s:.2f}", f"{s / peer:.3f}"] for name, s in seconds.items()]
    return summary.table(["Warm", "Seconds", "In `cvvdp` steps"], rows)


def panels() -> str:
    frame = fitting.cover(lp.sample_image(), 600, 600)
    seconds = {}
    for method in ("optimize", "network"):
        run = functools.partial(lp.tone_map, frame, 0.3, ratio=12, method=method)
        jobs = {name: functools.partial(run, display=name) for name in GLASSES}
        seconds[f"`{method}`"] = timing.medians(jobs, 7).values()
    rows = [[method, *(f"{1e3 * s:.0f}" for s in each)] for method, each in seconds.items()]
    return summary.table(["Warm, 600x600 to 30%, in ms", *GLASSES], rows)


def commands(folder: Path) -> str:
    rows, photo = [], lp.sample_image()

    def add(name: str, command: list[str], cache: str, repeats: int = 3) -> None:
        """Takes turns with a start of JAX, so that both share any noise."""
        environment, starts, runs = {"JAX_COMPILATION_CACHE_DIR": f"{folder}/{cache}"}, [], []
        for _ in range(repeats):
            starts.append(_run([_START_OF_JAX], {}))
            runs.append(_run(command, environment))
        seconds, cpu_seconds = (
            [statistics.median(getattr(run, clock) for run in each) for each in (runs, starts)]
            for clock in ("seconds", "cpu_seconds")
        )
        ratios = [f"{ours / start:.2f}" for ours, start in (seconds, cpu_seconds)]
        gigabytes = int(runs[-1].output.split()[-1]) / 1e6
        rows.append([name, f"{seconds[0]:.1f}", *ratios, f"{gigabytes:.2f}"])

    def map_file(method: str, name: str, file: str, flag: str, repeats: int = 3) -> None:
        width, height = map(int, Path(file).stem.split("x"))
        lp.write_image(folder / file, fitting.cover(photo, height, width))
        arguments = [str(folder / file), f"--output={folder}/out.png", f"--method={method}", flag]
        add(f"`{method}`, {name}", [_REPORTING_MEMORY, "map", *arguments], method, repeats)

    for method in ("network", "optimize"):
        map_file(method, "first run, 800x800", "800x800.png", "--power=0.2", 1)
        map_file(method, "again at another power", "800x800.png", "--power=0.25")
        map_file(method, "then a 1920x1080 JPEG", "1920x1080.jpg", "--power=0.2")
        map_file(method, "then 3840x2160", "3840x2160.png", "--power=0.2")
    map_file("network", "then 50 megapixels", "8660x5774.png", "--power=0.2", 1)
    add("`--help`", [_REPORTING_MEMORY, "--help"], "none")
    columns = ["Seconds", "In starts of JAX", "The same in CPU time", "Peak memory (GB)"]
    return summary.table(["Whole command", *columns], rows)


def main(_: list[str]) -> None:
    print(warm_steps(), panels(), sep="\n\n", end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        print(commands(Path(folder)))


if __name__ == "__main__":
    launch(main)
