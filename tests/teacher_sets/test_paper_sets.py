"""`Paper` means another recipe in manifests before version 3, and those sets keep it."""

import dataclasses
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from lowpowar_jax import InputError, operators, teacher, teacher_set

RELEASED = Path(__file__).parents[1] / "data" / "formats_v2" / "paper_set"
OPERATOR = operators.Piecewise(detail_weights=3, anchors=operators.Anchors(stride=8))
SOLVER = teacher.Paper(operator=OPERATOR, steps=8)


@pytest.fixture
def resume(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)

    def run(method, output="set", **options):
        settings = {"side": 16, "ratios": [10], "powers": [0.9], "measure": False} | options
        folders = tmp_path / "images", tmp_path / output
        return teacher_set.generate(*folders, method=method, cpu_threads=1, **settings)

    return run


@pytest.mark.parametrize("method", ["paper", SOLVER], ids=["by name", "by solver"])
def test_a_half_finished_set_ends_as_the_release_ended_it(resume, method, tmp_path):
    resume(method, limit=1)  # The set has moved, so this rewrites its manifest.
    assert json.loads((tmp_path / "set" / "manifest.json").read_text())["version"] == 5
    pair = (each.record("photo.png") for each in (resume(method), finished()))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), *pair)


def test_other_settings_are_still_refused(resume):
    with pytest.raises(InputError, match=r"learning_rate is 0\.01 there and 0\.5 here"):
        resume(dataclasses.replace(SOLVER, learning_rate=0.5))


def test_a_new_set_gets_todays_recipe(resume, replay):
    assert resume(SOLVER, output="new", side=48, ratios=[5, 9], powers=[0.7, 0.4]).solver == SOLVER
    assert finished().solver != SOLVER and isinstance(finished().solver, teacher.Paper)


def finished():
    return teacher_set.open(RELEASED / "finished")
