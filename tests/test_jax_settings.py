"""The pure functions under strict promotion, on a mesh with Explicit axes, and in `shard_map`.

All of these fail while a function is traced, so most of the functions are not compiled here.
"""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import bilateral, color, cvvdp, operators, teacher

IMAGES = np.random.default_rng(0).random((2, 12, 16, 3), np.float32)
UNCHANGED = teacher.Mapping(np.ones((11, 1, 1), np.float32), 0.5, 0.0, 0.5)
SPLIT = jax.sharding.PartitionSpec("images")


def squared_error(reference, *_, importance=None):
    return lambda test: jnp.mean((test - reference) ** 2)


def filtered(image):
    light = color.linear_to_srgb(color.luminance(color.srgb_to_linear(image)))
    return bilateral.bilateral_filter(light, sigma_space=4, sigma_range=0.1).sum()


def by_every_operator(image):
    luminance, rows, columns = image[..., 0], jnp.arange(12.0) + 0.5, jnp.arange(16.0) + 0.5
    total = 0.0
    for operator in (
        operators.Piecewise(),
        operators.Gamma(),
        operators.Reinhard(),
        operators.LaplacianPyramid(bands=2),
    ):
        anchors, parameters = operator.anchors, operator.identity()[:, None, None]
        weights = anchors.weights(anchors.sites(luminance), luminance, rows[:, None], columns[None])
        layers = operator.layers(operator.analyse(luminance), luminance, rows, columns)
        total += operator.apply(anchors.spread(parameters, weights), layers).sum()
        total += operator.roughness(parameters)
    return total


def scored(image):
    clip = jnp.stack([image, 50 * image])
    score = cvvdp.video_jod(clip, clip[::-1], 8.0, importance=image[..., 0])
    score += cvvdp.heat_map(clip[0], clip[1]).sum()
    return score + cvvdp.against(60 * IMAGES[0])(50 * image)


def solved(image):
    """Only the target is split, so the loops start from constants."""
    solver = teacher.Optimize(operator=operators.Gamma(), loss=squared_error)
    solution = teacher.solve(IMAGES[0], image[0, 0, 0], 12.0, solver=solver)
    return teacher.render(image, solution.stage(-1))


def solved_in_a_batch(image):
    solver = teacher.Paper(operator=operators.Gamma(), loss=squared_error)
    return teacher.solve_batch(image[None], [0.8], [12.0], solver=solver).jod


def differentiated(image):
    solver = teacher.Optimize(loss=squared_error)
    goal = teacher.objective(
        image, 0.3, 12.0, solver=solver, importance=image[..., 0], optics=image
    )
    return goal.mapping(jax.grad(goal)(goal.initial)).parameters


def by_the_module(image):
    config = lp.student.Config(width=0.0625)
    variables = {"params": lp.student.initialize(config, jax.random.key(0)).parameters}
    return lp.student.HdrNet(config).apply(variables, lp.student.features(image), *image[0, :2])


def on_every_panel(image):
    weights, shown, codes = lp.load_weights(), [], (255 * image).astype(jnp.uint8)
    for name in ("monocular_600", "lcos_600", "green_microled"):
        display = lp.display.PRESETS[name]
        power = lp.display.auto_power(display.perceived_nits(image, image[0, 0]).mean(), name)
        state = lp.video.init(codes.shape)
        shown += [
            lp.student.apply(weights, codes, power, display.dynamic_mw(image), display=display),
            lp.video.update(weights, state, codes, power, 12.0, display=display)[0],
            teacher.render(codes, UNCHANGED._replace(power=power), display=name),
        ]
    return sum(each.sum() for each in shown)


@contextlib.contextmanager
def strictly_on_a_mesh():
    mesh = jax.make_mesh((1,), ("images",), axis_types=(jax.sharding.AxisType.Explicit,))
    images = jax.device_put(IMAGES, jax.sharding.NamedSharding(mesh, SPLIT))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.set_mesh(mesh):
        yield images


@pytest.mark.parametrize("in_shard_map", [False, True], ids=["explicit", "shard_map"])
@pytest.mark.parametrize(
    "function",
    [
        *map(jax.grad, (filtered, by_every_operator, scored)),
        solved,
        solved_in_a_batch,
        differentiated,
        by_the_module,
        on_every_panel,
    ],
    ids=lambda function: function.__name__,
)
def test_a_function_traces_and_keeps_the_batch_split(function, in_shard_map):
    batched = jax.vmap(function)
    with strictly_on_a_mesh() as images:
        if in_shard_map:
            batched = jax.shard_map(batched, in_specs=SPLIT, out_specs=SPLIT)
        (result,) = jax.jit(batched).trace(images).jaxpr.out_avals
    assert result.shape[0] == 2 and result.sharding.spec[0] == "images"


def test_the_values_are_those_of_the_defaults():
    score = jax.jit(jax.vmap(lambda image: cvvdp.jod(50 * image + 9, 60 * image)))
    with strictly_on_a_mesh() as images:
        scores = score(images)
    np.testing.assert_allclose(scores, score(IMAGES), atol=1e-4)


CODES = np.uint8(255 * IMAGES[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: color.srgb_to_linear(CODES), r"srgb must lie in \[0, 1\]"),
        (lambda: jax.jit(color.linear_to_srgb)(CODES), "not uint8 codes"),
        (lambda: color.luminance(IMAGES[..., :2]), "must have 3 channels on axis -1"),
        (lambda: color.luminance(1j * IMAGES), "must be real"),
        (lambda: bilateral.bilateral_filter(IMAGES, sigma_space=4, sigma_range=1), "must have sh"),
        (lambda: bilateral.bilateral_filter([[9.0]], sigma_space=4, sigma_range=1), "must lie in"),
        (lambda: bilateral.bilateral_filter([[1.0]], sigma_space=4, sigma_range=0), "above 0"),
        (
            lambda: bilateral.splat(IMAGES[0], IMAGES[0, ..., 0], cell=2, levels=2),
            "planes must have",
        ),
        (lambda: bilateral.blur(IMAGES[0], sigma_cells=1, sigma_range=1), "grid must have"),
        (lambda: bilateral.slice_at(IMAGES, IMAGES[0, 0], np.ones(3), np.ones(3)), "rows must"),
        (lambda: operators.Anchors().sites(IMAGES[0]), "luminance must have shape"),
        (lambda: operators.Piecewise().analyse(CODES[..., 0]), "luminance must lie in"),
        (lambda: operators.Piecewise().apply(np.ones(3), np.ones(11)), "11 layers take"),
        (lambda: teacher.render(np.float32(CODES), UNCHANGED), "a float image must lie in"),
        (lambda: teacher.render(np.int64(CODES), UNCHANGED), "uint16 or float, not int64"),
        (lambda: teacher.render(CODES, UNCHANGED, display="lcos"), "unknown display 'lcos'"),
        (lambda: teacher.solve(IMAGES[0], 0.3, 12.0, display="lcos"), "unknown display"),
        (lambda: teacher.objective(IMAGES[0], 0.3, 12.0, display="lcos"), "unknown display"),
        (lambda: teacher.solve_batch(IMAGES, [0.3], [12.0], display="lcos"), "unknown display"),
        (lambda: teacher.solve_batch(255 * IMAGES, [0.3], [12.0]), "must lie in"),
    ],
)
def test_bad_arrays_are_refused_on_entry(call, message):
    with pytest.raises(lp.InputError, match=message):
        call()


def test_float_codes_give_a_warning_and_extended_srgb_does_not(recwarn):
    assert color.srgb_to_linear(1.5) == pytest.approx((1.555 / 1.055) ** 2.4) and not recwarn
    with pytest.warns(UserWarning, match="divide codes by 255"):
        color.srgb_to_linear(np.float32(CODES))
