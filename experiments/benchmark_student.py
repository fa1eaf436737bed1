"""Times the student beside a table look-up, part by part, and beside the other methods.

    python experiments/benchmark_student.py

Takes about a minute; use a quiet machine. The results are in docs/benchmarks.md.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax import color
from lowpowar_jax._src.baselines import eai, mlpea
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary, timing
from lowpowar_jax._src.formats import baseline_weights, fitting
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.render import budgeting, tiling
from lowpowar_jax._src.student import hdrnet, pipeline

_BASELINES = flags.DEFINE_bool("baselines", True, "Also time the other methods.")


def sizes() -> str:
    table, rows = np.arange(256, dtype=np.uint8)[::-1].copy(), []
    cases = [
        ("photo", 600, 600),
        ("screen", 600, 600),
        ("photo", 1920, 1080),
        ("photo", 3840, 2160),
    ]
    for name, width, height in cases:
        frame = fitting.cover(lp.sample_image(name), height, width)
        jobs = {
            "ours": functools.partial(lp.tone_map, frame, 0.2),
            "peer": functools.partial(np.take, table, frame),
        }
        ours, peer = timing.medians(jobs, 200 if width == 600 else 15).values()
        figures = 1e3 * ours, 1e9 * ours / (width * height), ours / peer
        rows.append([f"{width}x{height} {name}", *(f"{x:.1f}" for x in figures)])
    return summary.table(["`tone_map`, uint8", "ms", "ns a pixel", "Times `np.take`"], rows)


def parts(frame: np.ndarray) -> str:
    """Times each part as a program of its own. The rest is the budget and the conversions."""
    weights, sampled = lp.load_weights(), jax.device_put(pipeline.samples(frame))
    decompose = jax.jit(functools.partial(pipeline.decompose, weights.config))
    predict, condition = jax.jit(hdrnet.predict), jax.device_put(np.array([0.2], np.float32))
    grid, features = decompose(sampled)
    log_change = predict(weights, features, condition, condition)[0]
    luminance, whole = color.luminance(coding.decode(frame)), tiling.whole(frame, 1.0)

    @jax.jit
    def slice_all(grid: jax.Array, log_change: jax.Array, luminance: jax.Array) -> jax.Array:
        gain: budgeting.Gain = pipeline.gain_function(
            pipeline.bake(weights.config, grid, log_change, sampled)
        )
        return gain(luminance, whole.rows, whole.columns)

    jobs = {
        "Decomposition": lambda: decompose(sampled),
        "Network": lambda: predict(weights, features, condition, condition),
        "Slicing": lambda: slice_all(grid, log_change, luminance),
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
