"""The paper's recipe as a whole. test_oracle.py checks its equations one by one."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import operators, teacher
from lowpowar_jax._src.teacher import paper, problems
from tests import truth

IMAGE = lp.sample_image()[16:208:4, 128:320:4]
LIGHT = np.float32(truth.light(IMAGE))


def squared_error(reference, pixels_per_degree, halvings):
    """A loss that compiles in a moment."""
    return lambda test: jnp.mean(jnp.log(test / reference) ** 2)


def test_it_reaches_every_target_and_beats_uniform_dimming():
    solver, powers, display = teacher.Paper(), teacher.stages(0.2), lp.Display()
    solution = teacher.solve(LIGHT, powers, 12.0, solver=solver)
    assert solution.ok.all() and (solution.mappings.parameters >= 0).all()
    np.testing.assert_allclose(solution.power, powers, atol=0.015)

    rendered = teacher.render(IMAGE, solution.stage(-1), operator=solver.operator)
    assert 0.198 <= truth.share(rendered, IMAGE) <= 0.2
    ours, dimmed = (
        lp.cvvdp.jod(display.perceived_nits(light, 12.0), display.emitted_nits(LIGHT))
        for light in (truth.light(rendered), 0.2 * LIGHT)
    )
    assert ours > dimmed + 0.3


def test_the_paper_method_meets_the_budget():
    assert 0.891 <= truth.share(lp.tone_map(IMAGE, 0.9, method="paper").image, IMAGE) <= 0.9


@pytest.mark.parametrize(
    "operator",
    [operators.Gamma(), operators.Reinhard(), operators.LaplacianPyramid(bands=2)],
    ids=lambda operator: type(operator).__name__,
)
def test_other_operators_reach_their_targets(operator):
    solver, powers = teacher.Paper(operator=operator, loss=squared_error), teacher.stages(0.6)
    solution = teacher.solve(LIGHT, powers, 12.0, solver=solver)
    np.testing.assert_allclose(solution.power, powers, atol=0.015)


def test_noprog_compares_with_the_original_in_the_dark():
    seen = []

    def recording(reference, *_):
        jax.debug.callback(seen.append, reference)
        return squared_error(reference, *_)

    solver = teacher.Paper(operator=operators.Gamma(), loss=recording, halvings=0, steps=5)
    direct = dataclasses.replace(solver, progressive=False)
    jax.block_until_ready(teacher.solve(LIGHT, [0.9, 0.5], 12.0, solver=direct))
    np.testing.assert_allclose(seen, [0.18 + 359.82 * LIGHT] * 2, rtol=1e-5)


@pytest.mark.parametrize("detail_weights", [1, 3])
def test_only_the_base_curves_are_smoothed(detail_weights):
    anchors = operators.Anchors(stride=24)
    operator = operators.Piecewise(detail_weights=detail_weights, anchors=anchors)
    solver = teacher.Paper(operator=operator, power_weight=0.0)

    @jax.jit
    @jax.grad
    def gradient(slopes):
        options = {"loss": squared_error, "display": lp.Display(), "halvings": 0}
        dark = problems.Viewing(jnp.zeros(()))
        problem = problems.build(jnp.asarray(LIGHT), dark, operator=operator, **options)
        return paper.total_loss(slopes, problem, lambda gain: 0.0, 0.5, solver)

    slopes = np.random.default_rng(0).random((10 + detail_weights, 2, 2), np.float32)
    expected = 2 * 10 * (slopes - slopes.mean((1, 2), keepdims=True))
    expected[10:] = 0
    np.testing.assert_allclose(gradient(slopes), expected, atol=1e-5)
