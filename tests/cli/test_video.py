import csv
import json
import os
import sys
from fractions import Fraction
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.formats import video
from tests import scripts, truth
from tests.formats.clips import make_clip, times

# The size that the tests of `video.update` use, so that they share compiled programs.
FRAMES = list(clips.pop_up("screen", 12, 96))


@pytest.fixture(autouse=True)
def clip(lowpowar):
    clips.write(Path("in.mkv"), FRAMES)


def decoded(path):
    with video.reading(path) as frames:
        return [frame.rgb for frame in frames]


def powers(frames):
    return np.array([truth.milliwatts(frame) for frame in frames])


def logged(path, column):
    with open(path) as file:
        return np.array([float(row[column]) for row in csv.DictReader(file)])


def flat(code):
    return np.full((16, 16, 3), code, np.uint8)


def test_lossless_files_meet_each_power_and_are_logged(lowpowar):
    run = lowpowar(
        "map", "in.mkv", "--output=o.mkv", "--power=20%,60%", "--power_log=p.csv", "--json"
    )
    assert run.status == 0
    for record, percent in zip(run.records, (20, 60), strict=True):
        used, budget = powers(decoded(f"o_{percent}.mkv")), percent / 100 * powers(FRAMES)
        assert np.all(used <= budget) and np.all(used > 0.85 * budget)
        np.testing.assert_allclose(logged(f"p_{percent}.csv", "dynamic_mw"), used, rtol=1e-4)
        np.testing.assert_allclose(logged(f"p_{percent}.csv", "budget_mw"), budget, rtol=1e-4)
        assert (record["frames"], record["file_frames_over"]) == (12, 0)
        assert Image.open(record["power_plot"]).format == "PNG"


def test_a_cap_holds_and_a_lossy_file_is_measured(lowpowar):
    flags = ["--power_mw=1000", "--method=uniform", "--power_log=p.json", "--json"]
    (record,) = lowpowar("map", "in.mkv", "--output=o.mp4", *flags).records
    rows, stored = json.loads(Path("p.json").read_text())["frames"], powers(decoded("o.mp4"))
    assert 999 < record["peak_total_mw"] == max(row["total_mw"] for row in rows) <= 1000
    np.testing.assert_allclose([row["file_mw"] for row in rows], stored, rtol=1e-4)
    excess = max(stored.max() / (1000 - 977.2813229) - 1, 0)
    assert record["file_excess"] == pytest.approx(excess, abs=1e-4)
    released = json.loads(
        (Path(__file__).parents[1] / "data/formats_v1/power_log.json").read_text()
    )
    assert released["frames"][0].keys() <= rows[0].keys()


def test_a_background_clip_is_averaged_scaled_and_matched_by_time(lowpowar):
    codes = np.arange(40) * 5 + 30
    clips.write(Path("world.mkv"), map(flat, codes), rate=150)
    flags = ["--background=world.mkv", "--ratio=10", "--power_log=p.csv", "--preview=v.mkv"]
    assert lowpowar("map", "in.mkv", "--output=o.mkv", *flags).status == 0
    light = truth.light(codes.astype(np.uint8))
    newest = np.minimum(5 * np.arange(12), 39)
    expected = [36 * light[max(i - 29, 0) : i + 1].mean() / light.mean() for i in newest]
    np.testing.assert_allclose(logged("p.csv", "background_nits"), expected, rtol=1e-3)
    preview = decoded("v.mkv")
    assert len(preview) == 12 and preview[0].shape[1] > 2 * 96
    assert preview[-1][-4, 1, 0] > preview[0][-4, 1, 0] + 20


def test_a_sensor_log_is_interpolated_and_held(lowpowar):
    Path("light.csv").write_text("seconds,nits\n0.1,10\n0.2,40\n")
    lowpowar("map", "in.mkv", "--output=o.mkv", "--background=light.csv", "--power_log=p.csv")
    expected = [10] * 4 + [20, 30] + [40] * 6
    np.testing.assert_allclose(logged("p.csv", "background_nits"), expected, atol=0.2)


def test_a_background_image_serves_a_video(lowpowar):
    Image.fromarray(flat(128)).save("world.png")
    flags = ["--background=world.png", "--preview=v.mp4", "--json"]
    (record,) = lowpowar("map", "in.mkv", "--output=o.mkv", *flags).records
    assert record["background_nits"] == pytest.approx(360 * truth.light(np.uint8(128)), rel=1e-3)
    assert len(decoded("v.mp4")) == 12


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method=optimize", "--method=optimize maps only images"),
        ("--power_log=p.txt", ".csv or .json"),
        ("--power_log=light.csv --background=light.csv", "would replace the input"),
        ("--power_log=world.json --background=world.png", "would replace the input"),
        ("--background=light.csv --ratio=30", "drop --ratio"),
        ("--background=black.mkv --ratio=30", "black.mkv: is black"),
        ("--background=none.mp4", "none.mp4"),
        ("--preview=o.mkv", "two outputs"),
        ("--preview=light.csv/v.mkv", "cannot write"),
    ],
)
def test_bad_flags_give_one_line_and_write_nothing(lowpowar, flags, cause):
    Path("light.csv").write_text("seconds,nits\n0,10\n")
    Image.fromarray(flat(128)).save("world.png")
    clips.write(Path("black.mkv"), [flat(0)])
    before = set(os.listdir())
    run = lowpowar("map", "in.mkv", "--output=o.mkv", *flags.split())
    assert run.status == 1 and cause in run.err and run.err.count("\n") == 1
    assert set(os.listdir()) == before


@pytest.mark.parametrize(("layout", "axis"), [("left_right", 1), ("top_bottom", 0)])
def test_both_eyes_get_one_curve(lowpowar, layout, axis):
    eye = FRAMES[0].take(range(0, FRAMES[0].shape[axis], 2), axis)
    other = eye.copy()
    other[:12, :12] = 255  # Something bright that only one eye sees.
    frames = [np.concatenate([eye, other], axis)] * 2
    make_clip("3d.mkv", frames, codec="ffv1", pix_fmt="bgr0", metadata={"stereo_mode": layout})
    assert lowpowar("map", "3d.mkv", "--output=o.mkv", "--power=0.5").status == 0
    for frame in decoded("o.mkv"):
        first, second = np.split(frame.astype(int), 2, axis)
        assert np.abs(first - second)[12:].max() <= 1
        assert 0.45 < truth.share(frame, frames[0]) <= 0.5


def test_numbered_frames_have_a_rate_and_are_protected(lowpowar):
    for number, frame in enumerate(FRAMES[:3], 1):
        Image.fromarray(frame).save(f"f_{number:04}.png")
    run = lowpowar("map", "f_%04d.png", "--output=out/", "--fps=24000/1001")
    assert run.status == 0 and times("out/f.mp4") == [Fraction(1001 * n, 24000) for n in range(3)]
    run = lowpowar("map", "f_%04d.png", "--output=o.mkv", "--power_log=f_0002.csv")
    assert "would replace the input f_0002.png" in run.err


def test_a_folders_clips_are_mapped_or_counted(lowpowar):
    os.mkdir("in")
    first, second = (Image.fromarray(frame) for frame in FRAMES[::6])
    first.save("in/a.gif", save_all=True, append_images=[second])
    first.save("in/b.ppm")
    make_clip("in/c.ts", FRAMES[:2])
    Path("in/code.ts").write_text("let x = 1;")
    run = lowpowar("map", "in", "--output=all")
    assert run.status == 0 and sorted(os.listdir("all")) == ["a.mp4", "b.png", "c.mp4"]
    assert "note: in: skipped 1 of 4 files: 1 of no known image type ('code.ts')" in run.err
    run = lowpowar("map", "in", "--output=stills", "--method=pcsr", "--power=1")
    assert os.listdir("stills") == ["b.png"] and "2 video, which --method=pcsr" in run.err
    assert "for the clip a.gif" in lowpowar("map", "in/a.gif", "--output=o.png").err


def test_an_image_refuses_a_changing_background(lowpowar):
    Image.fromarray(flat(128)).save("a.png")
    assert "is for video" in lowpowar("map", "a.png", "--output=o.png", "--background=in.mkv").err


def test_a_missing_matplotlib_is_found_before_the_work(lowpowar, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    run = lowpowar("map", "in.mkv", "--output=o.mkv", "--power_log=p.csv")
    assert "pip install matplotlib" in run.err and os.listdir() == ["in.mkv"]


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "Full"), 1)]
)
def test_a_failure_in_the_encoder_leaves_no_file(lowpowar, monkeypatch, failure, status):
    from lowpowar_jax._src.formats.video.writer import Writer

    write = Writer.write

    def fail_later(self, rgb, frame):
        if frame.seconds > 0.3:
            raise failure
        write(self, rgb, frame)

    monkeypatch.setattr(Writer, "write", fail_later)
    assert lowpowar("map", "in.mkv", "--output=o.mp4").status == status
    assert os.listdir() == ["in.mkv"]


def test_the_benchmark_prints_its_tables():
    assert "is not a folder" in scripts.run("benchmark_video", "--clips=in.mkv", status=1).stderr
    report = scripts.call("benchmark_video", "--quick", "--clips=.").stdout
    assert report.count("| --- | --- |\n") == 4 and "| in.mkv | 11 of 11 | 1 (0) |" in report
