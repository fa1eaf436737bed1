from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lowpowar_jax import cvvdp
from lowpowar_jax._src.filters import pyramid
from tests.data.make_cvvdp_reference import CASES, make_pair, thin

STORED = np.load(Path(__file__).parents[1] / "data" / "cvvdp_reference.npz")
jod_and_gradient = jax.jit(jax.value_and_grad(cvvdp.jod), static_argnums=2)


@pytest.mark.parametrize("index", range(len(CASES)), ids=[str(case) for case in CASES])
def test_score_and_gradient_match_the_reference_package(index):
    jod, gradient = jod_and_gradient(*make_pair(*CASES[index]), CASES[index][2])
    assert abs(jod - STORED[f"jod_{index}"]) < 1e-4
    ours, theirs = thin(gradient).astype(float), STORED[f"gradient_{index}"].astype(float)
    assert ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs)) > 0.999
    assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=0.01)


@pytest.mark.parametrize("index", [1, 3, 4])
def test_heat_map_matches_the_reference_package(index):
    heat = jax.jit(cvvdp.heat_map, static_argnums=2)(*make_pair(*CASES[index]), CASES[index][2])
    # The package returns half precision.
    np.testing.assert_allclose(heat, STORED[f"heat_{index}"], rtol=2e-3, atol=1e-4)


def test_gradients_are_finite_on_degenerate_images():
    textured = make_pair(*CASES[0])[1]
    red = np.zeros_like(textured) + np.float32([5000, 0, 0])
    images = [0 * textured, 0 * textured + 100, red, textured]
    for test in images:
        for reference in images:
            jod, gradient = jod_and_gradient(test, reference, 97.2)
            assert np.isfinite(jod) and np.isfinite(gradient).all()
            if test is reference:
                assert jod == pytest.approx(10, abs=1e-5)


def test_vmap_scores_each_pair_alone():
    test, reference = make_pair(*CASES[5])
    batched = jax.jit(jax.vmap(lambda image: cvvdp.jod(image, reference, 42.0)))
    np.testing.assert_allclose(batched(np.stack([test, reference])), [STORED["jod_5"], 10], 1e-5)


def test_halved_images_score_almost_as_the_full_ones():
    def halve(image):
        return jnp.moveaxis(pyramid.reduce(jnp.moveaxis(image, -1, 0)), 0, -1)

    loss = jax.jit(lambda test, reference: cvvdp.against(halve(reference), 97.2, 1)(halve(test)))
    assert loss(*make_pair(*CASES[0])) == pytest.approx(10 - STORED["jod_0"], abs=0.01)


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(4, 4, 3\) but reference has \(2, 2, 3\)"):
        cvvdp.jod(np.ones((4, 4, 3)), np.ones((2, 2, 3)))
