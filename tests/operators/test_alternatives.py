import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import lowpowar_jax as lp
from lowpowar_jax import teacher
from lowpowar_jax.operators import Gamma, LaplacianPyramid, PerPixel, Reinhard
from tests import truth

LIGHT = np.float32(truth.light(lp.sample_image()))
LUMINANCE = np.float32(LIGHT @ truth.REC709)
OPERATORS = [Gamma(), LaplacianPyramid(bands=2), PerPixel(), Reinhard()]
RAMP = np.linspace(0, 1, 200, dtype=np.float32)[None]
UNGUARDED = teacher.Guards(smooth_curves=0, even_anchors=0, shadows=0, edges=0, restraint=0)


def name(operator):
    return type(operator).__name__


@functools.partial(jax.jit, static_argnums=0)
def layers_at(operator, image, rows, columns):
    picked = image[rows][:, columns]
    return operator.layers(operator.analyse(image), picked, rows + 0.5, columns + 0.5)


def mapped(operator, parameters, image):
    layers = layers_at(operator, image, *map(np.arange, image.shape))
    return np.asarray(jax.jit(operator.apply)(np.float32(parameters)[:, None, None], layers))


@pytest.mark.parametrize("operator", OPERATORS, ids=name)
@pytest.mark.parametrize("image", [LUMINANCE[::8, 100:151], RAMP], ids=["photo", "ramp"])
def test_the_identity_changes_nothing(operator, image):
    np.testing.assert_allclose(mapped(operator, operator.identity(), image), image, atol=1e-6)


def test_curves_follow_their_formulas_and_never_fall():
    for a, b in np.exp(np.random.default_rng(0).normal(size=(20, 2))):
        scaled, white = a * RAMP, b**-0.5
        photographic = scaled * (1 + scaled / white**2) / (1 + scaled)
        for curve, expected in (
            (mapped(Gamma(), [a], RAMP), RAMP**a),
            (mapped(Reinhard(), [a, b], RAMP), photographic),
        ):
            np.testing.assert_allclose(curve, expected, rtol=1e-4, atol=1e-9)
            assert np.diff(curve).min() >= 0


@pytest.mark.parametrize(("operator", "parameters"), [(Gamma(), [2]), (Reinhard(), [3, 0.2])])
def test_filtered_layers_give_the_filtered_output_of_text_on_black(operator, parameters):
    text = np.float32(0.8 * (RAMP > 0.9))
    filtered = layers_at(operator, text, np.arange(1), np.arange(200)).mean(-1)
    expected = mapped(operator, parameters, text).mean()
    np.testing.assert_allclose(
        operator.apply(np.float32(parameters), filtered), expected, rtol=1e-5
    )


def test_the_pyramid_weighs_burt_and_adelsons_bands():
    def blur(x):
        kernel = [0.05, 0.25, 0.4, 0.25, 0.05]
        return ndimage.convolve(x, np.outer(kernel, kernel))

    def expand(x):
        return blur(np.kron(x, [[4, 0], [0, 0]]))

    image = LUMINANCE[100:164, 200:248] + 0.01
    half = blur(image)[::2, ::2]
    once, twice = expand(half), expand(expand(blur(half)[::2, ::2]))
    expected = 2 * (image - once) + 0.5 * (once - twice) + 0.3 * twice
    ours = mapped(LaplacianPyramid(bands=2), [2, 0.5, 0.3], image)
    np.testing.assert_allclose(ours[12:-12, 12:-12], expected[12:-12, 12:-12], atol=1e-5)


def test_no_weights_light_a_black_pixel():
    stripes = np.float32(np.arange(51) % 5 > 0) * np.ones((64, 1), np.float32)
    assert not mapped(LaplacianPyramid(bands=2), [0.1, 0.5, 2], stripes)[:, ::5].any()


def test_a_flat_image_has_no_bands_even_at_its_edges():
    flat = np.full((64, 51), 0.5, np.float32)
    np.testing.assert_allclose(mapped(LaplacianPyramid(bands=2), [9, 9, 1], flat), 0.5, atol=1e-5)


def test_scattered_pixels_get_the_bands_of_the_whole_image():
    operator, image = LaplacianPyramid(bands=2), LUMINANCE[::8, 100:151]
    rows, columns = np.array([0, 7, 8, 63]), np.array([0, 3, 50])
    whole = np.asarray(layers_at(operator, image, *map(np.arange, image.shape)))
    scattered = layers_at(operator, image, rows, columns)
    np.testing.assert_allclose(scattered, whole[:, rows][:, :, columns], atol=1e-6)


@pytest.mark.parametrize("bands", [0, 2.5, 11])
def test_the_number_of_bands_is_checked(bands):
    with pytest.raises(ValueError, match="bands must be"):
        LaplacianPyramid(bands=bands)


OURS = functools.partial(teacher.Optimize, guards=UNGUARDED, steps=20)
PRINTED = functools.partial(teacher.Paper, steps=800, power_weight=0.0, smoothness_weight=0.0)


@pytest.mark.parametrize(
    ("solver", "operator", "parameters"),
    [
        (OURS, Gamma(), [1.8]),
        (OURS, LaplacianPyramid(bands=2), [0.8, 0.6, 0.5]),
        (PRINTED, Reinhard(), [0.8, 0.2]),
        (PRINTED, PerPixel(), [np.linspace(0.3, 0.9, 32)]),
    ],
    ids=["gamma", "pyramid", "reinhard", "per_pixel"],
)
def test_a_solver_finds_the_mapping_that_its_loss_wants(solver, operator, parameters):
    light, luminance = LIGHT[::16, ::16], LUMINANCE[::16, ::16]
    layers = np.asarray(layers_at(operator, luminance, np.arange(32), np.arange(32)))
    gain = np.asarray(operator.apply(np.float32(parameters), layers)).clip(0) / (luminance + 1e-9)
    wanted, original = gain[..., None] * light, np.float32(truth.srgb(light))
    power = truth.share(truth.srgb(wanted), original)

    def squared_error(*_):
        return lambda nits: jnp.mean((nits - 360 * wanted) ** 2)

    solver = solver(operator=operator, loss=squared_error, halvings=0)
    solution = jax.device_get(teacher.solve(light, np.float32([power]), 0.0, solver=solver))
    found = truth.light(teacher.render(original, solution.stage(0), operator=operator))
    assert np.std(found - wanted) < 0.2 * np.std(power * light - wanted)
