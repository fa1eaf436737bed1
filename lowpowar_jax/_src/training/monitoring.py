"""Shows how a run is going: scores of the student's pictures, their curve, and TensorBoard."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, plots
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher_sets import reading
from lowpowar_jax._src.teacher_sets.generation import say
from lowpowar_jax._src.teacher_sets.reading import Sample, TeacherSet
from lowpowar_jax._src.training.updates import ROUNDING_ERROR

_MAX_SCORED_SAMPLES = 48  # Each keeps two full-size pictures in memory.
_PICTURE_COUNT = 3
_PICTURE_SIDE = 256


def choose_samples(images: Sequence[tuple[TeacherSet, str]]) -> list[Sample]:
    """Returns the samples to score, which are spread over the images and the same in every run."""
    random, chosen = np.random.default_rng(0), []
    for index in random.permutation(len(images))[:_MAX_SCORED_SAMPLES]:
        taught, name = images[index]
        samples = list(reading.samples_of(taught, name, side_inputs={}))
        count = max(_MAX_SCORED_SAMPLES // len(images), 1)
        chosen += [samples[each] for each in random.permutation(len(samples))[:count]]
    return chosen


def mean_psnr(weights: Weights, samples: Sequence[Sample]) -> float:
    """Returns the mean PSNR of what `student.apply` gives against the teacher's pictures."""
    errors = [np.mean((_apply(weights, s).astype(np.float32) - s.mapped) ** 2) for s in samples]
    return float(np.mean(10 * np.log10(255**2 / np.maximum(errors, ROUNDING_ERROR))))


def draw_curve(workdir: Path, history: Sequence[Mapping[str, float]]) -> None:
    steps = [row["step"] for row in history]
    series = {
        name: (steps, [row[f"{name}_psnr"] for row in history])
        for name in ("training", "validation")
    }
    try:
        picture = plots.lines(series, xlabel="step", ylabel="PSNR against the teacher (dB)")
    except InputError as error:  # The weights matter more than the picture.
        say(f"curve.png is not drawn: {error}")
        return
    atomic.write(workdir / "curve.png", picture)


class TensorBoard(contextlib.AbstractContextManager["TensorBoard"]):
    """Writes events to `workdir/tensorboard` if tensorboardX is installed, and otherwise nothing.

    Its `SummaryWriter` is not used, because that writes in a thread which a full disk would kill.
    """

    def __init__(self, workdir: Path, first_step: int) -> None:
        self._folder, self._writer = workdir / "tensorboard", None
        with contextlib.suppress(ModuleNotFoundError), local.trying("write", self._folder):
            from tensorboardX.event_file_writer import EventsWriter

            self._folder.mkdir(exist_ok=True)
            self._writer = EventsWriter(str(self._folder / "events"), f".{first_step}")
            # This makes TensorBoard drop what an interrupted run logged after its last checkpoint.
            self._write(first_step, session_log={"status": "START"})

    def __exit__(self, *_: object) -> None:
        if self._writer:
            with contextlib.suppress(OSError):  # Each write was flushed, or has been reported.
                self._writer.close()

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        tagged = [{"tag": tag, "simple_value": value} for tag, value in values.items()]
        self._write(step, summary={"value": tagged})

    def pictures(self, step: int, weights: Weights, samples: Sequence[Sample]) -> None:
        """Logs a few samples, each as the original, the teacher's picture and the student's."""
        for index, sample in enumerate(samples[:_PICTURE_COUNT] if self._writer else ()):
            from tensorboardX import summary

            three = sample.image, sample.mapped, _apply(weights, sample)
            row = np.hstack([fitting.fit(picture, _PICTURE_SIDE) for picture in three])
            tag = f"original_teacher_student/{index}"
            self._write(step, summary=summary.image(tag, row, dataformats="HWC"))

    def _write(self, step: int, **content: object) -> None:
        if self._writer:
            from tensorboardX.proto.event_pb2 import Event

            with local.trying("write", self._folder):
                self._writer.write_event(Event(wall_time=time.time(), step=step, **content))
                self._writer.flush()


def _apply(weights: Weights, sample: Sample) -> np.ndarray:
    conditions = sample.power, sample.background_nits
    return np.asarray(pipeline.apply(weights, sample.image, *conditions, display=sample.display))
