"""The rewriting for mobile accelerators, and the predictor that comes of it."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kit_checks import runtimes

import lowpowar_jax as lp
from lowpowar_jax._src.converters import converting, mobile
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit import common, host, predictor
from lowpowar_jax._src.student import hdrnet, pipeline
from lowpowar_jax._src.student.weights import Config, design_of

pytest.importorskip("onnxruntime", reason="needs the onnx extra")

X = np.random.default_rng(0).normal(0, 1, (3, 5, 7)).astype(np.float32)
HAS_LITERT = all(map(importlib.util.find_spec, ["litert_converter", "ai_edge_litert"]))
NEEDS_VULKAN = pytest.mark.skipif(
    not (HAS_LITERT and runtimes.HAS_VULKAN),
    reason="needs the litert extra, and a Vulkan driver named in VK_ICD_FILENAMES",
)


def partitions(path):
    """Returns the partitions and the nodes left out, by ONNX Runtime's own mobile checker."""
    import onnx
    from onnxruntime.tools import onnx_model_utils
    from onnxruntime.tools.mobile_helpers import usability_checker

    onnx_model_utils.optimize_model(path, optimized := path.with_name("optimized.onnx"))
    model = onnx.shape_inference.infer_shapes(onnx.load(optimized))
    found = usability_checker.check_nnapi_partitions(model, require_fixed_input_sizes=True)
    return found.num_partitions, found.num_nodes - found.num_supported_nodes


def written(function, shapes, outputs, folder, with_litert=False):
    """Returns the model as a function, by runtime."""
    files = converting.convert(function, shapes, outputs, with_litert=with_litert)
    for suffix, content in files.items():
        (folder / f"model.{suffix}").write_bytes(content)
    described = {"files": {suffix: f"model.{suffix}" for suffix in files}, "outputs": outputs}
    return {suffix: host.load_model(folder, described, suffix) for suffix in files}


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.mean((0, 2))[:, None] * x.sum(0) + x.max((1, 2))[:, None, None],
        lambda x: jnp.where(x > 0.1, x * x, jnp.minimum(x, 1.0) - 3) + (x <= x[0]),
        lambda x: jnp.einsum("bij,bkj->kbi", x, x[:, ::2]) @ np.arange(5.0),
        lambda x: X[0].T @ x[1] @ X[2].T + jnp.einsum("bij,bik->jk", X, x[..., :5]),
        lambda x: jnp.stack([*jnp.unstack(x, axis=1)[:2], jnp.ones((3, 7))], -1).reshape(9, 7).T,
        lambda x: jnp.pad(jnp.concatenate(jnp.split(x, [2], 2)[::-1], 2)[1], [(1, 0), (0, 2)]),
        lambda x: jnp.broadcast_to(x[0, :, :1], (2, 5, 4)) + x[:2, :1, :1],
        lambda x: (jnp.exp(x + 1) - jnp.exp(x + 1)) + (jnp.exp(x / 4) - jnp.exp(x / 5)),
        lambda x: jnp.sort(jnp.sin(x), 1) * (x[0] > 0).any(),
    ],
)
def test_a_rewritten_function_gives_the_same_values(function):
    (result,) = jax.jit(mobile.rewrite(function))(X)
    np.testing.assert_allclose(result, jax.jit(function)(X), atol=1e-5)


def test_the_checks_find_what_the_rewriting_cures(tmp_path):
    def function(x):
        return jnp.where(x[0, :4] > 0, (1e3 * abs(x)).mean(), 0.0)

    x = np.full((20, 20), 0.5, np.float32)
    for version, is_cured in [(function, False), (mobile.rewrite(function), True)]:
        written(version, {"x": x.shape}, ["y"], tmp_path)
        halved = runtimes.in_float16(tmp_path / "model.onnx")(x=x)["y"]
        assert np.allclose(halved, 500, rtol=2e-3) == is_cured
        assert (partitions(tmp_path / "model.onnx") == (1, 0)) == is_cured


@NEEDS_VULKAN
def test_the_gpu_accelerator_takes_a_constant_on_the_left_only_once_it_is_rewritten(tmp_path):
    def function(x):
        return jnp.exp(X[0] @ x)

    written(function, {"x": (7, 5)}, ["y"], tmp_path, with_litert=True)
    with pytest.raises(RuntimeError, match="does not run on the GPU alone"):
        runtimes.on_gpu(tmp_path / "model.tflite", x=X[1].T.copy())
    written(mobile.rewrite(function), {"x": (7, 5)}, ["y"], tmp_path, with_litert=True)
    found = runtimes.on_gpu(tmp_path / "model.tflite", x=X[1].T.copy())
    np.testing.assert_allclose(found["y"], np.exp(X[0] @ X[1].T), rtol=1e-4)


@NEEDS_VULKAN
@pytest.mark.parametrize("preset", ["paper", "green_microled"])  # With and without a colour grid.
def test_the_gpu_accelerator_runs_the_whole_predictor(preset, tmp_path):
    made = predictor.model(lp.load_weights(), common.Target(96, 96, lp.display.PRESETS[preset]))
    models = written(made.function, made.shapes, list(made.outputs), tmp_path, with_litert=True)
    small = np.float32(fitting.cover(lp.sample_image("page"), 200, 200)[None] / 255)
    inputs = {"small": small, "power": np.float32([0.3]), "background_nits": np.float32([36])}
    on_cpu, on_gpu = (
        models["tflite"](**inputs),
        runtimes.on_gpu(tmp_path / "model.tflite", **inputs),
    )
    np.testing.assert_allclose(on_gpu["gains"], on_cpu["gains"], rtol=1e-3)
    np.testing.assert_allclose(on_gpu["color_lift"], on_cpu["color_lift"], atol=1e-3)


def test_the_predictor_of_any_weights_suits_a_mobile_accelerator(tmp_path):
    config, display, random = Config(width=0.125), lp.Display(), np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: hdrnet.initialize(config, jax.random.key(0)))
    weights = jax.tree.map(lambda x: random.normal(0, 0.12, x.shape).astype("f4"), shapes)
    made = predictor.model(weights, common.Target(96, 96, display))
    models = written(made.function, made.shapes, list(made.outputs), tmp_path, HAS_LITERT)
    assert partitions(tmp_path / "model.onnx") == (1, 0)

    view = design_of(config).view(fitting.cover(lp.sample_image("cat"), 96, 96), display)

    @jax.jit
    def grids(pixels):
        analysis = design_of(config).analyse(view._replace(pixels=pixels), display)
        return pipeline.gain_grid(weights, analysis, 0.3, 0.1, display, 1.0)

    numbers = {"power": np.float32([0.3]), "background_nits": np.float32([36])}
    grey, colored = grids(view.pixels)
    for model in models.values():
        found = model(small=view.pixels[None] / np.float32(255), **numbers)
        np.testing.assert_allclose(found["gains"][0], grey, rtol=2e-3)
        np.testing.assert_allclose(found["color_lift"][0], colored - grey, atol=1e-3)
    halved = runtimes.in_float16(tmp_path / "model.onnx")
    for code, power, nits in [(0, 0.001, 0), (0.01, 1, np.inf), (1, 0.001, 1e4)]:
        small = np.full((1, 200, 200, 3), code, np.float32)
        found = halved(small=small, power=np.float32([power]), background_nits=np.float32([nits]))
        assert all(np.isfinite(grid).all() for grid in found.values())


def test_black_specks_in_a_bright_photo_do_not_overflow_float16(tmp_path):
    target = common.Target(800, 800, lp.display.PRESETS["green_microled"])
    made = predictor.model(lp.load_weights(), target)
    written(made.function, made.shapes, list(made.outputs), tmp_path, False)
    halved = runtimes.in_float16(tmp_path / "model.onnx")
    for name in ("photo", "cat"):
        small = np.float32(fitting.cover(lp.sample_image(name), 200, 200)[None] / 255) ** 0.6
        small[:, np.random.default_rng(0).random((200, 200)) < 0.02] = 0
        for nits in np.float32([[12], [100], [417]]):
            found = halved(small=small, power=np.float32([0.3]), background_nits=nits)
            assert all(np.isfinite(grid).all() for grid in found.values())


def test_the_shipped_predictor_stays_within_two_codes_in_float16(
    player_for, kit_folder, monkeypatch
):
    frames = [fitting.cover(lp.sample_image(name), 96, 96) for name in ("photo", "screen", "page")]
    expected = [player_for().settle(frame, restore_color=1.0).codes for frame in frames]
    halved = runtimes.in_float16(kit_folder / "predictor.onnx")
    monkeypatch.setitem(player_for().models, "predictor", halved)
    for frame, codes in zip(frames, expected, strict=True):
        shown = player_for().settle(frame, restore_color=1.0)
        assert np.abs(shown.codes.astype(int) - codes).max() <= 2
