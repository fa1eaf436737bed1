"""Files rebuilt from bug reports against other tools. Each holds the twin's six patches."""

from pathlib import Path

import numpy as np
import pytest

from lowpowar_jax._src.formats import images, sensor_log, video
from tests.formats.clips import av, copy, make_clip, read_all, times
from tests.formats.files import CASES, PATCHES, TWIN, assert_twin


@pytest.fixture
def mapped(lowpowar):
    def run(name, output, note=None):
        run = lowpowar("map", CASES / name, f"--output={output}", "--power=1", "--method=uniform")
        assert run.status == 0
        has_note = bool(note) or name.startswith(("pq", "two")) or name.endswith(".exr")
        assert run.err.count("note: ") == has_note and (note or "") in run.err
        return output

    return run


@pytest.mark.parametrize(
    "name",
    [
        "twin.png",
        "pq_icc.png",
        "linear_float.exr",
        "linear_gama.png",
        "dcf_adobe.jpg",
        "two.heic",
        "no_eoi.jpg",
        "render.tga",
        "aces_named.exr",
    ],
)
def test_pictures_give_the_twin(mapped, name):
    assert_twin(images.read(mapped(name, "o.png")), 5)


@pytest.mark.parametrize("name", ["twin.mp4", "pq_prores.mov", "sbs.mkv"])
def test_clips_give_the_twin(mapped, name):
    assert_twin(read_all(mapped(name, "o.mkv"))[-1], 5)
    with av.open("o.mkv") as container:
        layout = container.streams.video[0].metadata.get("stereo_mode")
    assert layout == ("left_right" if name == "sbs.mkv" else None)


def test_blenders_composite_is_read(mapped):
    assert_twin(images.read(mapped("blender_layers.exr", "o.png", "'Composite.Combined'")), 5)


def test_alpha_that_hides_everything_is_named(mapped):
    assert not images.read(mapped("alpha0.png", "o.png", "alpha")).any()


def test_an_interlaced_clip_is_deinterlaced(mapped):
    assert_twin(read_all(mapped("interlaced.mp4", "o.mp4", "interlaced"))[-1], 5)


def test_the_colours_of_two_fields_do_not_mix(mapped):
    frames = read_all(mapped("interlaced_fields.mp4", "o.mp4", "interlaced"))
    for frame in frames:  # The first field holds the twin.
        assert_twin(frame, 5)
        assert_twin(np.roll(frame, 1, 0), 5)


def test_the_third_sound_track_stays_the_default(mapped):
    with av.open(mapped("tracks.mp4", "o.mp4")) as container:
        assert [int(each.disposition) for each in container.streams.audio] == [0, 0, 1]


def test_a_turned_phone_is_fitted_between_black_bars(mapped):
    frames = read_all(mapped("turned.mp4", "o.mkv", "changes its size"))
    assert_twin(frames[0], 5)
    assert np.flatnonzero(frames[-1].any((0, 2))).tolist() == list(range(26, 69))


def test_a_browsers_recording_has_the_rate_of_its_times(lowpowar, tmp_path):
    with video.reading(CASES / "recorder.webm") as clip:
        assert clip.rate == pytest.approx(30, rel=0.05)
        # The same times in a small picture, since scoring the whole takes a minute.
        with video.writing(tmp_path / "small.mp4", clip, width=8, height=6) as small:
            for frame in clip:
                small.write(frame.rgb[::180, ::240], frame)
    copy("small.mp4", "small.mkv")
    for pair in (("small.mkv", "small.mp4"), ("small.mp4", "small.mkv")):
        assert lowpowar("score", *pair, "--json").records[0]["jod"] == pytest.approx(10, abs=1e-3)


def test_the_containers_crop(mapped):
    frames = read_all(mapped("clap.mp4", "o.mp4"))
    assert frames.shape == (10, 64, 32, 3)
    np.testing.assert_allclose(frames[0, 16::32, 16], PATCHES[:, 1].astype(int), atol=5)


def test_a_variable_rate_keeps_its_length(mapped):
    with av.open(mapped("vfr.mp4", "o.mp4")) as container:
        assert container.duration == 3 * av.time_base


def test_ycgco_is_refused_by_name(lowpowar):
    run = lowpowar("map", CASES / "ycgco.mp4", "--output=o.mp4")
    assert run.status == 1 and "YCgCo" in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize(
    "name", ["kilolux", "footcandles", "hobo", "us_time", "midnight", "home_assistant"]
)
def test_light_logs_state_100_nits(name):
    seconds, nits = sensor_log.read(CASES / f"{name}.csv")
    np.testing.assert_allclose(nits, 100, atol=0.02)
    if name not in ("kilolux", "footcandles"):
        np.testing.assert_allclose(seconds, range(4 if name == "midnight" else 5), atol=1e-6)


def test_flags_settle_a_light_log(lowpowar):
    Path("log.csv").write_text("time,A,B\n1/2/25 23:59:59,1,29.186\n2/2/25 0:00:00,1,29.186\n")
    flags = ["--background=log.csv", "--sensor=B", "--sensor_unit=fc", "--sensor_time=dmy"]
    (record,) = lowpowar("map", CASES / "twin.mp4", "--output=o.mkv", "--json", *flags).records
    assert record["background_nits"] == pytest.approx(100, abs=0.01)


def test_a_bare_stream_under_any_name(lowpowar):
    make_clip("in.h264", [TWIN] * 3)
    Path("in.h264").rename("capture.bin")
    run = lowpowar("map", "capture.bin", "--output=o.png", "--method=uniform")
    assert run.status == 1 and "is a bare video stream" in run.err
    run = lowpowar("map", "capture.bin", "--output=o.mp4", "--method=uniform", "--fps=10")
    assert run.status == 0 and [10 * time for time in times("o.mp4")] == [0, 1, 2]


def test_a_pattern_names_the_folders_that_it_passes_over(lowpowar):
    for name in ("set/a.png", "set/valid/b.png"):
        images.write(name, TWIN)
    run = lowpowar("map", "set/*", "--output=out", "--method=uniform")
    assert "1 folders, which the pattern does not enter ('set/valid')" in run.err
    assert "skipped" not in lowpowar("map", "set/**/*", "--output=all", "--method=uniform").err
