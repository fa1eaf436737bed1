"""Measures the student against a teacher set at full size, and away from its training points.

    python experiments/check_student.py --teacher_set=sets/eval

Prints the tables of docs/model_card.md.
"""

import functools
import itertools
from collections.abc import Callable
from concurrent import futures
from typing import Any

import numpy as np
from absl import flags
from tqdm import tqdm

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import scores, summary
from lowpowar_jax._src.formats import fitting
from lowpowar_jax.teacher_set import TeacherSet

_SET = flags.DEFINE_string("teacher_set", None, "Of images never trained on.", required=True)
_WEIGHTS = flags.DEFINE_string("weights", None, "By default, the shipped ones.")

_DISPLAYS = ("paper", "monocular_600", "micro_oled_1080p", "lcos_600")
# Power and ratio, for each of them.
_BEYOND = [(0.02, 1000), (0.05, 1), (0.12, 55), (0.45, 0.5), (0.45, np.inf), (0.97, 5)]
# Two identical images would otherwise make the mean infinite.
_BEST_PSNR = 60.0


def squared_errors(taught: TeacherSet, weights: lp.student.Weights, name: str) -> np.ndarray:
    """Returns `(samples, 2)` errors against the teacher: the student's and uniform dimming's."""
    image, record, errors = taught.source(name), taught.record(name), []
    for (b, nits), (s, power) in itertools.product(
        enumerate(taught.background_nits), enumerate(taught.powers)
    ):
        options: dict[str, Any] = {"background_nits": nits, "display": taught.display}
        wanted = lp.teacher.render(
            image, record.mapping(b, s), operator=taught.solver.operator, display=taught.display
        )
        ours = lp.tone_map(image, power, weights=weights, **options)
        dimmed = lp.tone_map(image, power, method="uniform", **options)
        errors.append(
            [np.mean((np.float32(r.image) - np.asarray(wanted)) ** 2) for r in (ours, dimmed)]
        )
    return np.array(errors)


def gains_beyond(taught: TeacherSet, weights: lp.student.Weights, name: str) -> np.ndarray:
    """Returns `(presets, conditions)` JOD above uniform dimming, on an unpadded 5:3 crop."""
    source = taught.source(name)
    rows, columns = (np.flatnonzero(source.any(axis)) for axis in ((1, 2), (0, 2)))
    if rows.size:
        source = source[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    image = fitting.cover(source, 3 * taught.side // 8, 5 * taught.side // 8)
    gains = []
    for display in map(lp.display.PRESETS.__getitem__, _DISPLAYS):
        score = scores.scorer(image, ["jod"], {}, display)
        for power, ratio in _BEYOND:
            nits = np.array(display.peak_nits / ratio, np.float32)
            ours = lp.tone_map(image, power, background_nits=nits, display=display, weights=weights)
            dimmed = lp.tone_map(image, power, method="uniform", display=display)
            gains.append(score(ours.image, nits)["jod"] - score(dimmed.image, nits)["jod"])
    return np.reshape(gains, (-1, len(_BEYOND)))


def main(_: list[str]) -> None:
    taught, weights = lp.teacher_set.open(_SET.value), lp.load_weights(_WEIGHTS.value)

    def for_all(measure: Callable[..., np.ndarray]) -> np.ndarray:
        of_name = functools.partial(measure, taught, weights)
        first = of_name(taught.names[0])  # Compiles once, before the threads start.
        with futures.ThreadPoolExecutor(2) as pool:
            rest = tqdm(pool.map(of_name, taught.names[1:]), total=len(taught.names) - 1, delay=2)
            return np.stack([first, *rest])

    def psnr(error: np.ndarray) -> np.ndarray:
        return np.minimum(10 * np.log10(255**2 / np.maximum(error, 1e-9)), _BEST_PSNR)

    errors = for_all(squared_errors).astype(float)
    columns = psnr(errors).mean((0, 1)), psnr(errors.mean((0, 1))), psnr(errors).mean(1).min(0)
    header = ["Against the teacher", "Mean PSNR (dB)", "PSNR of the mean error", "Worst image"]
    print(summary.table(header, zip(["network", "uniform"], *columns, strict=True)), end="\n\n")

    gains = for_all(gains_beyond)
    header = ["Mean / worst JOD gain", *(f"{power:.0%}, {ratio:g}:1" for power, ratio in _BEYOND)]
    cells = [
        [f"{g.mean():+z.2f} / {g.min():+z.2f}" for g in preset]
        for preset in gains.transpose(1, 2, 0)
    ]
    print(summary.table(header, [[n, *row] for n, row in zip(_DISPLAYS, cells, strict=True)]))


if __name__ == "__main__":
    launch(main)
