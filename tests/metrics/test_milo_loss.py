import jax
import numpy as np
import pytest
from milo_loss import MiloLoss

import lowpowar_jax as lp
from lowpowar_jax import teacher
from lowpowar_jax._src.metrics import milo
from lowpowar_jax.operators import PerPixel
from tests import truth

LIGHT = np.float32(truth.light(lp.sample_image()[::32, ::32]))
WEIGHTS = milo.Weights(
    (milo.Layer(np.random.default_rng(0).normal(0, 0.2, (3, 3, 7, 1)), np.zeros(1)),),
    (milo.Layer(np.ones((1, 1, 1, 1)), np.zeros(1)),),
)


def test_the_loss_is_milo_on_encoded_light():
    loss = jax.jit(lambda test, reference: MiloLoss(WEIGHTS, 100.0)(reference, 97.2, 0)(test))
    expected = jax.jit(milo.score)(WEIGHTS, truth.srgb(LIGHT + 0.3), truth.srgb(LIGHT))
    assert loss(100 * LIGHT + 30, 100 * LIGHT) == pytest.approx(float(expected), rel=1e-4)


def test_a_solver_takes_it_and_lowers_it():
    loss = MiloLoss(WEIGHTS)
    guards = teacher.Guards(**dict.fromkeys(vars(teacher.Guards()), 0))
    solver = teacher.Optimize(
        operator=PerPixel(),
        loss=loss,
        steps=40,
        guards=guards,
        progressive=False,
        never_worse=False,
    )
    solution = jax.device_get(teacher.solve(LIGHT, np.float32([0.3]), 12.0, solver=solver))
    score = jax.jit(lambda light: loss(360 * LIGHT, 97.2, 0)(360 * light + 12))
    gain = solution.mappings.scale[0] * solution.mappings.parameters[0, 0, ..., None]
    assert solution.power[0] == pytest.approx(0.3, rel=1e-3)
    assert score(gain * LIGHT) < 0.97 * score(solution.power[0] * LIGHT)
