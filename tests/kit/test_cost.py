"""The counting of a kit's work, on shaders and models small enough to count by hand."""

import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from kit_checks import counting, shader_counts
from kit_checks.playback import Player

from lowpowar_jax._src.converters import converting
from lowpowar_jax._src.kit import common, host, shaders
from tests import scripts

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, shader_counts.TOOLS)), reason="needs glslang and the SPIR-V tools"
)


def test_a_shader_counts_what_it_runs(gles, tmp_path):
    (tmp_path / "screen.vert").write_text(shaders.asset("screen.vert"))
    (tmp_path / "a.frag").write_text(
        "#version 300 es\nprecision highp float; uniform sampler2D big; uniform float turns;"
        "out vec4 result;\nvoid main() { result = texelFetch(big, ivec2(0), 0);"
        "for (float i = 0.0; i < turns; i++) result += textureLod(big, result.xy, 0.0); }"
    )
    specs = {"big": common.texture((64, 64), "RGBA8", ""), "a": common.texture((2, 3), "RGBA8", "")}
    step = {"shader": "a.frag", "target": "a", "samplers": {"big": "big"}, "uniforms": ["turns"]}
    device = host.Device(tmp_path, specs, [step])
    meter = counting.Meter(device, tmp_path)
    for turns, bytes_read in [(5, 6 * 6 * 64), (100, 4 * 64 * 64)]:
        meter.total = counting.Cost()
        device.draw(step, {"turns": turns})
        # Each turn has a comparison, an increment and a sum of four, and the last test fails.
        each = counting.Cost(reads=1 + turns, texels=1 + 4 * turns, operations=6 * turns + 1)
        assert meter.total == each * 6 + counting.Cost(draws=1, bytes=6 * 4 + bytes_read)


def test_a_model_counts_its_weights_and_every_result(tmp_path):
    pytest.importorskip("onnxruntime", reason="needs the onnx extra")
    weights = np.arange(60, dtype=np.float32).reshape(6, 10)
    files = converting.convert(
        lambda x: jnp.exp(x @ weights), {"x": [4, 6]}, ["y"], with_litert=False
    )
    (tmp_path / "a.onnx").write_bytes(files["onnx"])
    found = counting.of_model(tmp_path / "a.onnx")
    assert found == counting.Cost(bytes=2 * (24 + 60 + 40 + 40 + 40), operations=240 + 40)
    assert counting.Cost(bytes=1e9).milliwatts == pytest.approx(100)


@pytest.mark.parametrize(("panel", "reads"), [("paper", 3), ("lcos_600", 3), ("green_microled", 7)])
def test_the_function_reads_few_textures(gles, panel_folders, panel, reads):
    player = Player(panel_folders[panel], swapchain="srgb")
    player.show(np.full((96, 96, 3), (200, 30, 90), np.uint8), restore_color=1.0)
    player.device.programs = {"lean_compose.frag": None}
    meter = counting.Meter(player.device, panel_folders[panel])
    player.compose()
    assert meter.total.reads == reads * 96 * 96 and meter.total.draws == 0


def test_the_command_writes_its_tables_into_a_page(gles, kit_folder, tmp_path):
    shutil.copy(kit_folder / "test_frame.png", tmp_path)
    page = tmp_path / "kit.md"
    page.write_text("Before\n\n<!-- moving -->\n\n| old |\n| --- |\n\nAfter\n")
    flags = f"--images={tmp_path}", "--side=96", f"--page={page}"
    assert "has no line" in scripts.call("check_kit", *flags, "--tables=cost", status=1).stderr
    assert "not one of" in scripts.call("check_kit", *flags, "--tables=costs", status=1).stderr
    table = scripts.call("check_kit", *flags, "--tables=moving").stdout
    assert "scrolling, screen" in table
    assert page.read_text() == f"Before\n\n<!-- moving -->\n\n{table}\nAfter\n"
