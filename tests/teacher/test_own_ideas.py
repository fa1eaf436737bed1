"""Side inputs, one traced target, and a user's own optimiser."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lowpowar_jax as lp
from lowpowar_jax import operators, teacher
from tests import truth

IMAGE = lp.sample_image()[16:208:8, 128:384:8]
LIGHT = np.float32(truth.light(IMAGE))
LEFT = np.float32(np.indices(LIGHT.shape[:2])[1] < 16)


def squared_error(reference, pixels_per_degree, halvings, importance=1.0):
    """A loss that compiles in a moment. It wants more light wherever the mask is."""
    weights = importance / jnp.mean(importance)
    return lambda test: 10 * jnp.mean(weights * (jnp.log(test / reference) ** 2).mean(-1))


LOCAL_DIMMING = operators.PerPixel(anchors=operators.Anchors(stride=16, sigma_range=1.0))
FREE = teacher.Guards(**dict.fromkeys(vars(teacher.Guards()), 0))
SOLVER = teacher.Optimize(operator=LOCAL_DIMMING, loss=squared_error, guards=FREE)


def left_over_right(mapping):
    left, right = np.mean(mapping.parameters[0], 0)
    return left / right


def test_targets_and_masks_are_traced_and_a_mask_draws_light():
    solver = dataclasses.replace(SOLVER, never_worse=False)  # Its blend is only near the target.

    def solve(power, mask):
        return teacher.solve(LIGHT, power, 12.0, solver=solver, importance=mask)

    masks = np.stack([LEFT + 0.05, 1.05 - LEFT, 7 + 0 * LEFT, 0 * LEFT])
    batch = jax.device_get(jax.vmap(solve)(np.float32([0.3, 0.05, 0.65, 0.3]), masks))
    np.testing.assert_array_equal(batch.ok[:, -1], [True, True, True, False])
    np.testing.assert_allclose(batch.power[:3, -1], [0.3, 0.05, 0.65], rtol=1e-4)
    to_left, to_right, even = (
        jax.tree.map(lambda x, i=i: x[i, -1], batch.mappings) for i in range(3)
    )
    assert left_over_right(to_left) > 2 and left_over_right(to_right) < 0.5
    unmasked = teacher.solve(LIGHT, teacher.stages(0.65), 12.0, solver=solver).stage(-1)
    np.testing.assert_allclose(even.scale * even[0], unmasked.scale * unmasked[0], rtol=5e-3)


def test_the_objective_sees_equation_1_through_the_optics():
    def mean_light(reference, pixels_per_degree, halvings):
        return lambda test: jnp.mean(test * np.float32([1, 2, 4]))

    optics = np.float32(np.random.default_rng(0).uniform(0.2, 1, LIGHT.shape))
    solver = teacher.Paper(operator=LOCAL_DIMMING, loss=mean_light, power_weight=0.0)
    goal = teacher.objective(LIGHT, 0.5, 12.0, solver=solver, optics=optics)
    expected = np.mean((optics * (0.18 + 359.82 * 0.5 * LIGHT) + 12) * [1, 2, 4])
    assert goal(0.5 * goal.initial) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(lp.InputError, match=r"parameters must have shape \(1, 2, 2\)"):
        goal(np.ones(3))


def adam(objective, start):
    optimizer = optax.adam(0.05)

    def step(_, carry):
        parameters, moments = carry
        update, moments = optimizer.update(jax.grad(objective)(parameters), moments)
        return parameters + update, moments

    return jax.lax.fori_loop(0, 200, step, (start, optimizer.init(start)))[0]


def test_another_optimiser_finds_the_solvers_minimum_alone_and_in_a_subclass():
    class ByAdam(teacher.Optimize):
        def minimize(self, objective, state):
            parameters = adam(objective, objective.initial)
            return parameters, objective(parameters), state

    options = {"background_nits": 12.0, "importance": LEFT + 0.3}
    goal = teacher.objective(LIGHT, 0.3, solver=SOLVER, **options)
    mapping = goal.mapping(adam(goal, goal.initial))
    assert left_over_right(goal.mapping(goal.initial)) == 1 < 2 < left_over_right(mapping)
    assert 0.297 <= truth.share(teacher.render(IMAGE, mapping), IMAGE) <= 0.3
    for solver in (dataclasses.replace(SOLVER, steps=40), ByAdam(**vars(SOLVER))):
        found = teacher.solve(LIGHT, [0.3], solver=solver, **options).stage(0)
        np.testing.assert_allclose(found.scale * found[0], mapping.scale * mapping[0], rtol=0.02)


def test_a_setting_that_is_no_field_is_refused_since_jit_would_not_see_it_change():
    class WithRate(teacher.Optimize):
        def __init__(self, rate):
            super().__init__()
            self.rate = rate

    with pytest.raises(lp.InputError, match="rate must be a field of a frozen dataclass"):
        lp.tone_map(IMAGE, 0.3, method=WithRate(0.1))


def test_a_photos_codes_given_as_the_scene_get_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="not a photo's codes") as caught:
        lp.tone_map(IMAGE, 0.3, background_nits=IMAGE, method="uniform")
    assert caught[0].filename == __file__


def test_a_batch_gives_each_image_its_own_mask_optics_and_scenes():
    random, display = np.random.default_rng(0), lp.Display()
    masks = np.stack([LEFT + 0.05, 1.05 - LEFT])
    optics = np.float32(random.uniform(0.4, 1, (2, 1, 1, 3)))
    scenes = np.float32(random.uniform(0, 40, (2, 2, *LIGHT.shape)))
    samples = teacher.solve_batch(
        np.stack([IMAGE] * 2), [0.3], scenes, solver=SOLVER, importance=masks, optics=optics
    )
    samples = jax.device_get(samples)
    assert (
        left_over_right(samples.mapping(0, 0, 0))
        > 2
        > 0.5
        > left_over_right(samples.mapping(1, 0, 0))
    )
    for i, b in np.ndindex(2, 2):
        mapped = truth.light(teacher.render(IMAGE, samples.mapping(i, b, 0)))
        for jod, light in [(samples.jod, mapped), (samples.uniform_jod, 0.3 * LIGHT)]:
            seen = optics[i] * display.emitted_nits(light) + scenes[i, b]
            expected = lp.cvvdp.jod(seen, display.emitted_nits(LIGHT), importance=masks[i])
            assert jod[i, b, 0] == pytest.approx(float(expected), abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"linear_rgb": IMAGE}, r"linear_rgb must lie in \[0, 1\]"),
        ({"linear_rgb": LEFT}, "linear_rgb must have shape"),
        ({"powers": 20}, "powers must be above 0 and at most 1"),
        ({"powers": [[0.2]]}, "powers must have shape"),
        ({"background_nits": -1.0}, "background_nits must not be negative"),
        ({"background_nits": LIGHT[1:]}, "background_nits must have shape"),
        ({"importance": -LEFT}, "importance must not be negative"),
        ({"optics": 100 * LEFT}, r"optics must lie in \[0, 1\]"),
        ({"optics": 0 * LEFT}, "optics is zero everywhere"),
        ({"optics": LIGHT[..., :2]}, "optics must have shape"),
        (
            {"importance": LEFT, "solver": dataclasses.replace(SOLVER, loss=lambda *_: jnp.mean)},
            "loss cannot use importance",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(lp.InputError, match=message):
        teacher.solve(**{"linear_rgb": LIGHT, "powers": 0.3, "background_nits": 12.0} | arguments)


def test_optimize_gains_from_a_mask_and_from_the_scene_and_not_from_even_ones():
    image, display = lp.sample_image()[::4, ::4], lp.display.PRESETS["monocular_600"]
    light, mean_nits = np.float32(truth.light(image)), display.peak_nits / 12
    scene = np.float32(truth.light(lp.sample_image("cat")[:256:2, :256:2]))
    scene[:, 64:] *= 0.05  # A window, and the wall beside it.
    scene *= mean_nits / np.mean(scene @ truth.REC709)
    even, ones = np.full_like(scene, mean_nits), np.ones(light.shape[:2], np.float32)
    disc = np.float32(np.where(np.hypot(*(np.indices(ones.shape) - 48)) < 24, 1, 0.05))

    def solve(nits, mask):
        solution = teacher.solve(light, 0.3, nits, display=display, importance=mask)
        return np.asarray(teacher.render(image, solution.stage(-1), display=display), int)

    def score(codes, nits, mask):
        seen = display.perceived_nits(truth.light(np.uint8(codes)), nits)
        return lp.cvvdp.jod(seen, display.emitted_nits(light), 42.0, importance=mask)

    unaware = solve(even, ones)
    for known in [(even, disc), (scene, ones)]:
        assert score(solve(*known), *known) > score(unaware, *known) + 0.02
    assert np.abs(unaware - solve(mean_nits, None)).max() <= 1


def test_the_objective_and_the_metric_have_gradients_for_a_displays_numbers():
    def costs(numbers):
        peak_nits, blue_mw = numbers
        model = lp.display.OledPower(blue_mw=blue_mw)
        display = lp.Display(peak_nits=peak_nits, power_model=model)
        goal = teacher.objective(
            LIGHT, 40 / display.dynamic_mw(LIGHT), 12.0, solver=SOLVER, display=display
        )
        seen = display.perceived_nits(0.3 * LIGHT, 12.0)
        return goal(goal.initial + 0.1) + lp.cvvdp.loss(seen, display.emitted_nits(LIGHT))

    numbers, evaluate = np.float32([360, 500]), jax.jit(jax.value_and_grad(costs))
    for step in np.float32(10 * np.eye(2)):
        slope = (evaluate(numbers + step)[0] - evaluate(numbers - step)[0]) / 20
        assert abs(slope) > 1e-4
        assert evaluate(numbers)[1] @ step / 10 == pytest.approx(float(slope), rel=0.02)
