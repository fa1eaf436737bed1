import baseline_losses as losses
import jax
import numpy as np
import pytest
from scipy import ndimage, optimize

import lowpowar_jax as lp
from lowpowar_jax._src.baselines import base_scaling, mlpea, pcsr, sparse_coding, windows
from lowpowar_jax._src.render.plans import Patch
from lowpowar_jax.display import Display
from tests import truth

PHOTO = lp.sample_image()
LUMA = np.float32(truth.srgb(truth.light(PHOTO) @ truth.REC709))


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (16, 16), (17, 27), (26, 37)])
def test_windows_give_what_the_whole_image_would(shape):
    image, shapes = np.random.default_rng(0).random(shape), set()

    def blur(x):
        shapes.add(x.shape)
        return ndimage.uniform_filter(x, 7, mode="reflect")

    tiled = windows.apply(blur, image, side=16, reach=3)
    assert shapes == {(16, 16)}
    np.testing.assert_allclose(tiled, blur(image), atol=1e-6)


def scaled_base(light, power):
    @jax.jit
    def run(light, luminance, centres):
        grid = base_scaling.analyse(luminance)
        scales = base_scaling.find_scales(grid, light, centres, centres, power, Display())
        return scales, base_scaling.gain(grid, scales, Patch(light, luminance, centres, centres))

    scales, gain = run(light, light @ truth.REC709, np.arange(len(light)) + 0.5)
    mapped = np.asarray(gain)[..., None] * light
    assert (mapped @ truth.MILLIWATTS).sum() / (light @ truth.MILLIWATTS).sum() == pytest.approx(
        power, rel=1e-3
    )
    return scales, mapped


def test_base_scaling_keeps_the_detail():
    texture = np.random.default_rng(0).uniform(-0.02, 0.02, (64, 64, 1))
    _, mapped = scaled_base(0.5 + texture * np.ones(3), 0.2)
    np.testing.assert_allclose(mapped, 0.1 + texture * np.ones(3), atol=0.004)


def test_base_scaling_dims_the_detail_when_it_alone_is_over_budget():
    specks = np.random.default_rng(0).random((64, 64, 1)) < 0.1
    scales, _ = scaled_base((0.001 + 0.03 * specks) * np.ones(3), 0.2)
    assert scales.base == pytest.approx(0.05)
    assert 0.05 < scales.detail < 0.5


def test_pursuit_matches_the_textbook_loop():
    random = np.random.default_rng(0)
    atoms, patch = random.normal(size=(80, 50)), random.normal(size=50)
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    expected = np.zeros(80)
    for _ in range(32):
        matches = atoms @ (patch - expected @ atoms)
        expected[np.abs(matches).argmax()] += matches[np.abs(matches).argmax()]
    codes = jax.jit(sparse_coding.pursue)(atoms, patch[None])
    np.testing.assert_allclose(codes[0], expected, atol=1e-4)


def test_learning_lowers_the_error_on_the_images_patches():
    patches, pursue = sparse_coding._cut(LUMA), jax.jit(sparse_coding.pursue)
    dictionaries = np.asarray(jax.jit(sparse_coding.learn)(LUMA)), sparse_coding._cosines()
    learnt, cosines = (np.std(np.asarray(pursue(d, patches)) @ d - patches) for d in dictionaries)
    assert learnt < 0.9 * cosines


def test_patches_are_put_back_where_they_came_from():
    rebuild, part = jax.jit(sparse_coding.reconstruct), LUMA[100:203, 150:260]
    cosines = sparse_coding._cosines()
    assert np.std(rebuild(cosines, part) - part) < 0.5 * np.std(np.diff(part))
    np.testing.assert_allclose(rebuild(cosines, np.full_like(part, 0.6)), 0.6, atol=1e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_total_variation_lowers_a_step_by_its_closed_form(axis):
    step = np.float32(np.repeat([10, 50], 5) * np.ones((10, 1)))
    expected = np.where(step > 30, 50 - 4 / 5, 10 + 4 / 5)
    smooth = jax.jit(pcsr.smooth, static_argnums=(1, 2))(step.swapaxes(axis, 1), 4.0, 500)
    np.testing.assert_allclose(smooth.swapaxes(axis, 1), expected, atol=0.01)


@pytest.mark.parametrize("eta", [0.01, 3.0, 500.0])
def test_pcsr_minimises_its_objective_on_a_flat_image(eta):
    def objective(m, smooth):
        return 5 * (200 - m) ** 2 + eta / 2 * m**2.2 + (m - 180) ** 2 / 2 + (smooth - m) ** 2 / 2

    m = 200.0
    for _ in range(3):
        m = optimize.minimize_scalar(objective, bounds=(0, 255), args=(m,)).x
    dimmed = jax.jit(pcsr.dim)(np.full((4, 4), 200 / 255), np.full((4, 4), 180 / 255), eta)
    np.testing.assert_allclose(255 * dimmed, m, rtol=1e-4)


def test_ssim_matches_a_gaussian_filter():
    a, b = PHOTO[100:130, 200:224] / 255, PHOTO[101:131, 200:224] / 400

    def mean(x):
        return ndimage.gaussian_filter(x, 1.5, radius=5, axes=(0, 1))[5:-5, 5:-5]

    ma, mb = mean(a), mean(b)
    va, vb, both = mean(a * a) - ma**2, mean(b * b) - mb**2, mean(a * b) - ma * mb
    expected = (2 * ma * mb + 1e-4) * (2 * both + 9e-4) / (ma**2 + mb**2 + 1e-4) / (va + vb + 9e-4)
    assert jax.jit(losses.ssim)(a[None], b[None]) == pytest.approx(expected.mean(), abs=1e-4)


def test_the_unet_has_the_classic_size():
    shapes = jax.eval_shape(mlpea.initialize, jax.random.key(0))
    # Ronneberger's layers, with three inputs and one output.
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes)) == 31_031_745
    assert jax.eval_shape(mlpea.factor, shapes, np.zeros((2, 21, 40, 3))).shape == (2, 21, 40)
