"""What a kit holds, its predictor in each runtime, and what exporting does to a folder."""

import dataclasses
import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src import displays
from lowpowar_jax._src.converters import converting
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit import folder, host, shaders
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import design_of


@jax.jit
def gain_grid(weights, frame, power, nits):
    analysis = pipeline.analyse(weights.config, frame, lp.Display())
    return pipeline.gain_grid(weights, analysis, power, nits / 360, lp.Display())[0]


@pytest.mark.parametrize(
    ("runtime", "packages"),
    [("onnx", ["onnxruntime"]), ("tflite", ["litert_converter", "ai_edge_litert"])],
)
def test_the_predictor_gives_the_gain_grid(runtime, packages, kit_folder):
    if not all(map(importlib.util.find_spec, packages)):
        pytest.skip(f"needs {' and '.join(packages)}")
    model = host.load_predictor(kit_folder, runtime)

    design = design_of(lp.load_weights().config)

    def predict(frame, power, nits):
        small = design.view(frame, lp.Display()).pixels[None] / np.float32(255)
        power, nits = np.float32([power]), np.float32([nits])
        return model(small=small, power=power, background_nits=nits)["gains"][0]

    frames = [fitting.cover(lp.sample_image(name), 96, 96) for name in ("screen", "page", "photo")]
    for frame, power, nits in zip(
        [0 * frames[0], *frames], [0.2, 0.05, 0.6, 0.2], [12, 0, 360, 12], strict=True
    ):
        expected = gain_grid(lp.load_weights(), frame, np.float32(power), np.float32(nits))
        np.testing.assert_allclose(predict(frame, power, nits), expected, rtol=1e-3)
    np.testing.assert_array_equal(predict(frame, 7, -1), predict(frame, 1, 0))


def test_the_onnx_model_is_static_and_has_no_loops_or_bytes(kit_folder):
    import onnx

    onnx.checker.check_model(kit_folder / "predictor.onnx", full_check=True)
    graph = onnx.shape_inference.infer_shapes(onnx.load(kit_folder / "predictor.onnx")).graph
    assert not {node.op_type for node in graph.node} & {"If", "Loop", "Scan"}
    tensors = {x.name: x.type.tensor_type for x in (*graph.input, *graph.output, *graph.value_info)}
    shapes = {name: [side.dim_value for side in x.shape.dim] for name, x in tensors.items()}
    assert all(all(shape) for shape in shapes.values())
    kinds = onnx.TensorProto
    assert {x.elem_type for x in tensors.values()} <= {
        kinds.FLOAT,
        kinds.INT32,
        kinds.INT64,
        kinds.BOOL,
    }
    described = json.loads((kit_folder / "kit.json").read_text())["predictor"]
    for side, ends in (("inputs", graph.input), ("outputs", graph.output)):
        assert {x.name: shapes[x.name] for x in ends} == {
            name: spec["shape"] for name, spec in described[side].items()
        }
        assert {tensors[x.name].elem_type for x in ends} == {kinds.FLOAT}


def test_glslang_accepts_the_shaders(kit_folder):
    if not (program := shutil.which("glslangValidator")):
        pytest.skip("glslangValidator is not on PATH")
    sources = [kit_folder / "screen.vert", *kit_folder.glob("*.frag")]
    assert len(sources) == len(list(shaders.ASSETS.glob("*/*.frag")))  # With no probe.frag.
    assert all(source.read_text().startswith("#version 300 es\n") for source in sources)
    done = subprocess.run([program, *sources], capture_output=True, text=True)
    assert done.returncode == 0 and "WARNING" not in done.stdout, done.stdout


def test_the_manifest_lists_what_the_driver_finds_and_reads_nothing_unwritten(gles, kits):
    manifest = kits[16].manifest
    assert displays.from_dict(manifest["display"], "kit.json") == lp.Display()
    written = {manifest["input"], *manifest["state"]}
    for step in manifest["passes"]:
        if step["type"] == "predictor":
            ends = manifest["predictor"]
            read, targets = (
                {x["texture"] for x in ends[k].values()} for k in ("inputs", "outputs")
            )
            assert read == {"small", "plan"}  # Nothing is read back at full size.
        else:
            read, targets = set(step["samplers"].values()), {step["target"]}
            program = kits[16].programs[step["shader"]]
            names = [*step["samplers"], *step["uniforms"]]
            assert gles.glGetProgramiv(program, gles.GL_ACTIVE_UNIFORMS) == len(names)
            assert all(gles.glGetUniformLocation(program, name) >= 0 for name in names)
        assert read <= written and not read & targets
        written |= targets
    assert written == set(manifest["textures"])


def test_the_shaders_know_their_fields(kit_folder):
    source = "".join(path.read_text() for path in kit_folder.glob("*.frag"))
    textures = json.loads((kit_folder / "kit.json").read_text())["textures"].values()
    indices = {(x["name"], i) for each in textures for i, x in enumerate(each.get("fields", []))}
    assert len(dict(indices)) == len(indices)
    for name in ("original_mw", "change", "carried", "age", "dynamic_mw"):
        assert f"const int {name.upper()} = {dict(indices)[name]};" in source


def paths(node, prefix=()):
    children = node.items() if isinstance(node, dict) else []
    return {prefix}.union(*(paths(child, (*prefix, key)) for key, child in children))


def test_a_host_written_for_version_2_finds_all_that_it_reads(panel_folders):
    stored = json.loads((Path(__file__).parents[1] / "data/formats_v2/kit.json").read_text())
    today = json.loads((panel_folders["green_microled"] / "kit.json").read_text())
    assert today["version"] == 2 and paths(stored) <= paths(today)
    fields = (x["lean"]["textures"]["state"]["fields"] for x in (stored, today))
    old, new = ({field["name"] for field in each} for each in fields)
    assert old <= new


def test_a_host_written_for_version_1_finds_all_that_it_reads(kit_folder):
    stored = json.loads((Path(__file__).parents[1] / "data/formats_v1/kit.json").read_text())
    today = json.loads((kit_folder / "kit.json").read_text())
    optional = {path for path in paths(stored) if "tflite" in str(path)}
    assert today["version"] == 1 and paths(stored) - optional <= paths(today)
    for name, texture in stored["textures"].items():
        for index, field in enumerate(texture.get("fields", [])):
            assert today["textures"][name]["fields"][index]["name"] == field["name"]
    for old, new in zip(stored["passes"], today["passes"], strict=True):
        assert all(old.get(key) == new.get(key) for key in ("type", "shader", "target"))


def test_no_file_names_the_exporters_folders_or_has_a_blank(kit_folder):
    for path in kit_folder.iterdir():
        assert lp.__path__[0].encode() not in path.read_bytes(), path
    assert "$" not in (kit_folder / "README.md").read_text()


def test_the_guides_check_runs_without_the_package(gles, kit_folder, tmp_path):
    program = (
        "import runpy, sys; sys.modules['lowpowar_jax'] = sys.modules['jax'] = None;"
        f"runpy.run_path({str(kit_folder / 'host.py')!r}, run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0 and "within 2 codes" in done.stdout, done.stderr
    wrong = shutil.copytree(kit_folder, tmp_path / "wrong")
    shutil.copy(wrong / "test_frame.png", wrong / "test_expected.png")
    assert not host.check(wrong)


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def test_a_new_kit_replaces_an_old_one_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    folder.write(tmp_path, {"n": 1}, {"a.frag": b"old", "stale": b"old", "edited": b"old"})
    (tmp_path / "edited").write_bytes(b"mine")
    folder.write(tmp_path, {"n": 2}, {"a.frag": b"new"})
    found = contents(tmp_path)
    assert json.loads(found.pop("kit.json"))["n"] == 2
    assert found == {"a.frag": b"new", "notes.txt": b"mine", "edited": b"mine"}


@pytest.mark.parametrize("name", ["a.frag", "README.md", "kit.json"])
@pytest.mark.parametrize("content", [b"mine", b"[]", b'{"sha256": {}}', b"\xff"])
def test_a_users_file_is_never_replaced(name, content, tmp_path):
    folder.write(tmp_path, {}, {"a.frag": b"old", "b.frag": b"old"})
    (tmp_path / name).write_bytes(content)
    before = contents(tmp_path)
    with pytest.raises(lp.InputError, match=f"{name}: was edited"):
        folder.write(tmp_path, {}, dict.fromkeys(["a.frag", "b.frag", "README.md"], b"new"))
    assert contents(tmp_path) == before


def test_a_failed_write_leaves_the_old_kit_whole(tmp_path, monkeypatch):
    folder.write(tmp_path, {}, {"a": b"old", "b": b"old"})
    before, write = contents(tmp_path), type(tmp_path).write_bytes

    def fill_up(path, content):
        if content == b"large":
            raise OSError(28, "No space left on device")
        write(path, content)

    monkeypatch.setattr(type(tmp_path), "write_bytes", fill_up)
    with pytest.raises(lp.InputError, match="No space left"):
        folder.write(tmp_path, {}, {"a": b"large", "b": b"new"})
    assert contents(tmp_path) == before


def test_a_broken_converter_gets_one_line(tmp_path, monkeypatch):
    (tmp_path / "litert_converter.py").write_text("raise ImportError('no libLiteRt')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(lp.InputError, match=r"^litert-converter failed \(ImportError: no libL.*$"):
        converting.convert(lambda x: x, {"x": [1]}, ["y"], with_litert=True)


@dataclasses.dataclass(frozen=True)
class Laser(lp.Panel):
    def milliwatts(self, linear_rgb):
        return 100 * sum(linear_rgb)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"weights": 3}, "weights must be"),
        ({"weights": "absent.npz"}, "absent.npz"),
        ({"output": None}, "output must be"),
        ({"output": ""}, "output must be"),
        ({"output": "gs://bucket/kit/"}, "local folder"),
        ({"output": "kit.zip"}, "in / for a kit"),
        ({"size": 600}, "size must be"),
        ({"size": (600, 0)}, "size must be"),
        ({"size": (600.5, 600)}, "size must be"),
        ({"restore_color": 2}, "restore_color must be"),
        ({"display": "papre"}, "did you mean"),
        ({"display": lp.Display(power_model=lambda r, g, b: r + g * g + b)}, "OledPower"),
        (
            {"display": lp.Display(panel=Laser())},
            "^display: a kit has no shaders for a Laser panel$",
        ),
    ],
)
def test_bad_arguments_write_nothing_and_change_no_setting(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = dict(jax.config.values)
    with pytest.raises(lp.InputError, match=cause):
        lp.student.export(**{"weights": None, "output": "kit/", **arguments})
    assert not list(tmp_path.iterdir()) and dict(jax.config.values) == settings
