"""One exported kit, and the runtimes that the tests of it share."""

import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.export.kit import host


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
