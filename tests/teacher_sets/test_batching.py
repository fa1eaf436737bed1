"""How much is solved at once, and what it costs."""

import dataclasses
import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments import operation_count
from lowpowar_jax import InputError
from lowpowar_jax._src.teacher_sets import batching
from tests import scripts


@dataclasses.dataclass
class Sized:
    shape: tuple
    bytes_a_device: float
    threads: int = 1


@pytest.fixture
def plan(monkeypatch):
    """Plans for images that need 1 GB, or 3 GB vectorised. Returns the result and the builds."""

    def plan(platform, devices, count, memory_gb, error=1.0):
        def needed(vectorize):
            return 3e9 if vectorize else 1e9

        def build(_, devices, per_device, vectorize):
            built.append((len(devices), per_device, vectorize))
            return Sized(built[-1], per_device * needed(vectorize))

        built, device = [], types.SimpleNamespace(platform=platform)
        monkeypatch.setattr(jax, "local_devices", lambda: [device] * devices)
        monkeypatch.setattr(batching, "build", build)
        monkeypatch.setattr(batching, "estimated_bytes", lambda _, v: error * needed(v))
        return batching.plan(None, count, memory_gb, 6, platform != "cpu"), built

    return plan


@pytest.mark.parametrize(
    ("platform", "devices", "count", "memory_gb", "shape", "threads"),
    [
        ("gpu", 4, 200, 31, (4, 10, True), 1),
        ("gpu", 4, 9, 31, (4, 3, True), 1),
        ("gpu", 4, 200, 2, (4, 1, False), 1),
        ("gpu", 1, 200, 31, (1, 10, True), 1),
        ("gpu", 1, 200, 999, (1, 32, True), 1),
        ("tpu", 4, 200, 31, (4, 1, True), 1),
        ("cpu", 4, 200, 31, (4, 1, False), 1),
        ("cpu", 4, 200, 2.5, (2, 1, False), 1),
        ("cpu", 1, 200, 31, (1, 1, False), 6),
        ("cpu", 1, 200, 2.5, (1, 1, False), 2),
    ],
)
def test_the_batch_follows_the_platform_and_the_budget_and_compiles_once(
    plan, platform, devices, count, memory_gb, shape, threads
):
    program, built = plan(platform, devices, count, memory_gb)
    assert (built, program.shape, program.threads) == ([shape], shape, threads)
    program, built = plan(platform, devices, count, memory_gb, error=0.1)
    assert program.shape == shape and len(built) <= 2
    with pytest.raises(InputError, match="too small: one image needs 1"):
        plan(platform, devices, count, 0.5)


def nested(body):
    """Returns a function that runs `body` 35 times, in two loops and a conditional."""

    @jax.jit
    def inner(x):
        return jax.lax.fori_loop(0, 7, lambda _, y: body(y), x)

    def step(x, _):
        return jax.lax.cond(x[0, 0] > 0, inner, lambda y: y, x), None

    return lambda x: jax.lax.scan(step, x, length=5)[0]


def test_the_cost_counts_every_pass_of_nested_loops():
    function = nested(lambda y: jnp.exp(y @ y))
    flops, transcendentals = operation_count.operations(function, np.ones((64, 64), np.float32))
    assert flops == pytest.approx(5 * 7 * 2 * 64**3, rel=1e-3)
    assert transcendentals == 5 * 7 * 64**2


def test_the_cost_leaves_out_the_forms_for_other_platforms():
    def function(x):
        return jax.lax.platform_dependent(x, tpu=nested(jnp.exp), default=jnp.exp)

    assert operation_count.operations(function, np.ones((64, 64), np.float32))[1] == 64**2


def test_gathers_are_counted_as_lowered_for_an_accelerator():
    def look_up(y):
        return y[0][y.astype(int)]

    def count(body):
        return operation_count.indexed_elements(nested(body), np.ones((64, 64), np.float32))

    assert count(look_up) == (35 * 64**2, 0)
    assert count(lambda y: y.at[y[0, :3].astype(int)].add(look_up(y)[:3])) == (35 * 64**2, 35 * 192)
    assert count(lambda y: jax.lax.platform_dependent(y, cpu=look_up, default=jnp.sin)) == (0, 0)


def test_the_estimate_prints_the_counts(monkeypatch):
    def function(settings, vectorize):
        return lambda image: jnp.exp(jnp.arange(256.0)[image])

    monkeypatch.setattr(batching, "function", function)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    said = scripts.call("estimate_teacher_cost", "--side=1000", "--count=10", "--limit=2").stdout
    assert "2 images, 48 samples" in said and re.search(r"TPU: 3 M gathers, 0 M scatters", said)
