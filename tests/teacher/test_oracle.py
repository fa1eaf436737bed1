"""Holds the tuned code to examples/paper_in_one_file.py, which shares only the metric with it."""

import dataclasses
import functools
import importlib
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from examples import paper_in_one_file as oracle
from lowpowar_jax import teacher
from lowpowar_jax._src.teacher import paper, problems, tone_mapping
from tests import truth

SOURCE = Path(oracle.__file__).read_text(encoding="utf-8")
IMAGE = lp.sample_image()[16:208:4, 128:352:4]
LIGHT = np.float32(truth.light(IMAGE))
LUMINANCE = np.float32(LIGHT @ truth.REC709)
BACKGROUND_NITS = 12.0

# Anchors this close give a small image 6 by 7 of them, which is more than a pixel's window.
STRIDE = 9
PRINTED = teacher.Paper().operator
OPERATOR = dataclasses.replace(PRINTED, anchors=dataclasses.replace(PRINTED.anchors, stride=STRIDE))
SOLVER = teacher.Paper(operator=OPERATOR, halvings=0)


@pytest.fixture(scope="module", autouse=True)
def _close_anchors():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(oracle, "ANCHOR_STRIDE", STRIDE)
        yield


@functools.partial(jax.jit, static_argnums=0)
def tuned_pixels(operator, luminance):
    analysis = tone_mapping.analyse(operator, luminance)
    centres = tone_mapping.centres(luminance.shape)
    return tone_mapping.pixels_at(analysis, luminance, *centres)


def problem():
    options = {"operator": OPERATOR, "loss": SOLVER.loss, "display": lp.Display(), "halvings": 0}
    return problems.build(
        jnp.asarray(LIGHT), problems.Viewing(jnp.float32(BACKGROUND_NITS)), **options
    )


@pytest.fixture(scope="module")
def image():
    """The oracle's image with the tuned base layer, which is the one part that is approximate."""
    detail = tuned_pixels(OPERATOR, LUMINANCE).layers[-1]
    weights = jax.jit(oracle.anchor_weights)(LUMINANCE)
    return oracle.Image(LIGHT, LUMINANCE - detail, detail, weights)


def random_slopes(seed):
    """Returns `(K + 1, Ha, Wa)`. They drive some pixels below black, and some above the peak."""
    slopes = np.random.default_rng(seed).uniform(0.2, 2.2, (11, 6, 7)).astype(np.float32)
    slopes[-1] *= 4
    return slopes


def as_anchors(slopes):
    return oracle.Parameters(jnp.moveaxis(slopes[:-1], 0, -1), slopes[-1])


def test_every_equation_is_there_and_every_tuned_name_exists():
    assert set(map(int, re.findall(r'"""Equation (\d+)', SOURCE))) == set(range(1, 12))
    documented = [part for part in SOURCE.split("\ndef ") if '"""Equation' in part]
    assert all("Tuned: " in part for part in documented)
    for path, name in re.findall(r"^ +Tuned: (\S+) (.*)", SOURCE, re.MULTILINE):
        module = "lowpowar_jax._src." + path.removesuffix(".py").replace("/", ".")
        assert callable(functools.reduce(getattr, name.split("."), importlib.import_module(module)))


def test_the_settings_are_those_of_paper():
    solver, split = teacher.Paper(), PRINTED.decomposition
    assert (solver.steps, solver.learning_rate) == (oracle.STEPS, oracle.LEARNING_RATE)
    assert split.sigma_space == oracle.FILTER_SIGMA_SPACE
    assert split.sigma_range == oracle.FILTER_SIGMA_RANGE
    assert f"ANCHOR_STRIDE = {PRINTED.anchors.stride} " in SOURCE


def test_equations_1_and_2():
    display = lp.Display()
    np.testing.assert_allclose(display.perceived_nits(LIGHT, 7), oracle.perceived(LIGHT, 7), 1e-6)
    np.testing.assert_allclose(display.dynamic_mw(LIGHT), oracle.power(LIGHT), 1e-5)


def test_equation_3_on_the_grid_is_near_the_exact_filter(image):
    base, detail = jax.jit(oracle.decompose)(LUMINANCE)
    np.testing.assert_allclose(
        base, truth.bilateral(LUMINANCE, 15, 0.06), atol=5e-4
    )  # Cut at 3 sigma.
    assert np.std(image.base - base) < 0.45 * np.std(detail)


def test_equation_6(image):
    tuned = tuned_pixels(OPERATOR, LUMINANCE).anchor_weights
    expected = np.moveaxis(image.anchor_weights.reshape(*LUMINANCE.shape, -1), -1, 0)
    np.testing.assert_allclose(tuned, expected, atol=2e-5)
    np.testing.assert_array_equal(tuned > 0, expected > 0)


def test_equations_4_5_and_7(image):
    slopes = random_slopes(0)
    pixels = oracle.upsample(as_anchors(slopes), image.anchor_weights)
    expected = oracle.map_base(image.base, pixels.slopes)
    expected += oracle.map_detail(image.detail, pixels.detail_weight)
    rises = slopes * OPERATOR.identity()[:, None, None]
    _, layers, weights = tuned_pixels(OPERATOR, LUMINANCE)
    tuned = OPERATOR.apply(OPERATOR.anchors.spread(rises, weights), layers)
    np.testing.assert_allclose(tuned, expected, atol=2e-5)

    shown = oracle.display_mapping(image, as_anchors(slopes))
    gain = jax.jit(lambda: paper._displayed_gain(problem(), rises))()
    assert expected.min() < 0 and shown.max() == pytest.approx(1)
    np.testing.assert_allclose(np.moveaxis(gain, 0, -1) * LIGHT, shown, atol=3e-4)


@pytest.mark.parametrize(("power", "expected"), [(0.1, 0), (0.25, 0), (0.2501, 2501), (1, 1e4)])
def test_equation_8(power, expected):
    assert paper.power_loss(power, 0.25, SOLVER.power_weight) == pytest.approx(expected)
    assert oracle.power_loss(power, 0.25) == pytest.approx(expected)


def test_equation_9():
    slopes = random_slopes(1)
    expected = 10 * 6 * 7 * slopes[:-1].var((1, 2)).sum()
    tuned = paper.smoothness_loss(slopes[:-1], SOLVER.smoothness_weight)
    assert tuned == pytest.approx(expected, rel=1e-5)
    assert oracle.smoothness_loss(as_anchors(slopes).slopes) == pytest.approx(expected, rel=1e-5)


def test_equation_10(image):
    seen = []

    def recording(reference, *_):
        jax.debug.callback(seen.append, reference, ordered=True)
        return lambda test: jnp.mean(jnp.log(test / reference) ** 2)

    solver = dataclasses.replace(SOLVER, loss=recording, steps=30)
    solution = jax.device_get(teacher.solve(LIGHT, [0.9, 0.8], BACKGROUND_NITS, solver=solver))
    slopes = solution.stage(0).parameters / OPERATOR.identity()[:, None, None]
    first_result = oracle.display_mapping(image, as_anchors(slopes))
    assert oracle.power(first_result) < 0.92 * oracle.power(LIGHT)
    for reference, previous in zip(seen, [LIGHT, first_result], strict=True):
        np.testing.assert_allclose(reference, oracle.reference(previous, BACKGROUND_NITS), 1e-3)


def test_equation_11_and_its_gradient(image):
    reference = oracle.reference(0.7 * LIGHT, BACKGROUND_NITS)

    @jax.jit
    @jax.value_and_grad
    def tuned(slopes, target):
        loss = (built := problem()).loss_against(jnp.moveaxis(reference, -1, 0))
        return paper.total_loss(slopes, built, loss, target, SOLVER)

    @jax.jit
    @jax.value_and_grad
    def plain(slopes, target):
        return oracle.total_loss(as_anchors(slopes), image, reference, BACKGROUND_NITS, target)

    uneven = random_slopes(2)
    even = np.concatenate([np.broadcast_to(uneven[:-1, :1, :1], (10, 6, 7)), uneven[-1:]])
    # The terms differ by orders of magnitude, so each gets a case in which it is the largest.
    for slopes, target in [(even, 9.0), (uneven, 9.0), (even, 0.2)]:
        (value, gradient), (expected, its_gradient) = tuned(slopes, target), plain(slopes, target)
        np.testing.assert_allclose(value, expected, rtol=1e-4)
        assert np.linalg.norm(gradient - its_gradient) < 2e-3 * np.linalg.norm(its_gradient)


def test_the_descents_agree_step_for_step(image, monkeypatch):
    """Holds the optimiser and the stages to the oracle's.

    Equation 8 jumps at the target, so two long descents part at the first step that one CPU rounds
    to the other side of it. These stages are short, and no step comes that near to its target.
    """
    steps, powers, targets, step = 14, [], [], oracle.step

    def recording_step(anchors, state, *stage):
        powers.append(oracle.power(jax.jit(oracle.display_mapping)(image, anchors)))
        targets.append(stage[-1])
        return step(anchors, state, *stage)

    monkeypatch.setattr(oracle, "STEPS", steps)
    monkeypatch.setattr(oracle, "analyse", lambda _: image)
    monkeypatch.setattr(oracle, "step", recording_step)
    expected = 255 * truth.srgb(np.asarray(oracle.optimize(LIGHT, 0.825, BACKGROUND_NITS)))
    excess = np.array(powers) / oracle.power(LIGHT) - np.array(targets)
    assert np.abs(excess).min() > 1e-3 and 0.25 < np.mean(excess > 0) < 0.75

    solver = dataclasses.replace(SOLVER, steps=steps)
    solution = teacher.solve(LIGHT, teacher.stages(0.825), BACKGROUND_NITS, solver=solver)
    slopes = solution.stage(-1).parameters / OPERATOR.identity()[:, None, None]
    tuned = 255 * truth.srgb(np.asarray(oracle.display_mapping(image, as_anchors(slopes))))
    assert np.abs(tuned - expected).max() < 0.15  # Codes. A wrong clipping norm gives 0.65.


def test_the_pictures_agree(tmp_path, monkeypatch):
    """Each has its own filter here, which makes far more difference than rounding can."""
    monkeypatch.setattr(oracle, "STEPS", 100)
    lp.write_image(tmp_path / "in.png", IMAGE)
    oracle.main([f"{tmp_path}/in.png", f"--output={tmp_path}/out.png", "--power=0.2"])
    expected = lp.read_image(tmp_path / "out.png")

    solver = dataclasses.replace(SOLVER, steps=100)
    solution = teacher.solve(LIGHT, teacher.stages(0.2), BACKGROUND_NITS, solver=solver)
    tuned = teacher.render(IMAGE, solution.stage(-1), operator=OPERATOR)
    dimmed = 255 * truth.srgb(0.2 * LIGHT)
    ours, dimmings = (np.abs(np.asarray(x, float) - expected) for x in (tuned, dimmed))
    assert ours.mean() <= 3 and dimmings.mean() > 5


def test_the_script_writes_over_nothing(tmp_path):
    lp.write_image(path := tmp_path / "in.png", IMAGE)
    with pytest.raises(SystemExit, match="exists already"):
        oracle.main([str(path), f"--output={path}"])
