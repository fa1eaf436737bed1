from pathlib import Path

import jax
import numpy as np
import pytest

from lowpowar_jax import InputError, cvvdp
from lowpowar_jax._src.metrics import cvvdp_video
from tests.data.make_cvvdp_reference import thin
from tests.data.make_cvvdp_video_reference import CASES, WITH_GRADIENT, make_clips

STORED = np.load(Path(__file__).parents[1] / "data" / "cvvdp_video_reference.npz")
jod_and_gradient = jax.value_and_grad(cvvdp.video_jod)


@pytest.mark.parametrize("index", range(len(CASES)), ids=[str(case) for case in CASES])
def test_score_matches_the_reference_package(index):
    _, rate, _, _, pixels_per_degree, *_ = case = CASES[index]
    jod = cvvdp.video_jod(
        *make_clips(*case), frames_per_second=rate, pixels_per_degree=pixels_per_degree
    )
    assert abs(jod - STORED[f"jod_{index}"]) < 1e-4


@pytest.mark.parametrize("index", WITH_GRADIENT)
def test_gradient_matches_the_reference_package(index):
    case = CASES[index]
    ours = thin(jod_and_gradient(*make_clips(*case), case[1], case[4])[1])
    theirs = STORED[f"gradient_{index}"]
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


def test_gradients_are_finite_on_degenerate_clips():
    case = CASES[WITH_GRADIENT[0]]
    moving = make_clips(*case)[1]
    clips = [0 * moving, 0 * moving + 100, moving]
    for test in clips:
        for reference in clips:
            jod, gradient = jod_and_gradient(test, reference, case[1], case[4])
            assert np.isfinite(jod) and np.isfinite(gradient).all()
            if test is reference:
                assert jod == pytest.approx(10, abs=1e-5)


def test_vmap_under_jit_scores_each_clip_alone():
    test, reference = make_clips(*CASES[9])
    batched = jax.jit(jax.vmap(lambda clip: cvvdp.video_jod(clip, reference, 30, 42.0)))
    np.testing.assert_allclose(batched(np.stack([test, reference])), [STORED["jod_9"], 10], 1e-5)


def test_a_stream_gets_the_same_score_in_flat_memory():
    live = []

    def pairs():
        for pair in zip(*make_clips(*CASES[6]), strict=True):
            live.append(sum(array.nbytes for array in jax.live_arrays()))
            yield jax.device_put(pair)

    jod = cvvdp_video.streamed_jod(pairs(), CASES[6][1], CASES[6][4])
    assert abs(jod - STORED["jod_6"]) < 1e-4
    assert live[-1] <= live[5]


@pytest.mark.parametrize(
    ("shapes", "rate", "message"),
    [
        ([(4, 4, 3)] * 2, 30, r"\(frames, height, width, 3\)"),
        ([(0, 4, 4, 3)] * 2, 30, r"\(frames, height, width, 3\)"),
        ([(2, 4, 4, 3), (3, 4, 4, 3)], 30, r"test has shape \(2, 4, 4, 3\)"),
        *(([(2, 4, 4, 3)] * 2, rate, "frames_per_second") for rate in (0, -1, np.nan, np.inf)),
    ],
)
def test_bad_arguments_are_named(shapes, rate, message):
    with pytest.raises(InputError, match=message):
        cvvdp.video_jod(*map(np.ones, shapes), rate)
