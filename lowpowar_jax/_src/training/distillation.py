"""Runs a training job in a folder: data, metrics, checkpoints and the final weights."""

import functools
import os
import zlib
from collections.abc import Sequence
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import runs, student_weights
from lowpowar_jax._src.student.weights import Config, Weights
from lowpowar_jax._src.teacher_sets import paths, reading
from lowpowar_jax._src.teacher_sets.generation import say
from lowpowar_jax._src.teacher_sets.reading import Contents, PathLike, Sample, TeacherSet
from lowpowar_jax._src.training import checkpoints, monitoring, recipes, sampling, splits, updates
from lowpowar_jax._src.training.recipes import Recipe
from lowpowar_jax._src.training.sampling import Example

_BY_CONDITION = ("power", "background", "gain", "log_curve")
_BATCHES_AT_STEP_0 = 8  # One alone would give a noisy loss.
_STEPS_BETWEEN_LOGGED_LOSSES = 10
_MAX_TRAINING_LATTICES = 100

_OpenedSets = Sequence[tuple[TeacherSet, Contents]]


class _Split(NamedTuple):
    """The training or the validation images. `samples` is empty where lattices are scored."""

    examples: list[Example]
    samples: list[Sample]
    is_validation: bool

    def psnr(self, weights: Weights) -> float:
        if self.samples:
            return monitoring.mean_psnr(weights, self.samples)
        stride = 1 if self.is_validation else 1 + len(self.examples) // _MAX_TRAINING_LATTICES
        return lattice_psnr(weights, self.examples[::stride])


def train(
    teacher_sets: Sequence[TeacherSet | PathLike] | TeacherSet | PathLike,
    workdir: PathLike,
    *,
    images: PathLike | None = None,
    initial: Weights | PathLike | None = None,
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
      workdir: a local folder for the weights, the checkpoints and the metrics.
      images: the sets' source images, if they have moved.
      initial: weights to fine-tune, their file, or `shipped`. By default, training starts afresh.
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
      objective: `distill` imitates the teacher. `direct` trains on the metric itself, unguarded.

    Returns:
      The last weights, which `tone_map`, `apply` and `export` take. Those with the best validation
      are in the folder's best_weights.npz.

    Raises:
      InputError: for a bad argument, a `workdir` that began with other settings or other teacher
        sets, a run that diverges, or a full disk.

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
    if isinstance(initial, str | os.PathLike):
        initial = student_weights.load_weights(None if initial == "shipped" else initial)
    elif initial is not None:
        initial = student_weights.check_weights(initial, "initial")
    recipe = recipes.make(folder, initial, **options)
    if isinstance(teacher_sets, TeacherSet | str | os.PathLike):
        teacher_sets = [teacher_sets]
    sets = [_open(each, images) for each in teacher_sets]
    _require_compatible(recipe, [taught for taught, _ in sets])
    return _run(recipe, sets, folder, report_every, initial)


def _open(given: TeacherSet | PathLike, images: PathLike | None) -> tuple[TeacherSet, Contents]:
    """Returns a set and those of its images that training can use, and names the others."""
    taught = given if isinstance(given, TeacherSet) else TeacherSet(given, images)
    contents = reading.contents(taught)
    if lost := sorted(set(taught.names) - set(contents.sha256s)):
        note = f"note: training without {len(lost)} records, such as {lost[0]}"
        say(f"{note}: each is damaged, a copy, or has lost its source")
    if kinds := contents.settings.side_inputs:
        note = f"note: {contents.folder} was solved with {' and '.join(kinds)}"
        say(f"{note}, but the student sees only the image and the background's mean")
    return taught, contents


def _run(
    recipe: Recipe, sets: _OpenedSets, workdir: Path, report_every: int, initial: Weights | None
) -> Weights:
    """Trains, or goes on from the last checkpoint. A batch depends on seed and step alone."""
    devices, platform = jax.local_device_count(), jax.default_backend()
    images = [image for _, contents in sets for image in contents.sha256s.items()]
    held_out = splits.held_out(images, recipe.validation_share, recipe.splits_by_folder)
    recipes.claim(workdir, recipe, [contents for _, contents in sets], initial)
    say(f"compiling the student for {platform}, unless it is cached. This can take minutes")
    training, validation = _load_splits(recipe, sets, held_out)

    state = updates.start(recipe, initial)
    first, history = 0, []
    if restored := checkpoints.restore(workdir, state):
        state, first = restored, int(restored.step) + 1
        history = [row for row in runs.read_lines(workdir / "metrics.jsonl") if row["step"] < first]
    first_set, _ = sets[0]
    step_on_devices = updates.make_step(recipe, first_set.display)
    copies = jax.tree.map(lambda x: np.stack([x] * devices), jax.device_get(state))
    batch = functools.partial(_batch, recipe, training.examples, devices)
    losses: list[jax.Array] = []
    with (
        monitoring.TensorBoard(workdir, first) as board,
        tqdm(None, "training", recipe.steps, initial=int(state.step), mininterval=2) as progress,
    ):
        for step in range(first, recipe.steps + 1):
            if step == 0:  # It only measures the weights that training starts with.
                losses = [step_on_devices(copies, *batch(i))[1] for i in range(_BATCHES_AT_STEP_0)]
            else:
                copies, loss = step_on_devices(copies, *batch(step - 1))
                # This waits for the step before, so the host prepares one batch ahead and no more.
                checkpoints.require_finite(workdir, step, losses[-1] if losses else loss)
                losses.append(loss)
                progress.update()
            if step % _STEPS_BETWEEN_LOGGED_LOSSES == 0:
                board.scalars(step, {"batch_loss": float(np.mean(jax.device_get(losses[-1])))})
            if step % report_every and step < recipe.steps:
                continue
            state = jax.tree.map(lambda x: x[0], jax.device_get(copies))
            weights = jax.device_put(state.weights)
            scores = {
                "loss": float(np.mean(jax.device_get(losses))),
                "training_psnr": training.psnr(weights),
                "validation_psnr": validation.psnr(weights),
            }
            checkpoints.require_finite(workdir, step, (state, scores))
            history, losses = [*history, {"step": step, **scores}], []
            progress.set_postfix(validation_psnr=scores["validation_psnr"], refresh=False)
            board.scalars(step, scores)
            board.pictures(step, weights, validation.samples)
            _store(workdir, state, history)
    student_weights.save_weights(workdir / "weights.npz", state.weights)
    monitoring.draw_curve(workdir, history)
    return state.weights


def load_examples(
    config: Config, taught: TeacherSet, names: Sequence[str], filtered: bool = False
) -> list[Example]:
    """Returns one example an image, leaving out the samples that diverged."""
    side = max(taught.side >> updates.DIRECT_HALVINGS, 4) if filtered else sampling.LATTICE
    background = np.repeat(taught.background_nits / taught.display.peak_nits, len(taught.powers))

    def load(name: str) -> Example:
        record, image = taught.record(name), taught.source(name)
        mappings = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), record.mappings)
        seed = zlib.crc32(name.encode(errors="replace"))
        arrays = image, mappings, background, *sampling.lattice(image.shape, side, seed)
        example = sampling.make(config, taught.solver.operator, taught.display, *arrays, filtered)
        return _conditions(jax.device_get(example), np.asarray(record.ok).ravel())

    with futures.ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        loaded = tqdm(pool.map(load, names), "reading", len(names), delay=2, mininterval=2)
        return [example for example in loaded if len(example.power)]


def lattice_psnr(weights: Weights, examples: Sequence[Example]) -> float:
    """Returns the mean over samples of the PSNR against the teacher, estimated on lattices."""
    weights = jax.device_put(weights)
    return float(np.concatenate([updates.psnr(weights, e) for e in examples]).mean())


def _load_splits(recipe: Recipe, sets: _OpenedSets, held_out: set[str]) -> list[_Split]:
    """Returns what to train on, and what to validate on."""
    both = []
    for is_validation in (False, True):
        examples, images = [], []
        for taught, contents in sets:
            names = [name for name in contents.sha256s if (name in held_out) == is_validation]
            filtered = recipe.objective == "direct" and not is_validation
            examples += load_examples(recipe.config, taught, names, filtered)
            images += [(taught, name) for name in names if recipe.scores_whole_pictures]
        both.append(_Split(examples, monitoring.choose_samples(images), is_validation))
    if not all(split.examples for split in both):
        raise InputError("teacher_sets: too many samples diverged to train and validate")
    return both


def _store(workdir: Path, state: updates.State, history: list[dict[str, float]]) -> None:
    """Writes the checkpoint last, so that a run which stops before it writes all else again."""
    best = max(history, key=lambda row: row["validation_psnr"])
    runs.write_lines(workdir / "metrics.jsonl", history)
    if best is history[-1]:
        student_weights.save_weights(workdir / "best_weights.npz", state.weights)
    checkpoints.save(workdir, int(history[-1]["step"]), state, keep=int(best["step"]))


def _batch(
    recipe: Recipe, examples: Sequence[Example], devices: int, step: int
) -> tuple[Example, np.ndarray]:
    """Returns examples and their flips, with a leading axis of devices."""
    random = np.random.default_rng([recipe.seed, step])
    chosen = []
    for index in random.integers(len(examples), size=recipe.batch):
        order = random.permutation(len(examples[index].power))
        chosen.append(_conditions(examples[index], np.resize(order, recipe.targets_per_image)))
    flips = (random.random((recipe.batch, 3)) < 0.5) & recipe.flips
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *chosen), flips
    return jax.tree.map(lambda x: x.reshape(devices, -1, *x.shape[1:]), batch)


def _conditions(example: Example, index: np.ndarray) -> Example:
    return example._replace(**{name: getattr(example, name)[index] for name in _BY_CONDITION})


def _require_compatible(recipe: Recipe, sets: Sequence[TeacherSet]) -> None:
    if not sets:
        raise InputError("teacher_sets is empty")
    if recipe.batch % (devices := jax.local_device_count()):
        raise InputError(f"batch={recipe.batch} must be a multiple of the {devices} devices")
    if len({taught.solver.operator for taught in sets}) > 1:
        raise InputError("teacher_sets must share one operator")
    if recipe.objective == "direct" and len({(each.display, each.side) for each in sets}) > 1:
        raise InputError("for the direct objective, teacher_sets must share a display and a side")
