import copy
import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lowpowar_jax as lp
from lowpowar_jax import teacher
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.teacher import lbfgs, problems, progressive
from tests import truth

IMAGE = lp.sample_image()[16:208:4, 128:320:4]
LIGHT = np.float32(truth.light(IMAGE))


def squared_error(reference, pixels_per_degree, halvings):
    """A loss that compiles in a moment."""
    return lambda test: jnp.mean((jnp.log(test) - jnp.log(reference)) ** 2)


def contrast_error(reference, pixels_per_degree, halvings):
    """So does this, and a tone curve can do much about it."""
    return lambda test: 10 * jnp.mean(jnp.diff(jnp.log(test / (reference + 4)), axis=0) ** 2)


QUICK, FOR_CONTRAST = (teacher.Optimize(loss=loss) for loss in (squared_error, contrast_error))


def test_stages_step_by_tenths_and_end_on_the_targets():
    np.testing.assert_allclose(teacher.stages([0.65, 0.85]), [0.9, 0.85, 0.8, 0.7, 0.65])
    assert len(teacher.stages(0.2)) == 8


def test_lbfgs_finds_the_minimum_of_rosenbrocks_function():
    def rosenbrock(x):
        return (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2

    start = jnp.array([-1.2, 1.0])
    point, *_ = lbfgs.minimize(rosenbrock, start, lbfgs.new_memory(start), 80)
    np.testing.assert_allclose(point, [1, 1], atol=1e-3)


def test_the_compact_form_gives_the_direction_of_optaxs_two_loop_recursion():
    random = np.random.default_rng(0)
    two_loops = optax.scale_by_lbfgs(memory_size=10)
    point = gradient = jnp.zeros(30)
    state, memory = two_loops.init(point), lbfgs.new_memory(point)
    remember, update = jax.jit(lbfgs.remember), jax.jit(two_loops.update)
    for index in range(25):
        step = random.normal(size=30).astype(np.float32) * (index % 8 > 0)
        change = step * random.uniform(0.1, 10, 30).astype(np.float32) + 3 * (index == 0)
        point, gradient = point + step, gradient + change
        expected, state = update(gradient, state, point)
        memory, scale = remember(memory, step, change)
        direction = lbfgs.times_inverse_hessian(memory, scale, gradient)
        np.testing.assert_allclose(direction, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("curvature", [0.0, -1.0])
def test_lbfgs_descends_through_pairs_that_do_not_curve_upwards(curvature):
    def objective(x):
        return jnp.sum(jnp.where(x < 2, curvature * x**2 - x, (x - 3) ** 2 + 4 * curvature - 3))

    start = jnp.zeros(2)
    point, _, memory = lbfgs.minimize(objective, start, lbfgs.new_memory(start), 30)
    np.testing.assert_allclose(point, 3, atol=1e-3)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(memory))


def test_a_mapping_renders_with_its_own_operator_or_is_refused():
    solver = teacher.Paper(loss=squared_error, steps=20)
    mapping = teacher.solve(LIGHT, teacher.stages(0.8), 12.0, solver=solver).stage(-1)
    right = teacher.render(IMAGE, teacher.Mapping(*mapping), operator=solver.operator)
    copies = mapping, jax.device_get(mapping), mapping._replace(), copy.deepcopy(mapping)
    for each in copies:
        np.testing.assert_array_equal(teacher.render(IMAGE, each), right)
    with pytest.raises(lp.InputError, match=r"pass operator=Paper\(\).operator"):
        teacher.render(IMAGE, teacher.Mapping(*mapping))
    with pytest.raises(lp.InputError, match="was solved for"):
        teacher.render(IMAGE, mapping, operator=lp.operators.Piecewise(knot_power=3))


def test_every_stage_meets_its_target_and_padding_repeats():
    powers = np.float32([0.9, 0.6, 0.25, 0.25])
    solution = teacher.solve(LIGHT, powers, 12.0, solver=QUICK)
    assert solution.ok.all()
    np.testing.assert_allclose(solution.power, powers, rtol=0.02)
    np.testing.assert_array_equal(solution.stage(2).parameters, solution.stage(3).parameters)
    for index, power in enumerate(powers):
        rendered = teacher.render(IMAGE, solution.stage(index))
        assert 0.99 * power <= truth.share(rendered, IMAGE) <= power


def test_every_stage_has_a_lower_loss_than_uniform_dimming():
    powers, display = np.float32([0.7, 0.5, 0.3, 0.3]), lp.Display()
    solution = teacher.solve(LIGHT, powers, 12.0, solver=FOR_CONTRAST)
    loss = contrast_error(display.emitted_nits(LIGHT), None, None)
    for index, power in enumerate(powers):
        rendered = truth.light(teacher.render(IMAGE, solution.stage(index)))
        ours, dimmed = (loss(display.perceived_nits(x, 12.0)) for x in (rendered, power * LIGHT))
        assert ours < 0.99 * dimmed
        assert solution.stage(index).least_gain == pytest.approx(0.35 * power)


def test_night_is_solved_as_a_brighter_scene_at_a_tenth_of_the_power():
    day, night = (
        teacher.solve(LIGHT, np.float32(4 * [0.1 / n]), 6.0 / n, solver=FOR_CONTRAST).stage(0)
        for n in (1, 20)
    )
    assert np.abs(np.log(day.parameters[:, 0, 0] / QUICK.operator.identity())).max() > 0.1
    np.testing.assert_allclose(night.parameters, day.parameters, rtol=0.02)
    np.testing.assert_allclose(20 * np.array(night[1:]), day[1:], rtol=0.02)


def test_the_reference_is_pulled_from_the_last_stage_towards_the_original():
    seen = []

    def recording(reference, *_):
        jax.debug.callback(seen.append, reference, ordered=True)
        return squared_error(reference, *_)

    # After a single evaluation, a stage is uniform dimming.
    options = {"halvings": 0, "steps": 1, "pull": 0.25, "never_worse": False}
    solver = teacher.Optimize(operator=lp.operators.Gamma(), loss=recording, **options)
    light, display = 0.01 + 0.9 * LIGHT, lp.Display()
    jax.block_until_ready(teacher.solve(light, [0.9, 0.7], 12.0, solver=solver))
    for reference, last_power, kept in zip(seen, [1, 0.9], [0.75, 0.75**2], strict=True):
        last, original = display.perceived_nits(last_power * light, 12), display.emitted_nits(light)
        np.testing.assert_allclose(reference, last**kept * original ** (1 - kept), rtol=1e-3)


def test_the_small_copy_is_the_full_output_filtered_down():
    operator = lp.operators.Piecewise(decomposition=None)
    slopes = np.random.default_rng(0).uniform(0.2, 2, (11, 1, 1))
    light = LIGHT.copy()
    light[::4] = 0.0, 0.0, 1.0  # Thin, coloured lines.

    def output(halvings):
        solver = teacher.Optimize(operator=operator, halvings=halvings)
        dark = problems.Viewing(jnp.zeros(()))
        problem = progressive.problem_for(solver, jnp.asarray(light), dark, lp.Display())
        return problem.raw_gain(slopes * problem.identity) * problem.linear_rgb

    small, filtered = jax.jit(lambda: (output(1), pyramid.reduce(output(0))))()
    np.testing.assert_allclose(small, filtered, atol=1e-4)


def last_picture(mappings):
    """Parameters that change no pixel follow the CPU's rounding, so tests compare pictures."""
    return np.int16(teacher.render(IMAGE, jax.tree.map(lambda leaf: leaf[-1], mappings)))


def test_vmap_keeps_items_apart_and_flags_the_one_that_diverged():
    def solve(image):
        return teacher.solve(image, np.float32([0.9, 0.6, 0.25, 0.25]), 12.0, solver=QUICK)

    batch = jax.vmap(solve)(np.stack([LIGHT, np.nan * LIGHT]))
    assert batch.ok[0].all() and not batch.ok[1].any()
    first = jax.tree.map(lambda leaf: leaf[0], batch.mappings)
    np.testing.assert_allclose(last_picture(first), last_picture(solve(LIGHT).mappings), atol=1)


def test_a_uniform_scene_gives_the_same_answer_as_its_luminance():
    powers = np.float32([0.9, 0.6, 0.25, 0.25])
    scalar, scene = (
        last_picture(teacher.solve(LIGHT, powers, nits, solver=QUICK).mappings)
        for nits in (12.0, np.full(LIGHT.shape, 12.0))
    )
    np.testing.assert_allclose(scene, scalar, atol=1)


def test_rendering_floats_has_the_gradient_of_finite_differences():
    identity = teacher.Optimize().operator.identity()[:, None, None]

    def brightness(weight):
        mapping = teacher.Mapping(identity.at[-1].set(weight), 0.4, 0.1, 0.4)
        return jnp.mean(teacher.render(np.float32(IMAGE / 255), mapping) ** 4)

    slope = (brightness(1.4) - brightness(1.0)) / 0.4
    assert float(jax.grad(brightness)(1.2)) == pytest.approx(float(slope), rel=0.1)


def test_a_stage_that_would_lose_to_dimming_is_dimming():
    def misleading(reference, *_):
        """Wants a flat image of any reference but the original, which it wants dimmed evenly."""
        is_original = jnp.allclose(reference, lp.Display().emitted_nits(LIGHT), 1e-3, 0.5)

        def loss(test):
            change = jnp.log((test - 12.179) / (360 * LIGHT + 1e-3))
            return jnp.where(
                is_original, 100 * jnp.var(jnp.where(LIGHT > 0.01, change, -0.7)), test.std()
            )

        return loss

    solver = teacher.Optimize(loss=misleading, halvings=0, pull=0.0, steps=4)
    for never_worse in (True, False):
        chosen = dataclasses.replace(solver, never_worse=never_worse)
        parameters = teacher.solve(LIGHT, np.float32([0.5]), 12.0, solver=chosen).stage(0)[0]
        assert np.allclose(parameters[:, 0, 0], solver.operator.identity()) == never_worse


def test_a_mapping_of_version_1_renders_the_same_pixels_by_default():
    stored = np.load(Path(__file__).parents[1] / "data" / "formats_v1" / "outputs.npz")
    mapping = teacher.Mapping(*(stored[name] for name in teacher.Mapping._fields))
    photo = lp.sample_image()[::5, ::5][:96, :96]
    rendered = np.asarray(teacher.render(photo, mapping))
    # The stored picture left a little more of its budget unused, so some pixels are a code higher.
    assert set(np.unique(rendered.astype(int) - stored["rendered"])) <= {0, 1}
    assert truth.share(rendered, photo) <= mapping.power


def test_rendering_restores_colour_and_names_what_it_lacks():
    mapping = teacher.Mapping(QUICK.operator.identity()[:, None, None], 0.3, 0.0, 0.3)
    ours = teacher.render(IMAGE, mapping, restore_color=1, background_nits=36.0)
    expected = lp.tone_map(IMAGE, 0.3, ratio=10, method="uniform", restore_color=1).image
    assert np.abs(np.asarray(ours, int) - expected).max() <= 1
    with pytest.raises(lp.InputError, match="needs background_nits"):
        teacher.render(IMAGE, mapping, restore_color=1)
    with pytest.raises(lp.InputError, match="from 0 to 1"):
        teacher.render(IMAGE, mapping, restore_color=2, background_nits=1.0)
    with pytest.raises(lp.InputError, match="15 parameters"):
        teacher.render(IMAGE, mapping, operator=lp.operators.Gamma())
