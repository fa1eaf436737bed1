"""`--frame` and `--power=auto`, for images, folders and video."""

import csv
import os
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.cli import report
from lowpowar_jax._src.formats import images
from lowpowar_jax._src.light import notes
from tests import truth
from tests.cli.test_video import FRAMES, decoded, logged

PHOTO = lp.sample_image()[::8, ::8]
LCOS = lp.display.PRESETS["lcos_600"]


def milliwatts(display, frame, brightness):
    if display == "green_microled":
        return 95 * brightness * frame.mean() / 15
    if display == "lcos_600":
        return 574.3 * brightness * truth.light(frame).max()
    return brightness * truth.milliwatts(frame)


def original_mw(display, image):
    if display == "green_microled":
        light = truth.light(image)
        return 95 * np.maximum(light @ truth.REC709, light @ [-1, 1, -1]).mean()
    return milliwatts(display, image, 1)


@pytest.fixture(autouse=True)
def inputs(lowpowar):
    lp.write_image("a.png", PHOTO)
    clips.write(Path("in.mkv"), FRAMES)


@pytest.mark.parametrize("display", ["paper", "lcos_600", "green_microled"])
@pytest.mark.parametrize(("depth", "suffix"), [(8, "png"), (8, "jpg"), (16, "png"), (16, "bmp")])
def test_an_images_frame_meets_the_budget_at_its_brightness(lowpowar, display, depth, suffix):
    image = PHOTO if depth == 8 else np.uint16(PHOTO // 2 * 257.0 + 130)  # This rounds up.
    lp.write_image("a.png", image)
    flags = f"--display={display}", "--power=0.3", "--method=uniform", "--json"
    (record,) = lowpowar("map", "a.png", f"--output=o.{suffix}", "--frame=f.png", *flags).records
    is_green = display == "green_microled"
    frame = np.asarray(Image.open("f.png")) if is_green else images.read("f.png")
    assert frame.shape == PHOTO.shape[: 3 - is_green] and record["frame"] == "f.png"
    used_mw, budget_mw = (
        milliwatts(display, frame, record["brightness"]),
        0.3 * original_mw(display, image),
    )
    assert 0.98 * budget_mw < used_mw <= budget_mw
    assert original_mw(display, images.read(f"o.{suffix}")) <= budget_mw
    if display != "paper":
        assert record["dynamic_mw"] == pytest.approx(used_mw, rel=2e-4)


def test_auto_at_night_is_reported_in_small_figures_and_previewed_without_bands(lowpowar):
    command = "map", "a.png", "--output=o.png", "--display=lcos_600", "--power=auto"
    assert "--frame writes" in lowpowar(*command, "--background_nits=0.5").err
    run = lowpowar(*command, "--background_nits=0.5", "--frame=f.png", "--preview=p.png")
    result = lp.tone_map(PHOTO, "auto", background_nits=0.5, display=LCOS)
    np.testing.assert_array_equal(images.read("f.png"), result.frame)
    assert "note" not in run.err and f"brightness {result.brightness:.5g}" in run.err
    assert f"{100 * result.power:.3g}% of" in run.err and f"{result.total_mw:.2f} mW" in run.err
    assert len(np.unique(images.read("p.png")[24 : 24 + 64, 2 * 268 :])) > 100


def test_auto_takes_a_reference_and_a_ceiling_and_a_name(lowpowar):
    command = "map", "a.png", "--output=o.png", "--display=lcos_600", "--ratio=100", "--json"
    auto, fixed = lowpowar(*command, "--power=Auto,5%", "--reference_ratio=3:1").records
    assert auto["power"] == pytest.approx(float(lp.display.auto_power(50, LCOS, 3)), rel=1e-3)
    assert (auto["output"], fixed["output"]) == ("o_auto.png", "o_5.png")
    assert 19.9 < lowpowar(*command, "--power=auto", "--power_mw=20").records[0]["total_mw"] <= 20


@pytest.mark.parametrize(("nits", "note"), [(900, "even full power"), (0.5, "may band")])
def test_a_note_is_said_once_for_many_files(lowpowar, nits, note):
    lp.write_image("b.png", PHOTO)
    flags = "--power=auto", "--reference_ratio=1", f"--background_nits={nits}", "--method=uniform"
    for files in (["a.png", "b.png"], ["in.mkv"]):
        run = lowpowar("map", *files, "--output=out/", *flags)
        assert run.status == 0 and run.err.count(note) == 1
        notes.once.cache_clear()


@pytest.mark.parametrize("display", ["lcos_600", "green_microled"])
def test_a_clips_frames_follow_a_log_within_the_budget(lowpowar, display):
    clips.write(Path("in.mkv"), FRAMES, rate=2)
    Path("light.csv").write_text("seconds,nits\n0,0.5\n.5,0\n1,NaN\n2,0.6\n2.1,50\n4.5,50\n5,0\n")
    flags = f"--display={display}", "--power=auto", "--background=light.csv", "--method=uniform"
    files = "--output=o.mkv", "--frame=f.mkv", "--power_log=p.csv", "--preview=v.mkv"
    assert lowpowar("map", "in.mkv", *flags, *files).status == 0
    pairs = zip(decoded("f.mkv"), logged("p.csv", "brightness"), strict=True)
    used = np.array([milliwatts(display, *pair) for pair in pairs])
    shares = lp.display.auto_power(logged("p.csv", "background_nits"), display)
    budget = np.asarray(shares) * [original_mw(display, frame) for frame in FRAMES]
    assert np.all(used <= budget) and np.median(used / budget) > 0.98
    np.testing.assert_allclose(logged("p.csv", "dynamic_mw"), used, rtol=2e-4)
    stored = [original_mw(display, frame) for frame in decoded("o.mkv")]
    np.testing.assert_allclose(logged("p.csv", "file_mw"), stored, rtol=2e-4)
    assert np.ptp(shares[:5]) == 0 and np.diff(shares).min() >= 0 and shares[-1] > 8 * shares[0]
    assert len(decoded("v.mkv")) == len(FRAMES)
    with open("p.csv") as file:
        released = "frame seconds background_nits original_mw budget_mw dynamic_mw file_mw total_mw"
        assert next(csv.reader(file))[:8] == released.split()


def test_a_folder_gets_frames_and_each_clip_its_brightness(lowpowar):
    lp.write_image("in/a.png", PHOTO)
    for name in ("in/b.mkv", "in/b.mp4"):
        clips.write(Path(name), FRAMES[:2])
    flags = "--display=lcos_600", "--power=auto", "--method=uniform"
    for _ in range(2):  # The second run must not take the frames for inputs.
        assert lowpowar("map", "in", "--output=out", "--frame=in/sent", *flags).status == 0
    clip_files = [f"b{kind}_frame.{suffix}" for kind in ("", "_mp4") for suffix in ("csv", "mkv")]
    assert sorted(os.listdir("in/sent")) == ["a_frame.png", *clip_files]
    assert 0 < logged("in/sent/b_frame.csv", "brightness")[0] < 0.4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.png --output=o.png --frame=f.jpg", "end it in .png"),
        ("in.mkv --output=o.mp4 --frame=f.mp4", "end it in .mkv"),
        ("a.png --output=o.png --frame=a.png", "would replace the input"),
        ("a.png --output=o.png --frame=o.png", "two outputs"),
        ("a.png in.mkv --output=out --frame=f.png", "must be a folder"),
        ("in.mkv --output=o.mkv --frame=light.mkv --background=light.csv", "would replace the in"),
        ("a.png --output=o.png --reference_ratio=5", "only for --power=auto"),
        ("a.png --output=o.png --power=auto --reference_ratio=0", "--reference_ratio=0"),
        ("a.png --output=o.png --power=automatic", "or be auto"),
    ],
)
def test_bad_flags_give_one_line_and_write_nothing(lowpowar, arguments, cause):
    Path("light.csv").write_text("seconds,nits\n0,10\n")
    before = set(os.listdir())
    run = lowpowar("map", *arguments.split(), "--display=lcos_600")
    assert run.status and cause in run.err and run.err.count("\n") == 1
    assert set(os.listdir()) == before


def test_figures_keep_their_digits():
    printed = [report.milliwatts(x) for x in (0, 0.04321, 2.7, 9.996, 99.4, 1234.6)]
    assert printed == ["0 mW", "0.0432 mW", "2.70 mW", "10.0 mW", "99.4 mW", "1235 mW"]
    assert [report.percent(x) for x in (0.00018, 0.19996, 1)] == ["0.018%", "20%", "100%"]
