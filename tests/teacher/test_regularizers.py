"""Each guard costs nothing under uniform dimming, and something for the fault that it is for."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import teacher
from lowpowar_jax._src.teacher import problems, progressive, regularizers
from tests import truth

LIGHT = np.float32(truth.light(lp.sample_image()[16:208:4, 128:320:4]))
SOLVER = teacher.Optimize(operator=lp.operators.Piecewise(decomposition=None))
KNOTS, POWER = SOLVER.operator.knots(), 0.3
NONE = teacher.Guards(shadows=0.0, edges=0.0, harshness=0.0, legibility=0.0)
GUARDS = ("shadows", "edges", "harshness", "legibility")


@jax.jit
def _costs(parameters, screen_share):
    viewing = problems.Viewing(jnp.float32(3))
    problem = progressive.problem_for(SOLVER, jnp.asarray(LIGHT), viewing, lp.Display())
    mapping = teacher.Mapping(parameters[:, None, None], POWER, 0.0, POWER)
    arguments = (
        regularizers.Thresholds(),
        problem,
        mapping,
        POWER * problem.raw_gain(mapping.parameters),
    )
    alone = {name: dataclasses.replace(NONE, **{name: 1.0}) for name in GUARDS}
    return {
        **{n: regularizers.artefact_cost(g, *arguments, screen_share) for n, g in alone.items()},
        "restraint": regularizers.change_from_dimming(*arguments[1:]),
        "smooth_curves": regularizers.roughness(problem, mapping),
    }


def costs(curve, screen_share=0.0):
    """`curve` is the luminance at each knot, over the power fraction."""
    return jax.device_get(_costs(np.float32([*np.diff(curve), 1]), screen_share))


def test_uniform_dimming_costs_nothing():
    assert max(costs(KNOTS, 1.0).values()) < 1e-5


@pytest.mark.parametrize(
    ("guard", "curve"),
    [
        ("shadows", KNOTS**2),
        ("edges", 0.7 * KNOTS),
        ("edges", 6 * KNOTS),  # Past the peak.
        ("harshness", 2 * KNOTS**1.6),
        ("legibility", 0.7 * KNOTS),
    ],
)
def test_a_guard_sees_its_fault(guard, curve):
    assert costs(curve)[guard] > 0.005


def test_weakened_edges_cost_the_square_of_the_share_lost():
    assert costs(0.7 * KNOTS)["edges"] == pytest.approx(0.3**2, rel=0.01)
    assert costs(1.3 * KNOTS)["edges"] < 1e-5


def test_fainter_contrast_costs_more_on_a_screen():
    assert costs(KNOTS**0.5, 1.0)["legibility"] > costs(KNOTS**0.5)["legibility"] + 0.01


def test_restraint_is_the_change_in_root_light_over_the_power_saved():
    expected = LIGHT.mean() * POWER * (np.sqrt(2) - 1) ** 2 / (1 - POWER)
    assert costs(2 * KNOTS)["restraint"] == pytest.approx(expected, rel=0.1)


def test_roughness_is_the_squared_change_of_log_slope():
    slopes = np.exp(0.1 * np.resize([1, -1], 10))
    assert costs([0, *np.cumsum(slopes * np.diff(KNOTS))])["smooth_curves"] == pytest.approx(
        9 * 0.2**2, rel=1e-3
    )


def exaggeration(colour, gain, contrast):
    """Returns the cost of one pixel at full power in the dark, with its contrast multiplied."""
    light = np.float32(colour)[:, None]
    luminances = [share * truth.REC709 @ light for share in (1, 0.9)]
    gains = [np.float32([gain]), np.float32([gain * 0.9 ** (contrast - 1)])]
    # The sum is divided by one more than the number of pixels.
    return 2 * regularizers.exaggeration(
        regularizers.Thresholds(), light, luminances, gains, 1.0, 0.0
    )


def test_contrast_is_free_up_to_a_tenth_above_the_originals():
    assert exaggeration([0.5] * 3, 1, 1.09) == 0
    assert exaggeration([0.5] * 3, 1, 1.6) == pytest.approx(0.5**2, rel=0.02)


def test_chroma_above_the_originals_costs():
    skin = np.array([0.4, 0.25, 0.15])
    added = truth.chroma(1.5 * skin) - truth.chroma(skin)
    assert exaggeration(skin, 0.7, 1) == 0
    assert exaggeration(skin, 1.5, 1) == pytest.approx(0.3 * (added - 0.25) ** 2, rel=0.02)
