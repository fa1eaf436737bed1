"""Runs a training job in a folder: data, metrics, checkpoints and the final weights."""

import os
import sys
import zlib
from collections.abc import Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, plots, runs
from lowpowar_jax._src.formats.student_weights import save_weights
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher_sets import paths, reading
from lowpowar_jax._src.teacher_sets.reading import Contents, TeacherSet
from lowpowar_jax._src.training import checkpoints, recipes, run_folder, sampling, splits, updates
from lowpowar_jax._src.training.recipes import Recipe
from lowpowar_jax._src.training.sampling import Example

_BY_CONDITION = ("power", "background", "gain", "log_curve")

PathLike = str | os.PathLike[str]


class OpenedSet(NamedTuple):
    """A teacher set, and those of its images that training can use."""

    taught: TeacherSet
    contents: Contents


def train(
    teacher_sets: Sequence[TeacherSet | PathLike] | TeacherSet | PathLike,
    workdir: PathLike,
    *,
    images: PathLike | None = None,
    width: float = 0.5,
    steps: int = 5000,
    batch: int = 16,
    targets_per_image: int = 4,
    learning_rate: float = 2e-3,
    schedule: str = "cosine",
    weight_decay: float = 0.3,
    strength: float = 1.1,
    flips: bool = True,
    validation_share: float = 0.1,
    seed: int = 0,
    report_every: int = 1000,
    decompose: bool = True,
    affine: bool = False,
    objective: str = "distill",
) -> Weights:
    """Distils teacher sets into a student, and saves it in a folder. A rerun resumes exactly.

    Args:
      teacher_sets: sets or their folders, of any kinds of panel and any sides.
      workdir: a local folder for config.json, metrics.jsonl, checkpoints and weights.npz.
      images: the sets' source images, if they have moved.
      width: the network's number of channels, as a multiple of the original HDRNet's.
      steps: the number of updates.
      batch: the number of images in each update, over all of JAX's local devices.
      targets_per_image: how many of an image's powers and backgrounds each update uses.
      learning_rate: the peak learning rate of AdamW.
      schedule: how the learning rate changes: `cosine` or `constant`.
      weight_decay: the weight decay of AdamW.
      strength: an exponent on the teacher's change from dimming. Above 1 it offsets timid answers.
      flips: whether to mirror images at random.
      validation_share: the share of the source images that is held out.
      seed: decides the initial weights and the batches.
      report_every: the steps between validations, each of which also saves a checkpoint.
      decompose: whether to split base and detail. False is an ablation.
      affine: whether to predict a full RGB affine transform too. True is an ablation.
      objective: `distill` imitates the teacher. The ablation `direct` trains on the metric itself.

    Returns:
      The trained weights, which `tone_map`, `apply` and `export` take.

    Raises:
      InputError: for a bad argument, a `workdir` that began with other settings or other teacher
        sets, or a run that diverges.

    Example:
      >>> import lowpowar_jax as lp
      >>> for name in ("photo", "screen"):
      ...     lp.write_image(f"images/{name}.png", lp.sample_image(name))
      >>> grid = {"ratios": [10, 30], "powers": [0.6, 0.4, 0.2]}
      >>> taught = lp.teacher_set.generate("images", "set", side=64, measure=False, **grid)
      >>> weights = lp.student.train(taught, "run", steps=50, batch=8)
      >>> weights.config.width
      0.5
    """
    options = {name: value for name, value in locals().items() if name in recipes.OPTIONS}
    folder = paths.local(workdir, "workdir")
    recipe = recipes.make(folder, **options)
    return run(recipe, open_sets(teacher_sets, images), folder, report_every)


def open_sets(teacher_sets: Any, images: PathLike | None) -> list[OpenedSet]:
    """Opens each set, and says which of its records cannot be used."""
    if isinstance(teacher_sets, TeacherSet | str | os.PathLike):
        teacher_sets = [teacher_sets]
    if not teacher_sets:
        raise InputError("teacher_sets is empty")
    opened = []
    for each in teacher_sets:
        taught = each if isinstance(each, TeacherSet) else TeacherSet(each, images)
        opened.append(OpenedSet(taught, reading.contents(taught)))
        if lost := sorted(set(taught.names) - set(opened[-1].contents.sha256s)):
            note = f"note: training without {len(lost)} records, such as {lost[0]}"
            tqdm.write(f"{note}: each is damaged, a copy, or has lost its source", sys.stderr)
    return opened


def run(recipe: Recipe, sets: Sequence[OpenedSet], workdir: Path, report_every: int) -> Weights:
    """Trains, or goes on from the last checkpoint. A batch depends on seed and step alone."""
    devices = jax.local_device_count()
    if recipe.batch % devices:
        raise InputError(f"batch={recipe.batch} must be a multiple of the {devices} devices")
    _require_compatible(recipe, sets)
    images = [image for _, contents in sets for image in contents.sha256s.items()]
    held_out = splits.held_out(images, recipe.validation_share, recipe.folder_version >= 3)
    run_folder.claim(workdir, recipe, [contents for _, contents in sets])
    training, validation = _examples(recipe, sets, held_out)
    display = sets[0].taught.display
    state = updates.start(recipe)
    state = checkpoints.restore(workdir, state) or state
    first = int(state.step)
    history = [row for row in runs.read_lines(workdir / "metrics.jsonl") if row["step"] <= first]

    step_on_devices = updates.make_step(recipe, display)
    copies = jax.tree.map(lambda x: np.stack([x] * devices), jax.device_get(state))
    losses = []
    with tqdm(None, "training", recipe.steps, initial=first, mininterval=2) as progress:
        for step in range(first + 1, recipe.steps + 1):
            batch = _batch(recipe, training, step - 1)
            copies, loss = step_on_devices(
                copies, *jax.tree.map(lambda x: x.reshape(devices, -1, *x.shape[1:]), batch)
            )
            losses.append(loss)
            # This waits for the step before, so the host prepares one batch ahead and no more.
            checkpoints.require_finite(workdir, step, losses[-2:][0])
            progress.update()
            if step % report_every and step < recipe.steps:
                continue
            state = jax.tree.map(lambda x: x[0], jax.device_get(copies))
            row = {"step": step, "loss": float(np.mean(jax.device_get(losses)))}
            for name, examples in (
                ("training", training[:: 1 + len(training) // 100]),
                ("validation", validation),
            ):
                row[f"{name}_psnr"] = mean_psnr(state.weights, examples)
            checkpoints.require_finite(workdir, step, (state, row))
            history, losses = [*history, row], []
            progress.set_postfix(validation_psnr=row["validation_psnr"], refresh=False)
            runs.write_lines(workdir / "metrics.jsonl", history)
            checkpoints.save(workdir, step, state)
    save_weights(workdir / "weights.npz", state.weights)
    _draw_curve(workdir, history)
    return state.weights


def load_examples(
    recipe: Recipe, taught: TeacherSet, names: Sequence[str], filtered: bool = False
) -> list[Example]:
    """Returns one example an image, leaving out the samples that diverged."""
    side = max(taught.side >> updates.DIRECT_HALVINGS, 4) if filtered else sampling.LATTICE
    background = np.repeat(taught.background_nits / taught.display.peak_nits, len(taught.powers))

    def load(name: str) -> Example:
        record, image = taught.record(name), taught.source(name)
        mappings = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), record.mappings)
        rows, columns = sampling.lattice(
            image.shape, side, zlib.crc32(name.encode(errors="replace"))
        )
        example = sampling.make(
            recipe.config,
            taught.solver.operator,
            taught.display,
            image,
            mappings,
            background,
            rows,
            columns,
            filtered,
        )
        return _conditions(example, np.asarray(record.ok).ravel())

    with futures.ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        loaded = tqdm(pool.map(load, names), "reading", len(names), delay=2, mininterval=2)
        return [example for example in loaded if len(example.power)]


def mean_psnr(weights: Weights, examples: Sequence[Example]) -> float:
    """Returns the mean over samples of the PSNR against the teacher, estimated on lattices."""
    weights = jax.device_put(weights)
    return float(np.concatenate([updates.psnr(weights, e) for e in examples]).mean())


def _examples(
    recipe: Recipe, sets: Sequence[OpenedSet], held_out: set[str]
) -> tuple[list[Example], list[Example]]:
    """Returns the examples to train on, and those to validate on."""
    training, validation = [], []
    for taught, contents in sets:
        names = [name for name in contents.sha256s if name not in held_out]
        training += load_examples(recipe, taught, names, recipe.objective == "direct")
        validation += load_examples(recipe, taught, sorted(held_out.intersection(contents.sha256s)))
    if not (training and validation):
        raise InputError("teacher_sets: too many samples diverged to train and validate")
    return training, validation


def _batch(recipe: Recipe, examples: Sequence[Example], step: int) -> tuple[Example, np.ndarray]:
    random = np.random.default_rng([recipe.seed, step])
    chosen = []
    for index in random.integers(len(examples), size=recipe.batch):
        order = random.permutation(len(examples[index].power))
        chosen.append(_conditions(examples[index], np.resize(order, recipe.targets_per_image)))
    flips = (random.random((recipe.batch, 3)) < 0.5) & recipe.flips
    return jax.tree.map(lambda *leaves: np.stack(leaves), *chosen), flips


def _conditions(example: Example, index: np.ndarray) -> Example:
    return example._replace(**{name: getattr(example, name)[index] for name in _BY_CONDITION})


def _require_compatible(recipe: Recipe, sets: Sequence[OpenedSet]) -> None:
    if len({t.solver.operator for t, _ in sets}) > 1:
        raise InputError("teacher_sets must share one operator")
    if recipe.objective == "direct" and len({(t.display, t.side) for t, _ in sets}) > 1:
        raise InputError("for the direct objective, teacher_sets must share a display and a side")


def _draw_curve(workdir: Path, history: list[dict[str, Any]]) -> None:
    steps = [row["step"] for row in history]
    series = {
        name: (steps, [row[f"{name}_psnr"] for row in history])
        for name in ("training", "validation")
    }
    try:
        picture = plots.lines(series, xlabel="step", ylabel="PSNR against the teacher (dB)")
    except InputError as error:  # The weights matter more than the picture.
        tqdm.write(f"curve.png is not drawn: {error}", sys.stderr)
        return
    atomic.write(workdir / "curve.png", picture)
