"""Each exported file, written by the command and run in its own runtime."""

import dataclasses
import functools
import signal
import sys

import jax
import jax.export
import numpy as np
import pytest
from absl.testing import flagsaver

import lowpowar_jax
from lowpowar_jax import student
from lowpowar_jax._src.cli import main
from lowpowar_jax._src.formats import student_weights
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import hdrnet
from lowpowar_jax._src.student.weights import Config
from lowpowar_jax.display import PRESETS
from tests import truth

FORMATS = ("stablehlo", "onnx")
# Power and background in cd/m².
CONDITIONS = [(0.05, 360), (0.2, 12), (0.4, 0), (0.6, 120), (0.95, 1)]


def export(*arguments):
    with pytest.MonkeyPatch.context() as patch, flagsaver.flagsaver():
        patch.setattr(signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            main.run(["export", *arguments])
    return stop.value.code or 0


def exported(path, *flags):
    """Returns the file that the command writes, as a function."""
    if path.suffix == ".onnx":
        onnx = pytest.importorskip("onnx", reason="needs the onnx extra")
        onnxruntime = pytest.importorskip("onnxruntime", reason="needs the onnx extra")
    assert export(f"--output={path}", *flags) == 0
    assert lowpowar_jax.__path__[0].encode() not in path.read_bytes()
    if path.suffix == ".onnx":
        onnx.checker.check_model(path, full_check=True)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # Its idle threads spin, which starves other tests.
        session = onnxruntime.InferenceSession(path, options)

        def call(frame, power, nits):
            inputs = {"frame": frame, "power": power, "background_nits": nits}
            return session.run(["mapped"], inputs)[0]
    else:
        program = student.load_stablehlo(path)
        assert program.platforms == ("cpu", "cuda", "tpu")
        call = jax.jit(program.call)
    return lambda frame, *numbers: np.asarray(call(frame, *(np.array(x, "f4") for x in numbers)))


@pytest.fixture(scope="module", params=FORMATS)
def run(request, tmp_path_factory):
    return exported(tmp_path_factory.mktemp("export") / f"student.{request.param}")


@functools.cache
def sample(name):
    """A sample at the default size."""
    image = lowpowar_jax.sample_image(name)[:600, :600]
    return np.pad(image, [(0, 600 - side) for side in image.shape[:2]] + [(0, 0)], "reflect")


def distance(mapped, expected):
    assert (mapped.shape, mapped.dtype) == (expected.shape, np.uint8)
    return np.abs(mapped.astype(int) - np.asarray(expected)).max()


@pytest.mark.parametrize("name", ["photo", "screen", "page"])
def test_matches_jax_and_meets_the_budget(run, name):
    frame, weights = sample(name), lowpowar_jax.load_weights()
    for power, nits in CONDITIONS:
        mapped = run(frame, power, nits)
        assert distance(mapped, student.apply(weights, frame, power, float(nits))) <= 1
        assert 0.95 * power < truth.share(mapped, frame) <= power


def test_retries_when_the_probe_misleads(run):
    # The probe sees only black, so the first attempt rounds the whole field up, over the budget.
    frame = np.full((600, 600, 3), 10, np.uint8)
    frame[tiling.probe(frame, 1.0).rows.astype(int)] = 0
    mapped = run(frame, 0.58, 0)
    assert distance(mapped, student.apply(lowpowar_jax.load_weights(), frame, 0.58, 0.0)) <= 1
    assert 0.45 < truth.share(mapped, frame) <= 0.58


def test_full_power_and_black_change_nothing(run):
    np.testing.assert_array_equal(run(sample("photo"), 1, 12), sample("photo"))
    assert not run(np.zeros((600, 600, 3), np.uint8), 0.2, 12).any()


def test_numbers_out_of_range_are_clamped(run):
    frame = sample("photo")
    for power in (0, -1, np.nan):
        assert not run(frame, power, 12).any()
    np.testing.assert_array_equal(run(frame, np.inf, 12), frame)
    for nits, meant in [(-5, 0), (np.nan, 0), (np.inf, 1e6)]:
        np.testing.assert_array_equal(run(frame, 0.2, nits), run(frame, 0.2, meant))


@pytest.mark.parametrize("suffix", FORMATS)
def test_size_weights_and_display_are_baked_in(suffix, tmp_path):
    config, random = Config(width=0.125), np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: hdrnet.initialize(config, jax.random.key(0)))
    weights = jax.tree.map(lambda x: random.normal(0, 0.12, x.shape).astype("f4"), shapes)
    student_weights.save_weights(tmp_path / "own.npz", weights)
    flags = "--size=901x37", f"--weights={tmp_path / 'own.npz'}", "--display=monocular_600"
    frame = np.tile(sample("photo")[200:237], (1, 2, 1))[:, :901]
    mapped = exported(tmp_path / f"own.{suffix}", *flags)(frame, 0.3, 20)
    expected = student.apply(weights, frame, 0.3, 20.0, display=PRESETS["monocular_600"])
    assert distance(mapped, expected) <= 1
    assert truth.share(mapped, frame) <= 0.3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--output is needed"),
        (["out.onnx"], "only flags"),
        (["--output=out.tflite"], "end it in .onnx or .stablehlo"),
        (["--output=out.stablehlo", "--size=600"], "WIDTHxHEIGHT"),
        (["--output=out.stablehlo", "--weights=mine.onnx"], "mine.onnx"),
        (["--output=mine.onnx", "--weights=mine.onnx"], "would replace the input"),
        (["--output=out.onnx"], "pip install onnx"),
        (["--output=kit/"], "pip install onnx"),
        (["--output=mine.onnx/"], "is a file"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "onnx", None)
    monkeypatch.delitem(sys.modules, "lowpowar_jax._src.export.onnx_graph", raising=False)
    monkeypatch.delattr("lowpowar_jax._src.export.onnx_graph", raising=False)
    (tmp_path / "mine.onnx").write_text("not weights")
    assert export(*arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "mine.onnx": "not weights"
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"calling_convention_version": 1}, "is too old for JAX"),
        ({"calling_convention_version": 999}, "is too new for JAX"),
        ({"mlir_module_serialized": b"ML\xefRunknown"}, "damaged, or too old or too new"),
        (None, "damaged, or too old or too new"),
    ],
)
def test_a_file_that_jax_cannot_run_says_to_export_again(change, cause, tmp_path):
    program = jax.export.export(jax.jit(jax.numpy.sin))(np.float32(0))
    content = dataclasses.replace(program, **change or {}).serialize()
    (path := tmp_path / "old.stablehlo").write_bytes(content if change else content[:40])
    with pytest.raises(lowpowar_jax.InputError, match=f"old.stablehlo: .*{cause}.*Export it again"):
        student.load_stablehlo(path)
