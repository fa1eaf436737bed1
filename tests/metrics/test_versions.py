import json
from pathlib import Path

import jax
import numpy as np
import pytest

from lowpowar_jax import InputError, cvvdp
from lowpowar_jax._src.metrics import cvvdp_video
from tests.data import make_cvvdp_reference as stills
from tests.data import make_cvvdp_video_reference as clips
from tests.data.make_cvvdp_versions_reference import CLIPS, PARAMETERS, STILLS, WITH_GRADIENT

STORED = np.load(Path(__file__).parents[1] / "data" / "cvvdp_versions_reference.npz")
PAIR = stills.make_pair(*stills.CASES[4])
jod_and_gradient = jax.jit(
    jax.value_and_grad(cvvdp.jod), static_argnums=2, static_argnames="version"
)


def each(cases):
    return [(version, index) for version, indices in cases.items() for index in indices]


def assert_same_gradient(ours, name):
    theirs = STORED[f"gradient_{name}"]
    assert np.linalg.norm(stills.thin(ours) - theirs) < 0.01 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("version", "index"), each(STILLS))
def test_score_gradient_and_heat_map_match_the_reference_package(version, index):
    case, name = stills.CASES[index], f"{version}_{index}"
    pair = stills.make_pair(*case)
    jod, gradient = jod_and_gradient(*pair, case[2], version=version)
    assert abs(jod - STORED[f"jod_{name}"]) < 1e-4
    assert_same_gradient(gradient, name)
    heat = cvvdp.heat_map(*pair, case[2], version=version)
    np.testing.assert_allclose(heat, STORED[f"heat_{name}"], rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(("version", "index"), each(CLIPS))
def test_a_clip_matches_the_reference_package_whole_and_streamed(version, index):
    case, name = clips.CASES[index], f"{version}_clip_{index}"
    test, reference = clips.make_clips(*case)

    def score(test):
        return cvvdp.video_jod(test, reference, case[1], case[4], version=version)

    if index == WITH_GRADIENT:
        jod, gradient = jax.value_and_grad(score)(test)
        assert_same_gradient(gradient, name)
    else:
        jod = score(test)
    pairs = zip(test, reference, strict=True)
    streamed = cvvdp_video.streamed_jod(pairs, case[1], case[4], version)
    np.testing.assert_allclose([jod, streamed], STORED[f"jod_{name}"], atol=1e-4, rtol=0)


def test_gradients_are_finite_on_black_and_on_equal_images():
    images = [0 * PAIR[1], PAIR[1]]
    for test in images:
        for reference in images:
            jod, gradient = jod_and_gradient(test, reference, 42.0, version="0.6.0-dev")
            assert np.isfinite(gradient).all() and (jod > 9.9999) == (test is reference)


def test_a_prepared_reference_takes_its_version_through_jit():
    loss = jax.jit(lambda reference: cvvdp.against(reference, 42.0, version="0.6.0-dev"))(PAIR[1])
    assert loss(PAIR[0]) == pytest.approx(10 - STORED["jod_0.6.0-dev_4"], abs=1e-4)


def written(path, **changes):
    parameters = json.loads((PARAMETERS / "0.6.0-dev.json").read_text()) | changes
    path.write_text(json.dumps({name: x for name, x in parameters.items() if x is not None}))
    return path


def test_a_parameter_file_is_read_anew_when_it_changes(tmp_path):
    path, expected = tmp_path / "cvvdp_parameters.json", 10 - STORED["jod_0.6.0-dev_4"]
    assert cvvdp.loss(*PAIR, 42.0, version=written(path)) == pytest.approx(expected, abs=1e-4)
    written(path, jod_a=2 * json.loads(path.read_text())["jod_a"])
    assert cvvdp.loss(*PAIR, 42.0, version=str(path)) == pytest.approx(2 * expected, abs=2e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"masking_model": "add-mutual"}, 'masking_model must be "mult-mutual"'),
        ({"beta": 3}, "beta must be 2"),
        ({"block_channels": [1, 0, 0, 1]}, "block_channels is not part of"),
        ({"temporal_padding": "circular"}, 'must be "replicate" or "symmetric"'),
        ({"lum_adapt_reference": "false"}, "must be true or false"),
        ({"mask_p": None}, "mask_p must be a number"),
        ({"mask_p": "2"}, "mask_p must be a number"),
        ({"mask_q": [1, 2, 3]}, "mask_q must be 4 numbers"),
        ({"sigma_tf": [1, 1, 0, 1]}, "sigma_tf must be 4 numbers above 0"),
        ({"d_max": float("nan")}, "d_max must be a number"),
    ],
)
def test_a_file_for_another_model_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"mine.json .*{cause}"):
        cvvdp.jod(*PAIR, version=written(tmp_path / "mine.json", **changes))


@pytest.mark.parametrize("version", ["0.6.0", "", 0.6, None, __file__])
def test_an_unknown_version_is_refused(version):
    with pytest.raises(InputError, match=r"^version"):
        cvvdp.jod(*PAIR, version=version)
