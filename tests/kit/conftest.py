"""One exported kit, and the runtimes that the tests of it share."""

import functools
import json
import shutil

import pytest
from kit_checks.playback import Player

import lowpowar_jax as lp
from lowpowar_jax._src.kit import host


@pytest.fixture(scope="session")
def kit_folder(tmp_path_factory):
    """A kit of the shipped weights, at the size that the tests of video compile."""
    pytest.importorskip("onnx", reason="needs the onnx extra")
    folder = tmp_path_factory.mktemp("export") / "kit"
    written = lp.student.export(None, folder, size=(96, 96))
    assert sorted(written) == sorted(folder.iterdir())
    return folder


@pytest.fixture(scope="session")
def gles():
    pytest.importorskip("onnxruntime", reason="needs the onnx extra")
    try:
        return host.context()
    except Exception as error:  # PyOpenGL has many ways to say that a library is missing.
        pytest.skip(f"needs PyOpenGL, and Mesa's EGL and OpenGL ES: {error!r}")


@pytest.fixture(scope="session")
def kits(gles, kit_folder):
    """Hosts by the bits of their float textures."""
    return {bits: host.Kit(kit_folder, float_bits=bits) for bits in (16, 32)}


@pytest.fixture(scope="session")
def panel_folders(kit_folder, tmp_path_factory):
    """A lean kit for each kind of panel. The page's files hold the others, which saves exports."""
    folders = {"paper": kit_folder}
    for name, file in json.loads((kit_folder / "kit.json").read_text())["page_panels"].items():
        folders[name] = folder = tmp_path_factory.mktemp(name)
        shutil.copy(kit_folder / file, folder / "kit.json")
        shutil.copy(kit_folder / "README.md", folder)
        for model in kit_folder.glob(f"page_{name}_*"):
            shutil.copy(model, folder)
        for source, text in json.loads((kit_folder / file).read_text())["sources"].items():
            (folder / source).write_text(text)
    return folders


@pytest.fixture(scope="session")
def player_for(gles, panel_folders):
    """Gives a lean host that starts afresh."""
    made = functools.cache(lambda name, swapchain: Player(panel_folders[name], "onnx", swapchain))

    def fresh(name="paper", swapchain="codes"):
        made(name, swapchain).reset()
        return made(name, swapchain)

    return fresh
