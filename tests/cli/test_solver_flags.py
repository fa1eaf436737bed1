import dataclasses
import re

import pytest
import set_flags
from absl import flags
from absl.testing import flagsaver
from solver_flags import with_fields

from lowpowar_jax import InputError, operators, teacher

DEFAULT = teacher.Optimize()


def test_only_the_named_fields_change():
    changes = ["steps=5", "guards.edges=0", "operator.anchors.stride = 64", "progressive=False"]
    anchors = dataclasses.replace(DEFAULT.operator.anchors, stride=64)
    assert with_fields(DEFAULT, changes) == teacher.Optimize(
        steps=5,
        guards=teacher.Guards(edges=0.0),
        operator=dataclasses.replace(DEFAULT.operator, anchors=anchors),
        progressive=False,
    )
    assert with_fields(DEFAULT, ["operator.anchors.stride=128"]) == DEFAULT


def test_words_stand_for_none_and_for_operators():
    changed = with_fields(teacher.Paper(), ["halvings=0", "operator.decomposition=none"])
    assert (changed.halvings, changed.operator.decomposition) == (0, None)
    changed = with_fields(DEFAULT, ["operator=laplacianpyramid", "operator.bands=3"])
    assert changed.operator == operators.LaplacianPyramid(bands=3)


@pytest.mark.parametrize("solver", [DEFAULT, teacher.Paper()])
def test_every_plain_field_can_be_set(solver):
    def assignments(owner, prefix):
        for name, value in vars(owner).items():
            if dataclasses.is_dataclass(value):
                yield from assignments(value, f"{prefix}{name}.")
            elif not callable(value):
                yield f"{prefix}{name}={value}"

    assert len(everything := list(assignments(solver, ""))) > 15
    assert with_fields(solver, everything) == solver


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("steps", "must be FIELD=VALUE"),
        ("guards.edge=1", "Guards has no 'edge'; it has smooth_curves"),
        ("steps.count=1", "steps has no fields"),
        ("steps=2.5", "steps must be a whole number from 1"),
        ("operator.anchors.stride=0", "stride must be a whole number from 1"),
        ("pull=nan", "pull must be a number from 0"),
        ("guards.harshness=-1", "harshness must be none or a number from 0"),
        ("progressive=2", "progressive must be true or false"),
        ("guards=0", "guards must be set by field, as in guards.smooth_curves"),
        ("loss=milo", "loss must be set in Python"),
    ],
)
def test_a_bad_assignment_is_named(assignment, cause):
    with pytest.raises(InputError, match=re.escape(f"--sweep={assignment}: {cause}")):
        with_fields(DEFAULT, [assignment], "sweep")


def test_a_benchmark_passes_on_every_flag_of_the_set():
    given = ["--side=32", "--solver=steps=5", "--solver=guards.edges=0", "--nomeasure"]
    with flagsaver.flagsaver():
        set_flags.define()
        flags.FLAGS(["script", *given])
        assert set_flags.given() == given
