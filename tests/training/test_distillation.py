import errno
import itertools
import json
import resource
import shutil
import struct
import subprocess
import time
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.student.weights import Config
from lowpowar_jax._src.teacher_sets import reading
from lowpowar_jax._src.training import (
    checkpoints,
    distillation,
    monitoring,
    recipes,
    sampling,
    splits,
    updates,
)
from tests import scripts
from tests.data.make_half_finished_run import scenes

STORED = Path(__file__).parents[1] / "data" / "formats_v1"
SMALL = {"width": 0.0625, "batch": 2, "targets_per_image": 2}
SHORT = {**SMALL, "learning_rate": 0.02, "steps": 45, "report_every": 15}
DEFAULTS = lp.student.train.__kwdefaults__
FLAGS = [f"--{name}={value}" for name, value in SHORT.items()]
pytestmark = pytest.mark.usefixtures("shared_training_steps")


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    folder = tmp_path_factory.mktemp("taught")
    scripts.run("draw_screens", f"--output={folder}/sources", "--count=1", "--side=200", "--fill")
    for index in range(2):
        lp.write_image(folder / f"sources/{index}.png", lp.sample_image()[100 * index :][:250])
    flags = [f"--images={folder}/sources", f"--output={folder}/images", "--count=6", "--side=64"]
    scripts.run("vary_images", *flags)
    # As in the manual's program, which then has nothing to compile for it.
    setting = {"side": 64, "ratios": [10, 30], "powers": [0.6, 0.4, 0.2]}
    lp.teacher_set.generate(folder / "images", folder / "set", measure=False, **setting)
    return folder / "set"


@pytest.fixture(scope="module")
def trained(taught, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("run")
    lp.student.train(taught, workdir, **SHORT)
    return workdir


def metrics(workdir):
    return [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]


def parameters(workdir):
    leaves = jax.tree.leaves(lp.load_weights(workdir / "weights.npz"))
    return np.concatenate([np.ravel(leaf) for leaf in leaves])


def test_training_learns_and_leaves_its_records(trained):
    rows = metrics(trained)
    assert [row["step"] for row in rows] == [0, 15, 30, 45]
    assert rows[-1]["loss"] < rows[1]["loss"] and np.isfinite(rows[-1]["validation_psnr"])
    assert Image.open(trained / "curve.png").width > 100


def test_validation_scores_what_the_student_really_gives(taught, trained):
    stored, weights = lp.teacher_set.open(taught), lp.load_weights(trained / "weights.npz")
    held_out, scores = splits.held_out(reading.contents(stored).sha256s.items(), 0.1), []
    for name, background, target in itertools.product(held_out, range(2), range(3)):
        conditions = float(stored.powers[target]), float(stored.background_nits[background])
        ours = lp.student.apply(weights, stored.source(name), *conditions, display=stored.display)
        error = np.mean((np.float64(ours) - stored.render(name, background, target)) ** 2)
        scores.append(10 * np.log10(255**2 / max(error, 1 / 6)))
    assert metrics(trained)[-1]["validation_psnr"] == pytest.approx(np.mean(scores), abs=1e-3)


def test_fine_tuning_starts_from_the_weights_keeps_the_best_and_resumes(
    taught, trained, tmp_path, monkeypatch
):
    run, save = tmp_path / "run [1]", checkpoints.save  # Orbax takes brackets for a pattern.
    flags = [f"--teacher_sets={taught}", f"--workdir={run}", *FLAGS]
    scores, weights_at = iter([0, 30.0, 0, 33.0, 0, 31.0, 0, 32.0]), {}

    def save_and_stop_once(workdir, step, state, keep):
        save(workdir, step, state, keep)
        weights_at[step] = state.weights
        if step == 30:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints, "save", save_and_stop_once)
    monkeypatch.setattr(monitoring, "mean_psnr", lambda *_: next(scores))
    initial = lp.load_weights(trained / "weights.npz")
    with pytest.raises(KeyboardInterrupt):
        lp.student.train(taught, run, initial=initial, **SHORT)
    assert "was started with initial=" in scripts.call("train_student", *flags, status=1).stderr
    scripts.call("train_student", *flags, f"--initial={trained}/weights.npz")

    assert [row["validation_psnr"] for row in metrics(run)] == [30, 33, 31, 32]
    assert metrics(run)[0]["loss"] < metrics(trained)[0]["loss"]
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == ["15", "45"]
    stored = [initial, *(lp.load_weights(run / f"{n}.npz") for n in ("best_weights", "weights"))]
    jax.tree.map(np.testing.assert_array_equal, [weights_at[step] for step in (0, 15, 45)], stored)
    named = ocp.PyTreeCheckpointer().restore(run / "checkpoints" / "15")["state"]
    kernel = stored[1].parameters["splat1"]["kernel"]
    np.testing.assert_array_equal(named["weights.parameters.splat1.kernel"], kernel)


def test_tensorboard_gets_the_metrics_and_pictures_from_step_0(trained):
    event_type = pytest.importorskip("tensorboardX.proto.event_pb2").Event
    (path,) = (trained / "tensorboard").iterdir()
    content, logged = path.read_bytes(), {}
    while content:  # A record is a length, a checksum, an event and another checksum.
        (length,) = struct.unpack_from("Q", content)
        event, content = event_type.FromString(content[12 : 12 + length]), content[16 + length :]
        logged |= {(value.tag, event.step): value for value in event.summary.value}
    for row in metrics(trained):
        step = row.pop("step")
        assert {tag: logged[tag, step].simple_value for tag in row} == pytest.approx(row)
        picture = logged["original_teacher_student/0", step].image
        assert (picture.height, picture.width) == (256, 768)
    assert [step for tag, step in logged if tag == "batch_loss"] == [0, 10, 20, 30, 40]


@pytest.mark.parametrize("full", ["scratch", "workdir"])
def test_a_full_disk_gets_one_line_and_keeps_the_checkpoint(full, tmp_path, monkeypatch, capfd):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    state = {f"layer{index}": np.random.default_rng(index).random(20_000) for index in range(9)}
    checkpoints.save(tmp_path, 1, state)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        if full == "scratch":
            resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
        else:
            monkeypatch.setattr(shutil, "copyfile", no_space)
        with pytest.raises(lp.InputError, match=r"checkpoint: (File too large|No space left.*)$"):
            checkpoints.save(tmp_path, 2, state)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Traceback" not in capfd.readouterr().err
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["1"]


def test_a_killed_run_resumes_exactly(taught, trained, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--workdir={tmp_path}", *FLAGS]
    with subprocess.Popen(scripts.command("train_student", *flags)) as child:
        while child.poll() is None and not (tmp_path / "checkpoints" / "15").exists():
            time.sleep(0.002)
        child.kill()
    assert not (tmp_path / "weights.npz").exists()
    scripts.call("train_student", *flags)
    np.testing.assert_array_equal(parameters(tmp_path), parameters(trained))
    assert metrics(tmp_path) == metrics(trained)


def test_two_devices_train_as_one(taught, trained, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--workdir={tmp_path}", *FLAGS, "--cpu_devices=2"]
    scripts.run("train_student", *flags)
    assert metrics(tmp_path)[1] == pytest.approx(metrics(trained)[1], abs=0.02)


def test_other_settings_are_refused(taught, trained):
    flags = [f"--teacher_sets={taught}", f"--workdir={trained}", *FLAGS, "--seed=1"]
    assert "seed=0, not 1" in scripts.call("train_student", *flags, status=1).stderr


def test_the_ablations_train_and_report(taught, trained, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--test_set={taught}", f"--workdir={tmp_path}"]
    table = scripts.call("ablate_student", *flags, *FLAGS, "--learning_rate=0.005").stdout
    table = table.splitlines()[2:]
    scores = {line.split()[1]: float(line.split()[5]) for line in table}
    assert list(scores) == ["full", "no_decomposition", "rgb_affine", "direct"]
    assert len(set(scores.values())) == 4
    # Untrained weights dim uniformly. `direct` is not taught to resemble the teacher.
    recipe, stored = recipes.make(trained, **DEFAULTS | SHORT), lp.teacher_set.open(taught)
    examples = distillation.load_examples(recipe.config, stored, stored.names)
    dimming = distillation.lattice_psnr(updates.start(recipe).weights, examples)
    assert scores.pop("direct") > dimming - 4
    assert dimming < scores.pop("no_decomposition") < scores["full"] - 1
    assert min(scores.values()) > dimming + 1
    with pytest.raises(lp.InputError, match="affine"):
        lp.tone_map(lp.sample_image(), weights=tmp_path / "rgb_affine" / "weights.npz")


@pytest.mark.parametrize("flips", list(itertools.product([False, True], repeat=3))[1:], ids=str)
def test_flipping_an_example_is_making_it_from_the_flipped_image(flips):
    image, operator = fitting.cover(lp.sample_image(), 800, 800), Config().operator
    # Each anchor has its own curve, so that a gain in the wrong place shows.
    uneven = np.random.default_rng(0).uniform(0.5, 1.5, (1, 15, 7, 7))
    parameters = np.float32(operator.identity()[:, None, None] * uneven)
    rows, columns = sampling.lattice(image.shape, 32, 0)

    def make():
        mappings = lp.teacher.Mapping(parameters, *np.float32([[0.5], [0.1], [0.5]]))
        return sampling.make(
            Config(), operator, lp.Display(), image, mappings, np.float32([0.1]), rows, columns
        )

    ours, (down, across, diagonal) = sampling.flipped(make(), *flips), flips
    if down:
        image, parameters, rows = image[::-1], parameters[:, :, ::-1], 799 - rows
    if across:
        image, parameters, columns = image[:, ::-1], parameters[..., ::-1], 799 - columns
    if diagonal:
        image, parameters = image.swapaxes(0, 1), parameters.swapaxes(2, 3)
        rows, columns = columns, rows
    direct = make()
    for name in ("rows", "columns", "linear_rgb", "cost", "bounds"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), atol=1e-4)
    # The filter and the features sample every fourth pixel, and a mirror changes which those are.
    for part in (lambda e: e.pixels.base, lambda e: e.darker.base, lambda e: e.gain):
        assert np.abs(part(ours) - part(direct)).mean() < 0.1 * part(direct).std()
    for pair in zip(ours.features.map.T, direct.features.map.T, strict=True):
        assert np.corrcoef(*map(np.ravel, pair))[0, 1] > 0.55


def other_content(folder):
    """Swaps two images and their records, which leaves a sound set with the same names."""
    for first, second in (
        (folder / "images" / name for name in ("a.png", "b.png")),
        (folder / "set/records" / name for name in ("a.png.npz", "b.png.npz")),
    ):
        content = first.read_bytes()
        first.write_bytes(second.read_bytes())
        second.write_bytes(content)


def other_setting(*keys):
    def change(folder):
        path = folder / "set" / "manifest.json"
        manifest = owner = json.loads(path.read_text())
        for key in keys[:-1]:
            owner = owner[key]
        owner[keys[-1]] *= 2
        path.write_text(json.dumps(manifest))

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (other_content, "the usable images differ"),
        (other_setting("side"), "side is 32 there and 64 here"),
        (other_setting("solver", "steps"), "solver.steps is 10 there and 20 here"),
        (other_setting("display", "pixels_per_degree"), "display.pixels_per_degree is"),
    ],
)
def test_a_run_does_not_resume_on_another_teacher_set(tmp_path, monkeypatch, change, message):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(distillation, "load_examples", stop)
    for name in ("begun", "moved"):
        with pytest.raises(KeyboardInterrupt):
            lp.student.train(scenes(tmp_path / name), tmp_path / "run", **SHORT)
    change(tmp_path / "moved")
    monkeypatch.setattr(distillation, "load_examples", lambda *_: pytest.fail("it resumed"))
    with pytest.raises(lp.InputError, match=f"started on another teacher set than .*{message}"):
        lp.student.train(tmp_path / "moved" / "set", tmp_path / "run", **SHORT)
    with pytest.raises(lp.InputError, match="started on 1 teacher sets, not 2"):
        lp.student.train([tmp_path / "begun" / "set"] * 2, tmp_path / "run", **SHORT)


def test_frames_of_different_scenes_are_different_sources(tmp_path, monkeypatch):
    taught, loaded = scenes(tmp_path), []
    for name in ("a.png", "b.png"):
        (taught / "records" / f"{name}.npz").unlink()
    monkeypatch.setattr(distillation, "load_examples", lambda *a: loaded.append(a[2]) or [])
    with pytest.raises(lp.InputError, match="too many samples diverged"):
        lp.student.train(taught, tmp_path / "run", **SHORT)
    assert list(map(len, loaded)) == [2, 1]


def test_a_run_that_diverges_stops_with_one_line(taught, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--workdir={tmp_path}", *FLAGS, "--report_every=2"]
    wild = "--learning_rate=1", "--weight_decay=10", "--schedule=constant"
    said = scripts.call("train_student", *flags, *wild, status=1).stderr
    assert said.splitlines()[-1].startswith(f"error: {tmp_path}: training diverged")
    assert "NaN" not in (tmp_path / "metrics.jsonl").read_text()
    assert not (tmp_path / "weights.npz").exists()
    recipe = recipes.make(tmp_path, **DEFAULTS | SHORT | {"schedule": "constant"})
    state = checkpoints.restore(tmp_path, jax.eval_shape(lambda: updates.start(recipe)))
    assert 0 < state.step < 45 and all(np.isfinite(x).all() for x in jax.tree.leaves(state))


def test_a_nan_that_the_loss_has_not_yet_shown_is_not_stored(taught, tmp_path, monkeypatch):
    def spoiling_step(state, *_):
        moments = jax.tree.map(lambda x: x * np.nan, state.moments)
        return state._replace(moments=moments), np.zeros(1)

    monkeypatch.setattr(updates, "make_step", lambda *_: spoiling_step)
    with pytest.raises(lp.InputError, match="diverged to NaN or infinity by step 15"):
        lp.student.train(taught, tmp_path, **SHORT)
    assert [path.name for path in tmp_path.glob("checkpoints/*")] == ["0"]
    assert len(metrics(tmp_path)) == 1 and not (tmp_path / "weights.npz").exists()


def test_a_checkpoint_that_holds_a_nan_is_refused(tmp_path):
    checkpoints.save(tmp_path, 7, [np.float32([1, np.nan])])
    with pytest.raises(lp.InputError, match="diverged to NaN or infinity by step 7"):
        checkpoints.restore(tmp_path, [np.zeros(2)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workdir": "gs://bucket/run"}, "workdir"),
        ({"teacher_sets": []}, "teacher_sets is empty"),
        ({"steps": 0}, "steps must be a whole number from 1"),
        ({"batch": 2.5}, "batch must be a whole number"),
        ({"learning_rate": np.nan}, "learning_rate must be"),
        ({"schedule": "linear"}, "cosine or constant"),
        ({"initial": "shipped", "width": 1}, "have width=0.5, and the run has width=1.0"),
        ({"initial": "absent.npz"}, "absent.npz: no such file"),
        ({"initial": {"params": {}}}, "initial must be a student.Weights, .*not a dict"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_written(taught, tmp_path, options, message):
    with pytest.raises(lp.InputError, match=message):
        lp.student.train(**{"teacher_sets": taught, "workdir": tmp_path, **options})
    assert not any(tmp_path.iterdir())


def test_training_goes_on_without_a_lost_source(taught, tmp_path, capsys):
    shutil.copytree(taught.parent / "images", tmp_path / "images")
    (lost := next((tmp_path / "images").iterdir())).unlink()
    lp.student.train(taught, tmp_path / "run", images=tmp_path / "images", **SHORT)
    assert f"without 1 records, such as {lost.name}" in capsys.readouterr().err
    assert len(metrics(tmp_path / "run")) == 4


def test_a_half_finished_run_of_version_1_ends_as_it_would_have(tmp_path):
    run, source = (
        shutil.copytree(STORED / "half_finished_run", tmp_path / "run"),
        STORED / "half_finished_set",
    )
    options = {**SMALL, "steps": 60, "report_every": 30, "images": source / "images"}
    assert lp.student.train(source / "finished", run, **options).config.design == 1
    expected = json.loads((run / "finished_metrics.jsonl").read_text().splitlines()[-1])
    assert metrics(run)[-1] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("version", [2, 3])
def test_a_half_finished_run_keeps_its_design_and_its_validation_images(version, tmp_path):
    stored = STORED.with_name(f"formats_v{version}") / "half_finished_run"
    run = shutil.copytree(stored, tmp_path / "run")
    assert lp.student.train(scenes(tmp_path), run, **SHORT).config.design == 2
    expected = json.loads((run / "finished_metrics.jsonl").read_text().splitlines()[-1])
    assert metrics(run)[-1] == pytest.approx(expected, abs=0.02)
    assert (run / "config.json").read_text() == (stored / "config.json").read_text()


def test_a_half_finished_run_of_version_4_ends_as_it_would_have(tmp_path, monkeypatch):
    run = shutil.copytree(STORED.with_name("formats_v4") / "half_finished_run", tmp_path / "run")
    best = (run / "best_weights.npz").read_bytes()
    monkeypatch.setattr(monitoring, "mean_psnr", lambda *_: 0.0)
    monkeypatch.setattr(monitoring, "choose_samples", lambda _: [None])
    monkeypatch.setattr(monitoring.TensorBoard, "pictures", lambda *_: None)
    lp.student.train(scenes(tmp_path), run, **SHORT)
    expected = json.loads((run / "finished_metrics.jsonl").read_text().splitlines()[-1])
    assert metrics(run)[-1]["loss"] == pytest.approx(expected["loss"], abs=0.02)
    assert (run / "best_weights.npz").read_bytes() == best
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == ["15", "45"]


def test_the_folder_says_which_design_it_trains(trained, tmp_path):
    settings = json.loads((trained / "config.json").read_text())
    assert (settings["version"], settings["design"]) == (4, Config().design)
    (tmp_path / "config.json").write_text(json.dumps(settings | {"design": 1}))
    assert recipes.make(tmp_path, **DEFAULTS).config.design == 1
    (tmp_path / "config.json").write_text(json.dumps(settings | {"version": 99}))
    with pytest.raises(lp.InputError, match="has version 99"):
        recipes.make(tmp_path, **DEFAULTS)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_run_opens(version):
    run = STORED.with_name(f"formats_v{version}") / "student_run"
    settings = json.loads((run / "config.json").read_text())
    recipe = recipes.make(run, report_every=1, **settings)
    state = checkpoints.restore(run, jax.eval_shape(lambda: updates.start(recipe)))
    weights = lp.load_weights(run / "weights.npz")
    assert weights.config.design == version
    assert state.step == settings["steps"]
    jax.tree.map(np.testing.assert_array_equal, state.weights, weights)
    # Stored weights must keep their meaning, not only their shapes.
    mapped = lp.tone_map(lp.sample_image(), 0.2, weights=weights).image[::16, ::16]
    assert np.abs(mapped.astype(int) - lp.read_image(run / "photo.png")).max() <= 1
