from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lowpowar_jax import cvvdp
from lowpowar_jax._src.filters import pyramid
from lowpowar_jax._src.metrics import cvvdp_strips
from lowpowar_jax._src.metrics.vision import calibration, elementwise, sensitivity
from tests.data.make_cvvdp_reference import CASES, make_pair, thin
from tests.tpus import as_on_a_gpu, as_on_a_tpu

STORED = np.load(Path(__file__).parents[1] / "data" / "cvvdp_reference.npz")
jod_and_gradient = jax.jit(jax.value_and_grad(cvvdp.jod), static_argnums=2)


@pytest.mark.parametrize("index", range(len(CASES)), ids=[str(case) for case in CASES])
def test_score_and_gradient_match_the_reference_package(index):
    jod, gradient = jod_and_gradient(*make_pair(*CASES[index]), CASES[index][2])
    assert abs(jod - STORED[f"jod_{index}"]) < 1e-4
    ours, theirs = thin(gradient).astype(float), STORED[f"gradient_{index}"].astype(float)
    assert ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs)) > 0.999
    assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=0.01)


def test_a_gpus_form_gives_the_same_score_and_gradient():
    pair = make_pair(*CASES[8])
    function = jax.value_and_grad(lambda *pair: cvvdp.jod(*pair, CASES[8][2]))
    jod, gradient = as_on_a_gpu(function)(*pair)
    assert abs(jod - STORED["jod_8"]) < 1e-4
    expected = jod_and_gradient(*pair, CASES[8][2])[1]
    assert np.linalg.norm(gradient - expected) < 0.01 * np.linalg.norm(expected)


def test_a_tpus_rounding_changes_neither_score_nor_gradient():
    pair = make_pair(*CASES[8])
    function = jax.value_and_grad(lambda *pair: cvvdp.jod(*pair, CASES[8][2]))
    jod, gradient = as_on_a_tpu(function)(*pair)
    assert abs(jod - STORED["jod_8"]) < 1e-4
    expected = jod_and_gradient(*pair, CASES[8][2])[1]
    assert np.linalg.norm(gradient - expected) < 0.01 * np.linalg.norm(expected)
    careless = as_on_a_tpu(lambda *pair: cvvdp.jod(*pair, CASES[8][2]), ignore_precision=True)
    assert abs(careless(*pair) - STORED["jod_8"]) > 1e-4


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


def test_one_bad_pixel_spoils_the_score():
    test, reference = make_pair(*CASES[0])
    test[5, 7, 1] = np.nan
    assert np.isnan(jod_and_gradient(test, reference, 97.2)[0])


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


@pytest.mark.parametrize("version", ["0.5.7", "0.6.0-dev"])
def test_strips_give_the_values_of_the_whole_image(version, monkeypatch):
    setting = 42.0, calibration.load(version)
    test, reference = make_pair(461, 9, 42.0, 0.1, 300, "noisy")
    heights = []

    def nits_of(rows):
        heights.append(len(test[rows]))
        return test[rows], reference[rows]

    jod, heat = cvvdp_strips.score(nits_of, test.shape, *setting, with_map=True)
    monkeypatch.setattr(cvvdp_strips, "_STRIP_PIXELS", 1)
    jod_in_strips, heat_in_strips = cvvdp_strips.score(nits_of, test.shape, *setting, with_map=True)
    assert heights == [461, 193, 193, 193, 193]
    assert jod_in_strips == pytest.approx(jod, abs=1e-5)
    np.testing.assert_allclose(heat_in_strips, heat, atol=1e-5)


def test_accelerators_get_no_gathers_and_no_idle_loops():
    image = jax.ShapeDtypeStruct((66, 4, 3), np.float32)
    traced = jax.jit(jax.grad(cvvdp.loss)).trace(image, image)
    assert "stablehlo.gather" in traced.lower(lowering_platforms=("cpu",)).as_text()
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    assert not any(f"stablehlo.{name}" in text for name in ("gather", "scatter", "while"))


@pytest.mark.parametrize("compiled", [jax.jit, as_on_a_tpu])
def test_sensitivity_interpolates_its_table_on_every_platform(compiled):
    log_nits, log_cpd, table = sensitivity._table()
    nits = np.geomspace(1e-3, 1e5, 200, dtype=np.float32)[None]
    found = compiled(lambda x: sensitivity.sensitivity(x, 10 ** log_cpd[9]))(nits)
    expected = [np.interp(np.log10(nits), log_nits, curve) for curve in table[:3, :, 9]]
    np.testing.assert_allclose(found, 10 ** (np.array(expected) - 0.27974233 / 20), rtol=1e-5)


def test_the_fast_power_is_a_power():
    values, exponents = np.geomspace(1e-4, 1e6, 999), np.float32([[1.3], [2.26], [3.68]])
    found = jax.jit(lambda x: elementwise.soft_power(x, exponents))(np.float32(values))
    np.testing.assert_allclose(found, (values + 1e-5) ** exponents - 1e-5**exponents, rtol=1e-5)
