"""Times the student beside a table look-up, part by part, and beside the other methods.

    python experiments/benchmark_student.py

Takes about a minute; use a quiet machine. The results are in docs/benchmarks.md.
"""

import functools
import sys
from collections.abc import Callable

import jax
import numpy as np
from absl import flags
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax import color
from lowpowar_jax._src.baselines import eai, mlpea
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary, timing
from lowpowar_jax._src.filters.fusing import program
from lowpowar_jax._src.formats import baseline_weights, fitting
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import describing, hdrnet, pipeline

_BASELINES = flags.DEFINE_bool("baselines", True, "Also time the other methods.")
_EARLIER = flags.DEFINE_string("earlier", None, "A checkout of an earlier release, to time too.")

# The sample, its width and height, and the repeats.
_FRAMES = [
    ("photo", 600, 600, 200),
    ("screen", 600, 600, 200),
    ("photo", 1920, 1080, 30),
    ("photo", 3840, 2160, 15),
]
_TIMING = """
import ast, statistics, sys, timeit, numpy, lowpowar_jax as lp
from PIL import Image
for name, width, height, repeats in ast.literal_eval(sys.argv[1]):
    frame = numpy.array(Image.fromarray(lp.sample_image(name)).resize((width, height)))
    seconds = timeit.repeat(lambda: lp.tone_map(frame, 0.2), number=1, repeat=repeats + 1)
    print(statistics.median(seconds[1:]))
"""


def earlier_ms(checkout: str) -> list[float]:
    """Times the `_FRAMES` in a process of its own, with the package of another checkout."""
    environment = {"PYTHONPATH": checkout}
    output = timing.process([sys.executable, "-P", "-c", _TIMING, repr(_FRAMES)], environment)[1]
    return [1e3 * float(seconds) for seconds in output.split()]


def sizes() -> str:
    table, rows = np.arange(256, dtype=np.uint8)[::-1].copy(), []
    earlier = earlier_ms(_EARLIER.value) if _EARLIER.value else [np.nan] * len(_FRAMES)
    for (name, width, height, repeats), before in zip(_FRAMES, earlier, strict=True):
        frame = np.array(Image.fromarray(lp.sample_image(name)).resize((width, height)))
        jobs = {
            "ours": functools.partial(lp.tone_map, frame, 0.2),
            "colour": functools.partial(lp.tone_map, frame, 0.2, restore_color=1),
            "peer": functools.partial(np.take, table, frame),
        }
        ours, colour, peer = (1e3 * s for s in timing.medians(jobs, repeats).values())
        figures = ours, colour, ours / peer, before
        rows.append([f"{width}x{height} {name}", *(f"{x:.1f}" for x in figures)])
    header = ["`tone_map`, uint8", "ms", "With colour", "Times `np.take`", "The earlier release"]
    return summary.table(header, rows)


def parts(frame: np.ndarray) -> str:
    """Times each part as a program of its own. The rest is the budget and the conversions."""
    weights, view = lp.load_weights(), jax.device_put(describing.view(frame, lp.Display()))
    study, predict = program(pipeline.study, "config"), program(hdrnet.predict)
    studied, condition = study(weights.config, view), jax.device_put(np.array([0.2], np.float32))
    log_change = predict(weights, studied.features, condition, condition)[0]
    luminance, whole = color.luminance(coding.decode(frame)), tiling.whole(frame, 1.0)

    @program
    def slice_all(studied: pipeline.Studied, change: jax.Array, luminance: jax.Array) -> jax.Array:
        gain = pipeline.gain_function(pipeline.bake(weights.config, studied, change))
        return gain(luminance, whole.rows, whole.columns)

    jobs = {
        "Decomposition": lambda: study(weights.config, view),
        "Network": lambda: predict(weights, studied.features, condition, condition),
        "Slicing": lambda: slice_all(studied, log_change, luminance),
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
    print(sizes(), parts(frame), sep="\n\n", end="\n\n", flush=True)
    if _BASELINES.value:
        print(methods(frame))


if __name__ == "__main__":
    launch(main)
