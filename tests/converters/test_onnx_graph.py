"""The translator, on programs small enough to check by hand."""

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest

pytest.importorskip("onnx", reason="needs the onnx extra")
onnxruntime = pytest.importorskip("onnxruntime", reason="needs the onnx extra")

import onnx  # noqa: E402

from lowpowar_jax._src.converters import onnx_graph  # noqa: E402


def translate(function, x):
    return onnx_graph.translate(jax.export.export(jax.jit(function))(x), ["x"], ["y"])


def run(model, x):
    return onnxruntime.InferenceSession(model).run(["y"], {"x": np.asarray(x)})[0]


@pytest.mark.parametrize(("start", "turns"), [(100, 0), (99, 1), (1, 7)])
def test_a_loop_takes_as_many_turns_as_it_needs(start, turns):
    def doublings(x):
        state = jax.lax.while_loop(lambda s: s[0] < 100, lambda s: (2 * s[0], s[1] + 1), (x, 0))
        return state[1]

    x = np.float32(start)
    assert run(translate(doublings, x), x) == turns


def test_broadcasts_are_left_to_the_runtime():
    x = np.arange(6, dtype=np.float32).reshape(2, 3)
    model = translate(lambda x: 2 * x + x[:, :1] * (jnp.ones_like(x) + 3), x)
    np.testing.assert_array_equal(run(model, x), [[0, 2, 4], [18, 20, 22]])
    assert "Expand" not in {node.op_type for node in onnx.load_from_string(model).graph.node}


def test_single_elements_are_looked_up():
    x = np.arange(6, dtype=np.float32).reshape(2, 3)
    model = translate(lambda x: x[np.array([0, 1]), np.array([2, 0])], x)
    np.testing.assert_array_equal(run(model, x), [2, 3])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.max(0) + x.min(initial=-9.0),
        lambda x: x[::-1] % 3 + jnp.log1p(abs(x)),
        lambda x: jnp.pad(x, [(0, 0), (1, 2)], "edge"),
        lambda x: jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (3, 3), (1, 2), "SAME"),
        lambda x: jax.lax.reduce_window(x, 0.0, jax.lax.add, (2, 3), (1, 1), "SAME"),
        lambda x: jax.lax.map(lambda i: jax.lax.dynamic_slice(x, (i, i), (2, 3)), jnp.arange(3)),
    ],
)
def test_reductions_windows_and_scans_give_what_jax_gives(function):
    x = np.random.default_rng(0).normal(0, 3, (4, 6)).astype(np.float32)
    np.testing.assert_allclose(run(translate(function, x), x), function(x), atol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        jnp.sin,
        jnp.prod,
        lambda x: jax.lax.pad(x, 0.0, [(0, 0, 1), (0, 0, 0)]),
        lambda x: jnp.stack([x, x])[:, np.array([0, 1]), np.array([1, 0])],
        lambda x: jax.lax.conv(x[None, None], x[None, None], (1, 1), "SAME"),
    ],
)
def test_what_has_no_rule_is_refused_and_not_guessed(function):
    with pytest.raises(NotImplementedError, match="no ONNX form"):
        translate(function, np.ones((2, 3), np.float32))
