"""The pairs of pixels that stand for an image's edges."""

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.teacher import edges
from tests import truth

PHOTO = lp.sample_image()[:250, 100:330]


def draw(luminance):
    return edges.Pairs(*map(np.asarray, jax.jit(edges.draw)(np.float32(luminance))))


def luminance_of(image):
    return truth.light(np.uint8(image)) @ truth.REC709


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), PHOTO.shape[:2]])
def test_pairs_are_neighbours_inside_the_image_and_their_mean_weight_is_1(shape):
    y, x, weight = draw(np.random.default_rng(0).random(shape))
    assert 0 <= y.min() <= y.max() < shape[0] and 0 <= x.min() <= x.max() < shape[1]
    assert set(np.ravel(np.diff(y, axis=0) + np.diff(x, axis=0))) <= {0, 1}
    assert weight.mean() == pytest.approx(1, rel=1e-4)


def test_edges_are_drawn_in_proportion_to_their_energy():
    steps = np.zeros(PHOTO.shape[:2])
    steps[:, 50:] += 0.1
    steps[123:] += 0.2
    y, x, weight = draw(steps)
    differences = steps[y[1], x[1]] - steps[y[0], x[0]]
    assert differences[weight > 0.01].min() > 0.09
    expected = 230 * 0.2**2 / (230 * 0.2**2 + 250 * 0.1**2)
    one_block = 0.035  # Where the edges cross, either may be drawn.
    assert np.mean(weight * (differences > 0.15)) == pytest.approx(expected, abs=one_block)


def test_the_pairs_tell_what_a_curve_does_to_all_the_edges():
    def energy(plane):
        return sum(np.sum(np.diff(plane, axis=axis) ** 2) for axis in (0, 1))

    luminance = luminance_of(PHOTO)
    y, x, weight = draw(luminance)
    before, after = (np.diff(plane[y, x], axis=0) for plane in (luminance, luminance**2))
    estimate = np.mean(weight * after**2 / (before**2 + 1e-12))
    assert estimate == pytest.approx(energy(luminance**2) / energy(luminance), rel=0.1)


def test_noise_of_one_code_makes_no_edge_and_moves_few_pairs():
    image = PHOTO.copy()
    image[:, :115] = 200
    noise = np.random.default_rng(0).integers(-1, 2, image.shape)
    clean, noisy = (draw(luminance_of((image + n).clip(0, 255))) for n in (0, noise))
    assert noisy.weight[noisy.columns[0] < 110].max() < 1e-5
    is_same = ((clean.rows == noisy.rows) & (clean.columns == noisy.columns)).all(0)
    assert np.mean(clean.weight * is_same) > 0.85


def test_weaker_edges_beside_strong_ones_are_drawn_too():
    luminance = np.resize([0.1, 0.2, 0.4, 0.3], PHOTO.shape[1]) * np.ones((len(PHOTO), 1))
    y, x, weight = draw(luminance)
    is_weak = np.abs(np.diff(luminance[y, x], axis=0)) < 0.15
    # They hold a fifth of the energy, but so regular a pattern resonates with the fixed numbers.
    assert 0.1 < np.mean(weight * is_weak) < 0.4
