import json
import shutil
import subprocess
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.student.weights import Config
from lowpowar_jax._src.training import checkpoints, recipes, sampling, updates
from tests import scripts

STORED = Path(__file__).parents[1] / "data" / "formats_v1"
SMALL = {"width": 0.0625, "batch": 2, "targets_per_image": 2}
SHORT = {**SMALL, "learning_rate": 0.02, "steps": 45, "report_every": 15}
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
    assert [row["step"] for row in rows] == [15, 30, 45]
    assert rows[-1]["loss"] < rows[0]["loss"] and np.isfinite(rows[-1]["validation_psnr"])
    assert Image.open(trained / "curve.png").width > 100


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
    assert metrics(tmp_path)[0] == pytest.approx(metrics(trained)[0], abs=0.02)


def test_other_settings_are_refused(taught, trained):
    flags = [f"--teacher_sets={taught}", f"--workdir={trained}", *FLAGS, "--seed=1"]
    assert "seed=0, not 1" in scripts.call("train_student", *flags, status=1).stderr


def test_the_ablations_train_and_report(taught, trained, tmp_path):
    shutil.copytree(trained, tmp_path / "full")
    flags = [f"--teacher_sets={taught}", f"--test_set={taught}", f"--workdir={tmp_path}"]
    table = scripts.call("ablate_student", *flags, *FLAGS).stdout.splitlines()[2:]
    scores = {line.split()[1]: float(line.split()[5]) for line in table}
    assert list(scores) == ["full", "no_decomposition", "rgb_affine", "direct"]
    assert len(set(scores.values())) == 4 and min(scores.values()) > 15
    with pytest.raises(lp.InputError, match="affine"):
        lp.tone_map(lp.sample_image(), weights=tmp_path / "rgb_affine" / "weights.npz")


def test_flipping_an_example_is_making_it_from_the_flipped_image():
    image, operator = np.pad(lp.sample_image(), [(0, 288), (0, 288), (0, 0)]), Config().operator
    parameters = np.broadcast_to(operator.identity()[:, None, None], (1, 16, 7, 7))
    mappings = lp.teacher.Mapping(parameters, *np.float32([[0.5], [0.1], [0.5]]))
    rows, columns = sampling.lattice(image.shape, 32, 0)

    def make(image, rows, columns):
        return sampling.make(
            Config(), operator, lp.Display(), image, mappings, np.float32([0.1]), rows, columns
        )

    ours = sampling.flipped(make(image, rows, columns), True, False, True)
    direct = make(image[::-1].swapaxes(0, 1), columns, 799 - rows)
    for name in ("rows", "columns", "linear_rgb", "gain"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), atol=1e-4)
    assert np.abs(ours.features.map - direct.features.map)[..., 0].mean() < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workdir": "gs://bucket/run"}, "workdir"),
        ({"teacher_sets": []}, "teacher_sets is empty"),
        ({"steps": 0}, "steps must be a whole number from 1"),
        ({"batch": 2.5}, "batch must be a whole number"),
        ({"learning_rate": np.nan}, "learning_rate must be"),
        ({"schedule": "linear"}, "cosine or constant"),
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
    assert len(metrics(tmp_path / "run")) == 3


def test_a_half_finished_run_of_version_1_ends_as_it_would_have(tmp_path):
    run, source = (
        shutil.copytree(STORED / "half_finished_run", tmp_path / "run"),
        STORED / "half_finished_set",
    )
    options = {**SMALL, "steps": 60, "report_every": 30, "images": source / "images"}
    assert lp.student.train(source / "finished", run, **options).config.design == 1
    expected = json.loads((run / "finished_metrics.jsonl").read_text().splitlines()[-1])
    assert metrics(run)[-1] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("version", [1, 2])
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
