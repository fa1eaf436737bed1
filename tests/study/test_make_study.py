import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from study import responses, sheets, stimuli

from lowpowar_jax import Display
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images
from tests import scripts, truth
from tests.browser import chromium, errors, wait

STORED = Path(__file__).parents[1] / "data" / "formats_v1"
FLAGS = (
    "--quick",
    "--foregrounds=in",
    "--backgrounds=scene.png,flat",
    "--output=study",
    "--method=base_scaling",
    "--baselines=uniform",
    "--settings=50%@10:1",
    "--participants=2",
)


def make(folder, *flags, status=0):
    with contextlib.chdir(folder):
        return scripts.call("make_study", *FLAGS, *flags, status=status).stderr


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("made"), np.random.default_rng(0)
    (folder / "in").mkdir()
    for name in "<b>&.png", "b.png", "c.png":
        blobs = Image.fromarray(rng.integers(0, 256, (4, 6, 3), np.uint8))
        blobs.resize((90, 60)).save(folder / "in" / name)
    Image.new("RGB", (50, 30), (90, 90, 90)).save(folder / "scene.png")
    with contextlib.chdir(folder):
        scripts.run("make_study", *FLAGS)
    return folder


@pytest.fixture
def copy(made, tmp_path):
    return Path(shutil.copytree(made, tmp_path / "copy"))


def test_stimuli_are_the_mapped_light_plus_the_background(made):
    study = made / "study"
    white = json.loads((study / "study.json").read_text())["monitor_nits"]
    rows = sheets.read_csv(study / "stimuli.csv")
    assert (white, len(rows)) == (396, 4)
    for row in rows:
        light = truth.light(images.read(study / row["mapped"]))
        expected = 255 * truth.srgb((0.18 + 359.82 * light + 36) / white)
        np.testing.assert_allclose(images.read(study / row["file"]), expected, atol=1)
        assert 0.49 <= float(row["power_used"]) <= 0.5


def test_the_page_follows_the_trial_list(made, tmp_path):
    with chromium() as browser:
        downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
        browser.get((made / "study" / "index.html").as_uri() + "#2")
        for _ in range(4):
            wait(browser, browser.find_element("tag name", "img").is_displayed)
            browser.switch_to.active_element.send_keys("\ue012")
        (saved,) = wait(browser, lambda: [p for p in tmp_path.glob("*.csv") if p.stat().st_size])
        assert not errors(browser)
    assert sum(response.won for response in responses.read([saved])) == 2
    planned = sheets.read_csv(made / "study" / "trials.csv")[4:]
    for plan, answer in zip(planned, sheets.read_csv(saved), strict=True):
        assert float(plan.pop("ratio")) == float(answer["ratio"])
        assert plan.items() <= answer.items()


def test_a_rerun_maps_only_what_is_missing(copy):
    before = contents(copy)
    for path in next(copy.glob("study/mapped/*")), copy / "study" / "index.html":
        path.unlink()
    assert make(copy).count("mapping") == 1
    assert contents(copy) == before


def test_a_version_1_folder_is_recognised(tmp_path):
    shutil.copy(STORED / "study.json", tmp_path)
    assert stimuli._finished(tmp_path, {"seed": 0}, Display()) == "study-386fef04d9703286"
    with pytest.raises(InputError, match="another study"):
        stimuli._finished(tmp_path, {"seed": 1}, Display())


def test_a_study_of_the_release_takes_more_participants_and_keeps_its_pictures(tmp_path):
    folder = Path(shutil.copytree(STORED / "comparisons", tmp_path / "stored"))
    before, trials = contents(folder), folder / "study" / "trials.csv"
    flags = "--noquick", "--backgrounds=scene.png", "--method=network", "--settings=0.2@30"
    assert "mapping" not in make(folder, *flags, "--size=32")
    first_trials = before.pop(trials)
    assert trials.read_bytes().startswith(first_trials) and len(sheets.read_csv(trials)) == 4
    del before[folder / "study" / "stimuli.csv"]  # Its power may round otherwise.
    assert before.items() <= contents(folder).items()
    assert sheets.read_csv(trials)[-1]["study"] in (folder / "study" / "index.html").read_text()

    Image.new("RGB", (32, 32), "red").save(folder / "scene.png")
    assert "another study" in make(folder, *flags, "--size=32", "--monitor_nits=400", status=1)


def test_a_users_function_and_folder_meet_with_colour_and_without(copy):
    (script := copy / "own.py").write_text("def f(image, *_):\n    return image\n")
    (copy / "done" / "ratio10_power50").mkdir(parents=True)
    for name in "<b>&.png", "b.png":
        Image.new("RGB", (64, 64), (30, 20, 10)).save(copy / "done" / "ratio10_power50" / name)
    flags = "--output=own", "--method=mine=own.py:f", "--baselines=uniform,stored=done"
    flags += "--restore_color=1", "--baseline_color=0,1"
    assert make(copy, *flags).count("dimmed by 50.0%") == 2
    rows = sheets.read_csv(copy / "own" / "stimuli.csv")[:5]
    mapped = {row["method"]: images.read(copy / "own" / row["mapped"]).astype(int) for row in rows}
    assert list(mapped) == ["mine+color", "uniform", "stored", "uniform+color", "stored+color"]
    assert (mapped["stored"] == (30, 20, 10)).all()
    assert abs(mapped["mine+color"] - mapped["uniform+color"]).mean() < 1
    assert abs(mapped["mine+color"] - mapped["uniform"]).mean() > 2

    before = contents(copy / "own")
    make(copy, *flags)
    script.write_text("def f(image, *_):\n    return image // 2\n")
    assert "another study" in make(copy, *flags, status=1)
    assert contents(copy / "own") == before


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--seed=1", "another study"),
        ("--output=in/study", "--output is inside"),
        ("--settings=20@30", "--settings"),
        ("--baselines=base_scaling", "--baselines"),
        ("--method=netwrk", "--method: unknown method"),
        ("--restore_color=0,1", "--restore_color takes one"),
        ("--restore_color=1", "another study"),
        ("--fill", "another study"),
        ("--baselines=uniform=network:missing.npz", "missing.npz"),
    ],
)
def test_bad_input_changes_nothing(copy, flag, cause):
    before = contents(copy)
    (line,) = make(copy, flag, status=1).splitlines()
    assert cause in line and contents(copy) == before
