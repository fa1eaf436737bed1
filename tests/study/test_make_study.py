import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import color
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, tables
from lowpowar_jax._src.study import responses, stimuli
from tests.browser import chromium, errors, wait

SCRIPT = Path(__file__).parents[2] / "experiments" / "make_study.py"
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


def make(folder, *flags):
    command = [sys.executable, SCRIPT, *FLAGS, *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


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
    result = make(folder)
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture
def copy(made, tmp_path):
    return Path(shutil.copytree(made, tmp_path / "copy"))


def test_stimuli_are_the_mapped_light_plus_the_background(made):
    study = made / "study"
    white = json.loads((study / "study.json").read_text())["monitor_nits"]
    rows = tables.read_csv(study / "stimuli.csv")
    assert (white, len(rows)) == (396, 4)
    for row in rows:
        light = color.srgb_to_linear(images.read(study / row["mapped"]) / 255)
        expected = 255 * color.linear_to_srgb((0.18 + 359.82 * light + 36) / white)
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
    planned = tables.read_csv(made / "study" / "trials.csv")[4:]
    for plan, answer in zip(planned, tables.read_csv(saved), strict=True):
        assert float(plan.pop("ratio")) == float(answer["ratio"])
        assert plan.items() <= answer.items()


def test_a_rerun_maps_only_what_is_missing(copy):
    before = contents(copy)
    for path in next(copy.glob("study/mapped/*")), copy / "study" / "index.html":
        path.unlink()
    assert make(copy).stderr.count("mapping") == 1
    assert contents(copy) == before


def test_a_version_1_folder_is_recognised(tmp_path):
    stored = Path(__file__).parents[1] / "data" / "formats_v1" / "study.json"
    shutil.copy(stored, tmp_path)
    stimuli._require_free(tmp_path, json.loads(stored.read_text())["study"])
    with pytest.raises(InputError, match="another study"):
        stimuli._require_free(tmp_path, "study-0")


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--seed=1", "another study"),
        ("--output=in/study", "--output is inside"),
        ("--settings=20@30", "--settings"),
        ("--baselines=base_scaling", "--baselines"),
    ],
)
def test_bad_input_changes_nothing(copy, flag, cause):
    before, result = contents(copy), make(copy, flag)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr and contents(copy) == before
