import functools

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import bilateral
from tests import truth
from tests.tpus import as_on_a_tpu


def smooth(image, sigma_space, sigma_range):
    options = {"sigma_space": sigma_space, "sigma_range": sigma_range}
    return np.asarray(jax.jit(functools.partial(bilateral.bilateral_filter, **options))(image))


@pytest.mark.parametrize(
    ("shape", "sigma_space", "sigma_range"), [((61, 74), 15, 0.06), ((20, 150), 4, 0.2)]
)
def test_the_grid_is_close_to_brute_force(shape, sigma_space, sigma_range):
    image = (truth.light(lp.sample_image())[::3, ::3] @ truth.REC709)[: shape[0], : shape[1]]
    exact = truth.bilateral(image, sigma_space, sigma_range)
    error = np.sqrt(np.mean((smooth(image, sigma_space, sigma_range) - exact) ** 2))
    assert error < 0.003
    assert error < 0.1 * np.sqrt(np.mean((image - exact) ** 2))


def test_flat_areas_and_strong_edges_are_kept():
    image = np.where(np.arange(30) < 13, 0.1, 0.9) * np.ones((9, 1))
    np.testing.assert_allclose(smooth(image, 5, 0.06), image, atol=1e-5)
    np.testing.assert_allclose(smooth(image[:1, :1], 5, 0.06), 0.1, atol=1e-6)


@pytest.mark.parametrize("compiled", [jax.jit, as_on_a_tpu])
@pytest.mark.parametrize("cells", [5, 70], ids=["a small grid", "a large grid"])
def test_slicing_reproduces_a_trilinear_function(cells, compiled):
    def function(level, y, x):
        return (1 + 2 * level) * (3 - y) * (1 + 0.5 * x)

    grid = function(
        *np.meshgrid([0, 0.5, 1], np.arange(4) + 0.5, np.arange(cells) + 0.5, indexing="ij")
    )
    random = np.random.default_rng(0)
    rows, columns = random.uniform(0.5, 3.5, 6), random.uniform(0.5, 4.5, 7)
    guide = random.random((6, 7))
    sliced = compiled(bilateral.slice_at)(grid[None], guide, rows, columns)[0]
    np.testing.assert_allclose(sliced, function(guide, rows[:, None], columns), atol=1e-5)
