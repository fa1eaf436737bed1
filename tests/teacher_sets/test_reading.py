import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import InputError, color, operators, teacher, teacher_set
from lowpowar_jax._src.released import solvers as released
from lowpowar_jax._src.teacher_sets import manifest

STORED = Path(__file__).parents[1] / "data" / "formats_v1" / "teacher_set"
NAME = "waves/one.png"
BUILT_IN = [
    kind
    for kind in vars(operators).values()
    if isinstance(kind, type) and operators.Operator in kind.__bases__
]


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / "set")


def test_version_1_renders_as_it_did_when_stored():
    stored = teacher_set.open(STORED)
    assert (stored.names, stored.side, stored.display.peak_nits) == ((NAME,), 48, 500)
    assert (stored.solver.steps, stored.solver.operator.segments) == (7, 6)
    assert stored.record(NAME).mappings.parameters.shape == (2, 2, 7, 2, 2)

    source, rendered = stored.source(NAME), stored.render(NAME, 0, 1)
    np.testing.assert_array_equal(source[6:42], Image.open(STORED / "images" / NAME))
    assert not source[:6].any() and not source[42:].any()
    np.testing.assert_allclose(
        rendered.astype(int), Image.open(STORED / "rendered_0_1.png"), atol=1
    )
    used, full = (
        stored.display.dynamic_mw(color.srgb_to_linear(x / 255)) for x in (rendered, source)
    )
    assert used / full <= stored.powers[1]
    assert float(used / full) == pytest.approx(stored.record(NAME).power[0, 1], rel=5e-3)


def test_samples_are_those_of_the_record_that_did_not_diverge(copy):
    path = copy / "records" / f"{NAME}.npz"
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"ok": np.array([[False, True], [True, True]])})
    stored = teacher_set.open(copy)
    first, *others = stored.samples()
    assert (len(stored), len(others), first.name) == (1, 2, NAME)
    assert (first.background_nits, first.power) == (stored.background_nits[0], stored.powers[1])
    np.testing.assert_array_equal(first.image, stored.source(NAME))
    np.testing.assert_array_equal(others[0].mapping.parameters, arrays["parameters"][1, 0])
    expected = Image.open(STORED / "rendered_0_1.png")
    np.testing.assert_allclose(first.mapped.astype(int), expected, atol=1)
    path.unlink()
    assert (empty := teacher_set.open(copy)) and len(empty) == 0


def test_version_2_renders_as_it_did_when_stored():
    folder = STORED.parents[1] / "formats_v2" / "teacher_set"
    stored = teacher_set.open(folder / "set")
    assert stored.usable_names() == (NAME,) and type(stored.solver.operator) is operators.Reinhard
    rendered = stored.render(NAME, 0, 1).astype(int)
    np.testing.assert_allclose(rendered, Image.open(folder / "rendered_0_1.png"), atol=1)


@pytest.mark.parametrize("version", [3, 5])
def test_the_default_solvers_answer_renders_as_it_did_even_as_bare_arrays(version):
    folder = STORED.parents[1] / f"formats_v{version}" / "teacher_set"
    stored = teacher_set.open(folder / "set", solver=teacher.Optimize())
    assert (stored.solver == teacher.Optimize()) == (version == 5)
    (sample,) = stored.samples()
    for mapping in sample.mapping, teacher.Mapping(*sample.mapping):
        rendered = np.asarray(teacher.render(sample.image, mapping), int)
        np.testing.assert_allclose(rendered, Image.open(folder / "rendered.png"), atol=1)


def test_moved_images_are_found_and_changed_ones_refused(copy, tmp_path):
    moved = (copy / "images").rename(tmp_path / "moved")
    with pytest.raises(InputError, match=r"one\.png: cannot read"):
        teacher_set.open(copy).source(NAME)
    assert teacher_set.open(copy, images=moved).source(NAME).shape == (48, 48, 3)
    Image.new("RGB", (48, 36)).save(moved / NAME)
    with pytest.raises(InputError, match="has changed"):
        teacher_set.open(copy, images=moved).source(NAME)


@pytest.mark.parametrize(
    "solver",
    [
        teacher.Paper(learning_rate=0.5),
        teacher.Optimize(
            operator=operators.Piecewise(decomposition=None), guards=teacher.Guards(edges=0.125)
        ),
        *(teacher.Optimize(operator=kind()) for kind in BUILT_IN),
    ],
)
def test_the_manifest_spells_out_the_solver(tmp_path, solver):
    folder = str(tmp_path)
    settings = dataclasses.replace(manifest.read(str(STORED))[0], solver=solver)
    manifest.write(folder, settings, folder)
    assert manifest.read(folder)[0] == settings
    fields = json.loads((tmp_path / "manifest.json").read_text())["solver"]
    assert fields.keys() == {"type", *vars(solver)}
    assert fields["operator"]["anchors"] == {"type": "Anchors", **vars(solver.operator.anchors)}


def test_a_field_that_a_manifest_does_not_name_has_its_released_value(copy, monkeypatch):
    fields = json.loads((copy / "manifest.json").read_text())
    del fields["solver"]["guards"]["edges"]
    (copy / "manifest.json").write_text(json.dumps(fields))
    implied = released.ABSENT.get(teacher.Guards, {}) | {"edges": 0.75, "shadows": 99.0}
    monkeypatch.setitem(released.ABSENT, teacher.Guards, implied)
    guards = teacher_set.open(copy).solver.guards
    assert (guards.edges, guards.shadows) == (0.75, 10.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": manifest.VERSION + 1}, f"has version {manifest.VERSION + 1}"),
        ({"images": 5}, "damaged"),
        ({"solver": {"type": "Optimize"}}, "Optimize lacks operator"),
        ({"solver": {"type": "Unheard"}}, "damaged"),
        ({"solver": {"type": "Optimize", "loss": "unheard"}}, "damaged"),
        ({"solver": None}, "damaged"),
        ({"powers": "many"}, "damaged"),
        ({"powers": [0.5]}, "does not match the set's manifest"),
    ],
)
def test_a_bad_manifest_is_explained(copy, change, message):
    path = copy / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        teacher_set.open(copy).record(NAME)


def test_bad_records_names_and_folders_are_explained(copy):
    path = copy / "records" / f"{NAME}.npz"
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"ok": np.zeros((2, 2), bool)})
    with pytest.raises(InputError, match="diverged"):
        teacher_set.open(copy).render(NAME, 0, 0)
    np.savez(path, **arrays | {"scale": arrays["scale"].astype(object)})
    with pytest.raises(InputError, match="damaged"):
        teacher_set.open(copy).record(NAME)
    with pytest.raises(InputError, match="has no image named"):
        teacher_set.open(copy).record("two.png")
    with pytest.raises(InputError, match="is not a teacher set"):
        teacher_set.open(copy / "images")
