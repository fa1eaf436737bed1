import dataclasses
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
from lowpowar_jax._src.training import checkpoints, sampling, updates
from tests import scripts

STORED = Path(__file__).parents[1] / "data" / "formats_v1"
SMALL = ["--width=0.0625", "--batch=2", "--targets_per_image=2", "--learning_rate=0.02"]
STEPS = ["--steps=90", "--report_every=30"]


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    folder = tmp_path_factory.mktemp("taught")
    (folder / "sources").mkdir()
    scripts.run("draw_screens", f"--output={folder}/sources", "--count=1")
    for index in range(2):
        Image.fromarray(lp.sample_image()[100 * index :][:250]).save(
            folder / f"sources/{index}.png"
        )
    scripts.run(
        "vary_images",
        f"--images={folder}/sources",
        f"--output={folder}/images",
        "--count=6",
        "--side=32",
    )
    flags = ["--side=32", "--ratios=3,30", "--nomeasure"]
    scripts.run("generate_teacher", f"--images={folder}/images", f"--output={folder}/set", *flags)
    return folder / "set"


@pytest.fixture(scope="module")
def trained(taught, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("run")
    scripts.run("train_student", f"--teacher_sets={taught}", f"--workdir={workdir}", *SMALL, *STEPS)
    return workdir


def metrics(workdir):
    return [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]


def parameters(workdir):
    leaves = jax.tree.leaves(lp.load_weights(workdir / "weights.npz"))
    return np.concatenate([np.ravel(leaf) for leaf in leaves])


def test_training_learns_and_leaves_its_records(trained):
    rows = metrics(trained)
    assert [row["step"] for row in rows] == [30, 60, 90]
    assert rows[-1]["loss"] < rows[0]["loss"] and np.isfinite(rows[-1]["validation_psnr"])
    assert Image.open(trained / "curve.png").width > 100


def test_a_killed_run_resumes_exactly(taught, trained, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--workdir={tmp_path}", *SMALL, *STEPS]
    with subprocess.Popen(scripts.command("train_student", *flags)) as child:
        while child.poll() is None and not (tmp_path / "checkpoints" / "30").exists():
            time.sleep(0.002)
        child.kill()
    assert not (tmp_path / "weights.npz").exists()
    scripts.run("train_student", *flags)
    np.testing.assert_array_equal(parameters(tmp_path), parameters(trained))
    assert metrics(tmp_path) == metrics(trained)


def test_two_devices_train_as_one(taught, trained, tmp_path):
    flags = [f"--teacher_sets={taught}", f"--workdir={tmp_path}", *SMALL, *STEPS, "--cpu_devices=2"]
    scripts.run("train_student", *flags)
    assert metrics(tmp_path)[0] == pytest.approx(metrics(trained)[0], abs=0.02)


def test_other_settings_are_refused(taught, trained):
    flags = [f"--teacher_sets={taught}", f"--workdir={trained}", *SMALL, *STEPS, "--seed=1"]
    assert "seed=0, not 1" in scripts.run("train_student", *flags, status=1).stderr


def test_the_ablations_train_and_report(taught, trained, tmp_path):
    shutil.copytree(trained, tmp_path / "full")
    flags = [f"--teacher_sets={taught}", f"--test_set={taught}", f"--workdir={tmp_path}"]
    table = scripts.run("ablate_student", *flags, *SMALL, *STEPS).stdout.splitlines()[2:]
    scores = {line.split()[1]: float(line.split()[5]) for line in table}
    assert list(scores) == ["full", "no_decomposition", "rgb_affine", "direct"]
    assert len(set(scores.values())) == 4 and min(scores.values()) > 15
    with pytest.raises(lp.InputError, match="affine"):
        lp.tone_map(lp.sample_image(), weights=tmp_path / "rgb_affine" / "weights.npz")


def test_flipping_an_example_is_making_it_from_the_flipped_image():
    image, operator = np.pad(lp.sample_image(), [(0, 288), (0, 288), (0, 0)]), Config().operator
    parameters = np.broadcast_to(operator.identity()[:, None, None], (1, 11, 7, 7))
    mappings = lp.teacher.Mapping(parameters, *np.float32([[0.5], [0.1], [0.5]]))
    rows, columns = sampling.lattice(image.shape, 32, 0)

    def make(image, rows, columns):
        return sampling.make(Config(), operator, image, mappings, np.float32([0.1]), rows, columns)

    ours = sampling.flipped(make(image, rows, columns), True, False, True)
    direct = make(image[::-1].swapaxes(0, 1), columns, 799 - rows)
    for name in ("rows", "columns", "linear_rgb", "gain"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), atol=1e-4)
    assert np.abs(ours.features.map - direct.features.map)[..., 0].mean() < 0.02


def test_a_version_1_run_opens():
    settings = json.loads((STORED / "student_run" / "config.json").read_text())
    fields = {f.name: settings[f.name] for f in dataclasses.fields(updates.Recipe)[1:]}
    recipe = updates.Recipe(config=Config(width=settings["width"]), **fields)
    state = checkpoints.restore(
        STORED / "student_run", jax.eval_shape(lambda: updates.start(recipe))
    )
    weights = lp.load_weights(STORED / "student_run" / "weights.npz")
    assert state.step == settings["steps"]
    jax.tree.map(np.testing.assert_array_equal, state.weights, weights)
    # Stored weights must keep their meaning, not only their shapes.
    mapped = lp.tone_map(lp.sample_image(), 0.2, weights=weights).image[::16, ::16]
    assert (
        np.abs(mapped.astype(int) - lp.read_image(STORED / "student_run" / "photo.png")).max() <= 1
    )
