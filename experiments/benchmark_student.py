"""Times the student beside a table look-up and CLAHE, part by part, and beside the other methods.

    python experiments/benchmark_student.py

CLAHE needs `pip install opencv-python-headless`. `XLA_FLAGS=--xla_cpu_max_isa=AVX2` keeps XLA from
AVX-512, though not OpenCV. Takes about two minutes; use a quiet machine.
The results are in docs/benchmarks.md.
"""

import functools
import importlib.util
import os
import subprocess
import sys
from collections.abc import Callable

import jax
import numpy as np
import timing
from absl import flags
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax import color
from lowpowar_jax._src.baselines import eai, mlpea
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.filters.fusion import program
from lowpowar_jax._src.formats import baseline_weights, fitting
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import gain_grids, hdrnet, pipeline
from lowpowar_jax._src.student.weights import design_of

_BASELINES = flags.DEFINE_bool("baselines", True, "Also time the other methods.")
_EARLIER = flags.DEFINE_string("earlier", None, "A checkout of an earlier release, to time too.")

# The sample, its width and height, and the repeats in a burst.
_FRAMES = [
    ("photo", 600, 600, 20),
    ("screen", 600, 600, 20),
    ("photo", 1920, 1080, 5),
    ("photo", 3840, 2160, 3),
]
_BURSTS = 21
_EARLIER_SERVER = """
import statistics, sys, timeit, numpy, lowpowar_jax as lp
from PIL import Image
for line in sys.stdin:
    name, width, height, repeats = line.split()
    frame = numpy.array(Image.fromarray(lp.sample_image(name)).resize((int(width), int(height))))
    seconds = timeit.repeat(lambda: lp.tone_map(frame, 0.2), number=1, repeat=int(repeats) + 1)
    print(statistics.median(seconds[1:]), flush=True)
"""


def clahe(frame: np.ndarray) -> np.ndarray:
    """The best-known local tone mapper, on lightness, with its colour conversions."""
    import cv2

    lightness, *colour = cv2.split(cv2.cvtColor(frame, cv2.COLOR_RGB2LAB))
    equalised = cv2.createCLAHE(clipLimit=2.0, tileGridSize=(8, 8)).apply(lightness)
    return np.asarray(cv2.cvtColor(cv2.merge([equalised, *colour]), cv2.COLOR_LAB2RGB))


def sizes(earlier: subprocess.Popen[str] | None) -> str:
    """Times each job in turn, in short bursts, so that all share a busy host's noise."""
    table, rows = np.arange(256, dtype=np.uint8)[::-1].copy(), []
    for name, width, height, repeats in _FRAMES:
        frame = np.array(Image.fromarray(lp.sample_image(name)).resize((width, height)))
        jobs = {
            "ours": functools.partial(lp.tone_map, frame, 0.2),
            "colour": functools.partial(lp.tone_map, frame, 0.2, restore_color=1),
            "peer": functools.partial(np.take, table, frame),
        }
        if importlib.util.find_spec("cv2"):
            jobs["clahe"] = functools.partial(clahe, frame)
        bursts = []
        for _ in range(_BURSTS):
            before = np.nan
            if earlier and earlier.stdin and earlier.stdout:
                print(name, width, height, repeats, file=earlier.stdin, flush=True)
                before = float(earlier.stdout.readline())
            seconds = {label: timing.burst(job, repeats) for label, job in jobs.items()}
            ours, colour = seconds["ours"], seconds["colour"]
            peers = ours / seconds["peer"], ours / seconds.get("clahe", np.nan)
            bursts.append([1e3 * ours, 1e3 * colour, *peers, before / ours, before / colour])
        figures = np.median(bursts, axis=0)
        cells = [*(f"{x:.1f}" for x in figures[:4]), *(f"{x:.2f}" for x in figures[4:])]
        rows.append([f"{width}x{height} {name}", *cells])
    header = ["ms", "With colour", "Times `np.take`", "Times CLAHE"]
    header += ["Speed over `--earlier`", "With colour"]
    return summary.table(["`tone_map`, uint8", *header], rows)


def parts(frame: np.ndarray) -> str:
    """Times each part as a program of its own. The rest is the budget and the conversions."""
    weights, display = lp.load_weights(), lp.Display()
    design = design_of(weights.config)
    view = jax.device_put(design.view(frame, display))
    analyse, predict = program(design.analyse, "display"), program(hdrnet.predict)
    analysis = analyse(view, display)
    condition = jax.device_put(np.array([0.2], np.float32))
    grids = pipeline.gain_grid(weights, analysis, 0.2, 0.2, display)
    luminance, whole = color.luminance(coding.decode(frame)), tiling.whole(frame, 1.0)
    slice_all = program(gain_grids.slice_at)
    jobs = {
        "Decomposition": lambda: analyse(view, display),
        "Network": lambda: predict(weights, analysis.features, condition, condition),
        "Slicing": lambda: slice_all(grids, luminance, whole.rows, whole.columns),
        "Other": lambda: lp.tone_map(frame, 0.2),
    }
    seconds = timing.medians(jobs, 200)
    total = seconds["Other"]
    seconds["Other"] = 2 * total - sum(seconds.values())
    return summary.table(
        ["600x600", *seconds], [["Share", *(f"{s / total:.0%}" for s in seconds.values())]]
    )


def methods(frame: np.ndarray) -> str:
    jobs: dict[str, Callable[[], object]] = {
        f"`{method}`": functools.partial(lp.tone_map, frame, 0.2, method=method)
        for method in ("uniform", "network", "base_scaling", "pcsr", "optimize")
    }
    # As methods these two pad to fixed windows, which would count against them here.
    srgb, power = (frame[None] / 255).astype(np.float32), np.array([0.2], np.float32)
    luma, small = srgb.mean(-1), baseline_weights.load("eai", None).parameters
    eai_inputs = jax.device_put((small, luma, power, eai.summarize(luma)))
    jobs["`eai`, network alone"] = functools.partial(jax.jit(eai.dimming_map), *eai_inputs)
    untrained = jax.jit(mlpea.initialize)(jax.random.key(0))
    jobs["`mlpea`, network alone"] = functools.partial(jax.jit(mlpea.factor), untrained, srgb)
    rows = [[name, f"{1 / timing.medians({name: job}, 3)[name]:.3g}"] for name, job in jobs.items()]
    return summary.table(["600x600 to 20%", "Frames a second"], rows)


def main(_: list[str]) -> None:
    frame = fitting.cover(lp.sample_image(), 600, 600)
    earlier = None
    if _EARLIER.value:
        earlier = subprocess.Popen(
            [sys.executable, "-P", "-c", _EARLIER_SERVER],
            env={**os.environ, "PYTHONPATH": _EARLIER.value},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
    print(sizes(earlier), parts(frame), sep="\n\n", end="\n\n", flush=True)
    if _BASELINES.value:
        print(methods(frame))


if __name__ == "__main__":
    launch(main)
