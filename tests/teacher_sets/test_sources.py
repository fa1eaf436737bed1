"""Images that are renamed, changed, deleted or moved after they were solved."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import InputError, teacher_set
from lowpowar_jax._src.teacher_sets import paths


def reds(stored):
    """Returns each usable image's red, after checking that it has its own record."""
    found = {name: int(stored.source(name)[24, 24, 0]) for name in stored.usable_names()}
    assert found == {name: stored.record(name).mappings.scale[0, 0] for name in found}
    return found


def on_disk(images):
    files = images.rglob("*.png")
    return {p.relative_to(images).as_posix(): Image.open(p).getpixel((0, 0))[0] for p in files}


@pytest.fixture
def first(generate, replay):
    found = reds(generate())
    replay.solved.clear()
    return found


def test_a_renamed_folder_keeps_its_records(first, generate, replay, images, output):
    (images / "sub").rename(images / "other")
    assert reds(teacher_set.open(output)) == first
    stored = generate()
    assert reds(stored) == on_disk(images) and len(stored.names) == 9 and not replay.solved


@pytest.mark.parametrize("seed", range(5))
def test_any_shuffle_of_names_is_followed(first, generate, replay, images, seed):
    contents = [(images / name).read_bytes() for name in first]
    shutil.rmtree(images)
    (images / "sub").mkdir(parents=True)
    names = np.random.default_rng(seed).permutation([*first, "a.png", "b.png", "sub/c.png"])
    for name, content in zip(names, contents, strict=False):
        (images / name).write_bytes(content)
    stored = generate()
    assert reds(stored) == on_disk(images) and len(stored.names) == 9 and not replay.solved


def test_a_new_image_may_take_the_name_of_one_that_moved(first, generate, replay, images):
    (images / "2.png").rename(images / "two.png")
    Image.new("RGB", (8, 6), (77, 0, 0)).save(images / "2.png")
    assert reds(generate()) == on_disk(images) and replay.solved == [77]


def test_an_interrupted_renaming_counts_each_image_once(first, generate, replay, images, output):
    (images / "sub").rename(images / "other")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(paths, "remove", lambda _: 1 / 0)
        generate()
    twice = teacher_set.open(output)
    assert len(twice.names) == 12 and reds(twice) == on_disk(images)
    assert len(generate().names) == 9 and not replay.solved


def test_records_without_a_source_are_reported_kept_and_not_usable(
    first, generate, images, output, capsys
):
    (images / "3.png").unlink()
    stored = generate()
    assert f"{images}: lacks 1 of the solved images, such as 3.png" in capsys.readouterr().err
    assert json.loads((output / "summary.json").read_text())["gone"] == ["3.png"]
    assert "3.png" in stored.names and reds(stored) == on_disk(images)
    (output / "records" / "4.png.npz").write_bytes(b"PK")
    assert set(stored.names) - set(stored.usable_names()) == {"3.png", "4.png"}
    shutil.rmtree(images)
    with pytest.raises(InputError, match="holds none of the images"):
        stored.usable_names()


def test_a_changed_image_is_reported_and_its_record_kept(first, generate, replay, images):
    Image.new("RGB", (8, 6)).save(images / "2.png")
    problems = []
    stored = generate(on_problem=problems.append)
    assert len(problems) == 1 and "2.png: has changed" in problems[0] and not replay.solved
    assert set(stored.names) - set(stored.usable_names()) == {"2.png"}


def test_images_may_move_but_not_be_swapped_for_others(first, generate, replay, images, output):
    moved = images.rename(images.with_name("moved"))
    generate(moved)
    assert reds(teacher_set.open(output)) == first and not replay.solved
    shutil.copytree(moved, images)
    Image.new("RGB", (8, 6)).save(images / "2.png")
    with pytest.raises(InputError, match=r"does not hold the same 2\.png"):
        generate()
    shutil.rmtree(moved)
    for name in first:
        Image.new("RGB", (8, 6)).save(images / name)
    with pytest.raises(InputError, match=r"does not hold the same 0\.png"):
        generate()


def test_a_set_moves_with_its_images_or_without(first, generate, replay, images, tmp_path):
    project = images.parent.rename(tmp_path / "elsewhere")
    assert reds(teacher_set.open(project / "set")) == first
    generate(project / "images", project / "set")

    # Where it lands, a folder of the same name holds other images.
    (tmp_path / "images").mkdir()
    Image.new("RGB", (8, 6)).save(tmp_path / "images" / "0.png")
    assert reds(teacher_set.open((project / "set").rename(tmp_path / "set"))) == first
    assert not replay.solved


def test_an_unreadable_image_is_not_taken_for_a_changed_one(
    first, generate, replay, images, output, monkeypatch
):
    def refusing(path, read=Path.read_bytes):
        if path.name == "2.png":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", refusing)
    problems, cause = [], f"{images}/2.png: cannot read: Permission denied"
    stored = generate(on_problem=problems.append)
    assert problems == [cause] and not replay.solved and "2.png" in stored.usable_names()
    with pytest.raises(InputError, match=cause):
        stored.source("2.png")
