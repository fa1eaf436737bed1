"""A notebook that fails here as out of date needs `python notebooks/refresh.py`."""

import base64
import contextlib
import importlib.util
import io
import re
import runpy
import subprocess
import sys
import types
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from notebooks import refresh

ROOT = Path(__file__).parents[1]
SAVED = {path.stem: nbformat.read(path, as_version=4) for path in refresh.NOTEBOOKS}
NUMBER = r"[+-]?\d+(?:\.\d+)?"
QUICK = lp.teacher.Optimize(operator=lp.operators.Gamma(), loss=lambda *_: lambda test: test.var())
# These run in this process, at the sizes of the manual's programs, so that they share those.
SMALLER = {
    "3_batch_and_distil": {"VARIANTS": 3, "SIDE": 64, "STEPS": 50, "PANEL": {}, "solver": QUICK},
    "4_foveated_tone_mapping": {"SIDE": 128},
}
pytestmark = pytest.mark.usefixtures("shared_training_steps")


def contents(notebook):
    """Returns all that was printed, and the pictures, coarse enough for fonts not to matter."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    files = [base64.b64decode(each.data["image/jpeg"]) for each in outputs if "data" in each]
    pictures = [np.float32(Image.open(io.BytesIO(file)).reduce(8)) for file in files]
    return "".join(output.get("text", "") for output in outputs), pictures


@pytest.mark.parametrize("name", SAVED)
def test_saved_outputs_are_small_and_from_todays_cells_and_weights(name):
    assert SAVED[name].metadata.outputs_from == refresh.stamp(SAVED[name])
    assert len(nbformat.writes(SAVED[name])) < 400_000
    assert SAVED[name].cells[1].source == SAVED["1_quick_start"].cells[1].source


@pytest.mark.parametrize("name", [name for name in SAVED if name not in SMALLER])
def test_a_notebook_runs_and_gives_its_saved_outputs(name, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    text, pictures = contents(refresh.executed(SAVED[name]))
    saved_text, saved_pictures = contents(SAVED[name])
    assert re.split(NUMBER, text) == re.split(NUMBER, saved_text)
    numbers, saved = (np.float32(re.findall(NUMBER, each)) for each in (text, saved_text))
    np.testing.assert_allclose(numbers, saved, rtol=0.004, atol=0.002)
    differences = [np.abs(a - b).mean() for a, b in zip(pictures, saved_pictures, strict=True)]
    if matplotlib.__version_info__ >= (3, 11):  # Colab's older one places the panels a pixel off.
        # A plot on white shows how the CPU's rounding moves single anchors. A photo does not.
        limits = [3 if picture.mean() > 220 else 1 for picture in saved_pictures]
        assert all(np.less(differences, limits)), differences


@pytest.mark.parametrize("name", SMALLER)
def test_a_long_notebook_runs_at_a_smaller_size(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: sizes.append(plt.gcf().get_size_inches()))
    names, sizes = {}, []
    for cell in SAVED[name].cells:
        if cell.cell_type == "code":
            exec(re.sub("(?m)^%config.*", "", cell.source), names)
            names.update(SMALLER[name])
    plt.close("all")
    text, pictures = contents(SAVED[name])
    assert re.split(NUMBER, capsys.readouterr().out) == re.split(NUMBER, text)
    np.testing.assert_allclose(
        [p.shape[1::-1] for p in pictures], np.array(sizes) * 100 / 8, atol=1
    )


@pytest.mark.parametrize(
    ("url", "uploads", "source"),
    [(" file:///a b ", [], "clone"), ("", ["my copy.zip"], "upload"), ("", [], None)],
)
def test_colab_installs_from_the_form_or_an_upload(url, uploads, source, tmp_path, monkeypatch):
    commands, find = [], importlib.util.find_spec

    def run(command, **_):
        commands.append(command)
        if command[0] == "git":
            (command[-1] / "setup.cfg").touch()
        return subprocess.CompletedProcess(command, 0)

    def upload():
        return {name: Path(name).write_bytes(b"archive") for name in uploads}

    colab = types.SimpleNamespace(files=types.SimpleNamespace(upload=upload))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    for module in ("flax", "jax", "jaxlib"):  # As in a kernel that has just started.
        monkeypatch.delitem(sys.modules, module, raising=False)
    installed = {module: [module] for module in ("flax", "jax", "jaxlib", "numpy")}
    monkeypatch.setattr("importlib.metadata.packages_distributions", lambda: installed)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if "lowpo" in n else find(n))
    with contextlib.nullcontext() if source else pytest.raises(FileNotFoundError, match="GIT_URL"):
        exec(SAVED["1_quick_start"].cells[1].source.replace('""', repr(url), 1), {})
    if source:
        project = commands[0][-1] if source == "clone" else tmp_path / uploads[0]
        *_, target, option, pins = commands[-1]
        assert (target, option) == (f"{project}[notebooks]", "--constraint")
        pinned = dict(line.split("==") for line in Path(pins).read_text().splitlines())
        assert pinned["numpy"] == np.__version__ and {"jax", "jaxlib"} <= set(pinned)
        assert "flax" not in pinned and commands[-1][4:6] == ["--upgrade", "flax"]
    assert (source == "clone") == any("file:///a b" in command for command in commands)


@pytest.mark.parametrize(("jax_version", "culprit"), [("0.11.1", "flax"), ("0.7.0", "jax")])
def test_a_flax_that_fails_on_this_jax_says_what_to_upgrade(jax_version, culprit, monkeypatch):
    def apply(*_):
        raise AttributeError("module 'jax.core' has no attribute 'get_opaque_trace_state'")

    monkeypatch.setattr("flax.linen.Module.apply", apply)
    monkeypatch.setattr("importlib.metadata.version", {"flax": "0.12.0", "jax": jax_version}.get)
    monkeypatch.setattr("importlib.metadata.requires", lambda _: ["jaxtyping>=9", "jax>=0.8.1"])
    with pytest.raises(lp.InputError, match=f"JAX {jax_version}. Run `.* --upgrade {culprit}`"):
        runpy.run_path(ROOT / "lowpowar_jax" / "_src" / "linen.py")
