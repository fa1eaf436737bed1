"""Windows is imitated by its rules for paths, `ntpath`."""

import json
import ntpath
import shutil
import types
from pathlib import Path, PureWindowsPath

import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import paths


@pytest.fixture
def windows(monkeypatch):
    imitation = vars(paths.os) | {"path": ntpath, "sep": "\\"}
    monkeypatch.setattr(paths, "os", types.SimpleNamespace(**imitation))


@pytest.mark.parametrize(
    ("images", "output", "stored"),
    [
        (r"C:\data\my images", r"c:\Data\sets\a", "../../my images"),
        (r"D:\images", r"C:\set", "D:/images"),
        (r"\\nas\share\images", r"\\nas\share\set", "../images"),
        (r"\\nas\one\images", r"\\nas\two\set", "//nas/one/images"),
        (r"C:\images", "gs://bucket/set", "C:/images"),
        (PureWindowsPath("gs://bucket/a/images"), "gs://bucket/set", "../a/images"),
    ],
)
def test_the_way_to_the_images_is_stored_with_slashes(windows, images, output, stored):
    images, output = paths.absolute(images), paths.absolute(output)
    assert paths.relative(images, output) == stored
    assert paths.resolve(stored, output).lower() == images.lower()


def test_folders_within_folders(windows):
    folder = paths.absolute("C:\\data\\set\\")
    assert paths.is_within(paths.absolute(r"c:\DATA\set\records"), folder)
    assert paths.is_within(paths.absolute(r"C:\data") + "/set/a.png", folder)
    assert not paths.is_within(paths.absolute(r"C:\data\set2"), folder)
    with pytest.raises(InputError, match="must be a local folder"):
        paths.local(PureWindowsPath("gs://bucket/run"), "workdir")


@pytest.mark.parametrize("way", ["../images", r"..\images", r"C:\data\images"])
def test_a_set_written_on_windows_opens_here(tmp_path, way):
    shutil.copytree(Path(__file__).parents[1] / "data/formats_v2/teacher_set", tmp_path / "copy")
    manifest = tmp_path / "copy/set/manifest.json"
    places = {"images": way, "absolute_images": r"C:\data\images"}
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | places), newline="\r\n")
    images = None
    if way.startswith("C:"):  # Another drive, which cannot have moved along with the set.
        with pytest.raises(InputError, match=r"^C:/data/images"):
            lp.teacher_set.open(manifest.parent).usable_names()
        images = tmp_path / "copy/images"
    assert lp.teacher_set.open(manifest.parent, images).usable_names() == ("waves/one.png",)
