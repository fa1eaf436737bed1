from fractions import Fraction
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.formats import images
from tests import truth

FRAMES = np.random.default_rng(0).integers(0, 256, (12, 6, 8, 3), np.uint8)
FLICKERING = FRAMES // np.resize(np.uint8([2, 3]), (12, 1, 1, 1))


def nits(pixels):
    return 0.18 + 359.82 * truth.light(pixels)


def test_the_background_is_added_to_the_test_image_alone(lowpowar):
    Image.fromarray(FRAMES[0]).save("a.png")
    Image.fromarray(FLICKERING[0]).save("b.png")
    (record,) = lowpowar(
        "score", "b.png", "a.png", "--ratio=30", "--json", "--heat_map=h.png"
    ).records
    pair = nits(FLICKERING[0]) + 12, nits(FRAMES[0])
    assert record["jod"] == pytest.approx(float(lp.cvvdp.jod(*pair)), abs=1e-4)
    red = np.interp(lp.cvvdp.heat_map(*pair), [0, 0.5, 1, 2, 4], [0, 60, 190, 250, 255])
    assert np.ptp(red) > 10
    np.testing.assert_allclose(images.read("h.png")[..., 0], red, atol=1)


@pytest.mark.parametrize("count", [1, 12])
def test_clips_score_as_their_arrays_do(lowpowar, count):
    test, reference = FLICKERING[:count], FRAMES[:count]
    clips.write(Path("b.mkv"), test)
    clips.write(Path("a.mkv"), reference)
    (record,) = lowpowar("score", "b.mkv", "a.mkv", "--ratio=30", "--json").records
    expected = lp.cvvdp.video_jod(nits(test) + 12, nits(reference), frames_per_second=30)
    assert record["jod"] == pytest.approx(float(expected), abs=1e-4)
    used, full = truth.light(np.stack([test, reference])).sum((1, 2, 3)) @ [231.54, 245.68, 530.76]
    assert record["power"] == pytest.approx(used / full, rel=1e-4)


def test_a_frame_counts_for_as_long_as_it_is_shown(lowpowar):
    for name, frames, last_ms in (("a", FRAMES, 120), ("b", FLICKERING, 120), ("c", FRAMES, 80)):
        first, *others = map(Image.fromarray, frames[:5])
        times = [40, 40, last_ms, 40, 40]
        first.save(
            f"{name}.webp", append_images=others, save_all=True, duration=times, lossless=True
        )
    shown = [0, 1, 2, 2, 2, 3, 4]
    expected = lp.cvvdp.video_jod(nits(FLICKERING[shown]), nits(FRAMES[shown]), 25)
    (record,) = lowpowar("score", "b.webp", "a.webp", "--json").records
    assert record["jod"] == pytest.approx(float(expected), abs=1e-4)
    assert_refused(lowpowar("score", "c.webp", "a.webp"), "frame 4 at 0.160 s, but a.webp at 0.200")


@pytest.mark.parametrize(
    ("frames", "rate", "message"),
    [
        (FRAMES[:, :4], 30, "b.mkv is 8x4, but a.mkv is 8x6"),
        (FRAMES[:11], 30, "b.mkv ends after frame 11, but a.mkv is longer"),
        ([*FRAMES, FRAMES[0]], 30, "a.mkv ends after frame 12, but b.mkv is longer"),
        (FRAMES, Fraction(30000, 1001), "b.mkv is 29.97 frames a second, but a.mkv is 30"),
        (FRAMES[::2], 15, "b.mkv is 15 frames a second, but a.mkv is 30"),
    ],
    ids=["size", "shorter", "longer", "close rate", "half rate"],
)
def test_clips_that_do_not_match_get_one_line(lowpowar, frames, rate, message):
    clips.write(Path("a.mkv"), FRAMES)
    clips.write(Path("b.mkv"), frames, rate)
    assert_refused(lowpowar("score", "b.mkv", "a.mkv"), message)


def test_what_cannot_be_scored_gets_one_line(lowpowar):
    clips.write(Path("a.mkv"), FRAMES)
    clips.write(Path("fast.mkv"), np.zeros((1, 1440, 2560, 3), np.uint8), 240)
    Image.fromarray(FRAMES[0]).save("a.png")
    Image.new("L", (65_536, 128)).save("wide.png")
    for arguments, message in {
        ("a.png", "a.mkv"): "a.mkv is a clip, but a.png is not",
        ("a.mkv", "a.mkv", "--heat_map=h.png"): "--heat_map is for images",
        ("fast.mkv", "fast.mkv"): "needs 6.2 GB to score, over the limit of 6",
        ("wide.png", "wide.png"): "at most 65,535 pixels a side",
        ("a.mkv", "absent.mkv"): "absent.mkv",
    }.items():
        assert_refused(lowpowar("score", *arguments), message)


def assert_refused(outcome, message):
    assert outcome.status == 1 and not outcome.out
    assert message in outcome.err and outcome.err.count("\n") == 1


def test_images_and_clips_are_scored_by_the_version_that_is_asked_for(lowpowar):
    for name, frames in (("a", FRAMES), ("b", FLICKERING)):
        Image.fromarray(frames[0]).save(f"{name}.png")
        clips.write(Path(f"{name}.mkv"), frames)
    version, pair = "0.6.0-dev", (nits(FLICKERING), nits(FRAMES))
    for suffix, expected in {
        "png": lp.cvvdp.jod(pair[0][0], pair[1][0], version=version),
        "mkv": lp.cvvdp.video_jod(*pair, 30, version=version),
    }.items():
        names = f"b.{suffix}", f"a.{suffix}"
        (record,) = lowpowar("score", *names, f"--metric_version={version}", "--json").records
        assert record["jod"] == pytest.approx(float(expected), abs=1e-4)
    assert_refused(lowpowar("score", *names, "--metric_version=0.6"), "--metric_version: 0.6 is")
