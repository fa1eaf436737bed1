"""The rewriting for mobile accelerators, and the predictor that comes of it."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.export import mobile
from lowpowar_jax._src.export.kit import common, converting, host, predictor
from lowpowar_jax._src.export.measuring import portability
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.student import hdrnet, pipeline, views
from lowpowar_jax._src.student.weights import Config

pytest.importorskip("onnxruntime", reason="needs the onnx extra")

X = np.random.default_rng(0).normal(0, 1, (3, 5, 7)).astype(np.float32)
HAS_LITERT = all(map(importlib.util.find_spec, ["litert_converter", "ai_edge_litert"]))


def written(function, shapes, outputs, folder, with_litert=False):
    """Returns the model as a function, by runtime."""
    files = converting.files(function, shapes, outputs, with_litert=with_litert)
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
        lambda x: jnp.stack([*jnp.unstack(x, axis=1)[:2], jnp.ones((3, 7))], -1).reshape(9, 7).T,
        lambda x: jnp.pad(jnp.concatenate(jnp.split(x, [2], 2)[::-1], 2)[1], [(1, 0), (0, 2)]),
        lambda x: jnp.broadcast_to(x[0, :, :1], (2, 5, 4)) + x[:2, :1, :1],
        lambda x: jnp.sort(jnp.sin(x), 1) * (x[0] > 0).any(),
    ],
)
def test_a_rewritten_function_gives_the_same_values(function):
    (result,) = jax.jit(mobile.rewritten(function))(X)
    np.testing.assert_allclose(result, jax.jit(function)(X), atol=1e-5)


def test_the_checks_find_what_the_rewriting_cures(tmp_path):
    def function(x):
        return jnp.where(x[0, :4] > 0, (1e3 * abs(x)).mean(), 0.0)

    x = np.full((20, 20), 0.5, np.float32)
    for version, is_cured in [(function, False), (mobile.rewritten(function), True)]:
        written(version, {"x": x.shape}, ["y"], tmp_path, HAS_LITERT)
        halved = portability.in_float16(tmp_path / "model.onnx")(x=x)["y"]
        assert np.allclose(halved, 500, rtol=2e-3) == is_cured
        assert (portability.partitions(tmp_path / "model.onnx") == (1, 0)) == is_cured
        if HAS_LITERT:
            assert (not portability.refused_by_delegate(tmp_path / "model.tflite")[0]) == is_cured


def test_the_predictor_of_any_weights_suits_a_mobile_accelerator(tmp_path):
    config, display, random = Config(width=0.125), lp.Display(), np.random.default_rng(0)
    shapes = jax.eval_shape(lambda: hdrnet.initialize(config, jax.random.key(0)))
    weights = jax.tree.map(lambda x: random.normal(0, 0.12, x.shape).astype("f4"), shapes)
    function = predictor.function(weights, common.Target(96, 96, display))
    inputs = {name: spec["shape"] for name, spec in predictor.INPUTS.items()}
    models = written(function, inputs, list(predictor.OUTPUTS), tmp_path, HAS_LITERT)
    assert portability.partitions(tmp_path / "model.onnx") == (1, 0)
    if HAS_LITERT:
        assert not portability.refused_by_delegate(tmp_path / "model.tflite")[0]

    view = views.view(config, fitting.cover(lp.sample_image("cat"), 96, 96), display)

    @jax.jit
    def grids(pixels):
        analysis = pipeline.analyse(config, view._replace(pixels=pixels), display)
        return pipeline.gain_grid(weights, analysis, 0.3, 0.1, display, 1.0)

    numbers = {"power": np.float32([0.3]), "background_nits": np.float32([36])}
    grey, colored = grids(view.pixels)
    for model in models.values():
        found = model(small=view.pixels[None] / np.float32(255), **numbers)
        np.testing.assert_allclose(found["gains"][0], grey, rtol=2e-3)
        np.testing.assert_allclose(found["color_lift"][0], colored - grey, atol=1e-3)
    halved = portability.in_float16(tmp_path / "model.onnx")
    for code, power, nits in [(0, 0.001, 0), (0.01, 1, np.inf), (1, 0.001, 1e4)]:
        small = np.full((1, 200, 200, 3), code, np.float32)
        found = halved(small=small, power=np.float32([power]), background_nits=np.float32([nits]))
        assert all(np.isfinite(grid).all() for grid in found.values())


def test_black_specks_in_a_bright_photo_do_not_overflow_float16(tmp_path):
    target = common.Target(800, 800, lp.display.PRESETS["green_microled"])
    inputs = {name: spec["shape"] for name, spec in predictor.INPUTS.items()}
    function = predictor.function(lp.load_weights(), target)
    written(function, inputs, list(predictor.OUTPUTS), tmp_path, False)
    halved = portability.in_float16(tmp_path / "model.onnx")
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
    halved = portability.in_float16(kit_folder / "predictor.onnx")
    monkeypatch.setitem(player_for().models, "predictor", halved)
    for frame, codes in zip(frames, expected, strict=True):
        shown = player_for().settle(frame, restore_color=1.0)
        assert np.abs(shown.codes.astype(int) - codes).max() <= 2
