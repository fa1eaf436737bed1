import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.cli import options
from lowpowar_jax._src.formats import images
from lowpowar_jax._src.render import renderer
from tests import truth

PHOTO = lp.sample_image()[::8, ::8]


def save(path, image=PHOTO):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(images.encode(image, Path(path).suffix))


def files(folder="."):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def test_one_file_with_a_report_and_a_preview(lowpowar):
    save("写真 1.PNG")
    run = lowpowar(
        "map",
        "写真 1.PNG",
        "--output=o.png",
        "--power=30%",
        "--ratio=10:1",
        "--json",
        "--preview=p.png",
    )
    (record,) = run.records
    assert run.status == 0 and record["background_nits"] == pytest.approx(36)
    np.testing.assert_array_equal(images.read("o.png"), lp.tone_map(PHOTO, 0.3, ratio=10).image)
    assert record["power"] == pytest.approx(truth.share(images.read("o.png"), PHOTO), rel=1e-4)
    assert Image.open("p.png").width > 3 * 64


def test_several_powers_get_a_file_each(lowpowar):
    save("a.png")
    assert lowpowar("map", "a.png", "--output=o.png", "--power=0.2,62.5%").status == 0
    assert files() == ["a.png", "o_20.png", "o_62.5.png"]
    assert 0.61 < truth.share(images.read("o_62.5.png"), PHOTO) <= 0.625


def test_a_scene_is_scaled_to_the_ratio(lowpowar):
    save("a.png")
    save("scene.png", PHOTO[:20] // 2)
    arguments = ["map", "a.png", "--output=o.png", "--background=scene.png", "--json"]
    assert lowpowar(*arguments, "--ratio=4", "--preview=p.png").records[0][
        "background_nits"
    ] == pytest.approx(90)
    own = 360 * truth.light(PHOTO[:20] // 2).mean((0, 1)) @ truth.REC709
    assert lowpowar(*arguments).records[0]["background_nits"] == pytest.approx(own, rel=1e-4)


@pytest.mark.parametrize("suffix", [".jpg", ".avif", ".webp", ".bmp"])
@pytest.mark.parametrize("power", [0.02, 0.5, 1.0])
def test_any_format_meets_the_budget_when_read_back(lowpowar, suffix, power):
    noise = (65535 * (np.random.default_rng(0).random((40, 40, 3)) < 0.05)).astype(np.uint16)
    save("a.png", np.maximum(noise, 200))
    assert lowpowar("map", "a.png", f"--output=o{suffix}", f"--power={power}").status == 0
    assert 0.9 * power < truth.share(images.read(f"o{suffix}"), images.read("a.png")) <= power


def test_sixteen_bits_stay_sixteen(lowpowar):
    save("a.png", PHOTO.astype(np.uint16) * 250)
    lowpowar("map", "a.png", "--output=o.png")
    assert len(np.unique(images.read("o.png"))) > 256


def test_a_folder_run_skips_clutter_and_goes_past_a_broken_file(lowpowar):
    for name in ("a.jpg", "a.png", "a_jpg.png", "sub/b.webp", ".hidden.png", ".cache/c.png"):
        save(f"in/{name}")
    Path("in/notes.txt").write_text("no image")
    Path("in/0.png").write_bytes(Path("in/a.png").read_bytes()[:200])
    for _ in range(2):
        run = lowpowar("map", "in", "--output=in/out")
        assert run.status == 1 and "in/0.png" in run.err and "1 of 5 files failed" in run.err
        assert files("in/out") == ["a_jpg.png", "a_jpg_2.png", "a_png.png", "sub/b.png"]
        assert "2 hidden ('.cache', '.hidden.png'); 1 of no known image type" in run.err


@pytest.mark.parametrize(
    ("flag", "note"),
    [("--power=1e-9", "is black"), ("--power=1e-60", "is black"), ("--power_mw=977.5", "nearly")],
)
def test_a_black_result_is_remarked(lowpowar, flag, note):
    save("a.png")
    save("black.png", 0 * PHOTO)
    run = lowpowar("map", "a.png", "--output=o.png", flag)
    assert run.status == 0 and "note: o.png: is " in run.err and note in run.err
    assert "note" not in lowpowar("map", "black.png", "--output=o.png", flag).err


def test_a_lossless_file_is_not_measured_again(lowpowar, monkeypatch):
    save("a.png")
    monkeypatch.delattr(renderer, "dynamic_mw")
    (record,) = lowpowar("map", "a.png", "--output=o.png", "--json").records
    assert record["dynamic_mw"] == pytest.approx(truth.milliwatts(images.read("o.png")), rel=1e-4)
    assert record["original_total_mw"] == pytest.approx(977.28 + truth.milliwatts(PHOTO), abs=0.02)


def test_a_pattern_is_expanded(lowpowar):
    for name in ("a.png", "b.png", "c.jpg"):
        save(name)
    assert lowpowar("map", "*.png", "--output=out").status == 0
    assert files("out") == ["a.png", "b.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("map a.png --output=a.png", "would replace the input"),
        ("map a.png --output=link.png", "would replace the input"),
        ("map . --output=.", "would replace the input"),
        ("map a.png --output=o.png --preview=a.png", "would replace the input"),
        ("map a.png --output=o.png --preview=o.png", "two outputs"),
        ("map a.png --output=small.png --background=small.png", "would replace the input"),
        ("map a.png small.png --output=o.png", "must be a folder"),
        ("map a.png", "--output is missing"),
        ("map --output=o.png", "nothing to map"),
        ("map gone.png --output=o.png", "gone.png: no such file"),
        ("map broken.png --output=o.png", "broken.png"),
        ("map a.png --output=o.xyz", "--output=o.xyz"),
        ("map a.png --output=a.png/o.png", "cannot write"),
        ("map a.png --output=o.png --power=20", "--power=20"),
        ("map a.png --output=o.png --power=nan", "--power=nan"),
        ("map a.png --output=o.png --ratio=0", "--ratio=0"),
        ("map a.png --output=o.png --ratio=1e-30", "--ratio must be at least 3.6e-07"),
        ("map a.png --output=o.png --fps=24", "--fps is for numbered frames"),
        ("map a%d.png --output=o.mkv --fps=1/0", "--fps=1/0"),
        ("map a%d.png --output=o.mkv", "a%d.png: no file has this name"),
        ("map a.png --output=o.png --ratio=3 --background_nits=4", "not both"),
        ("map a.png --output=o.png --power_mw=10", "--power_mw"),
        ("map a.png --output=o.png --method=best", "--method"),
        ("map a.png --output=o.png --weights=broken.png", "broken.png: damaged"),
        ("map a.png --output=o.png --display=gone.json", "gone.json"),
        ("map a.png --output=o.png --powr=0.2", "Did you mean: power"),
        ("score a.png small.png", "64x64"),
        ("score a.png", "two files"),
        ("score a.png a.png --heat_map=a.png", "would replace the input"),
        ("dim a.png", "unknown command"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(lowpowar, arguments, message):
    save("a.png")
    save("small.png", PHOTO[:9])
    os.symlink("a.png", "link.png")
    Path("broken.png").write_bytes(b"not a picture")
    before = {name: Path(name).read_bytes() for name in files()}
    run = lowpowar(*arguments.split())
    assert run.status != 0 and run.out == ""
    assert message in run.err and run.err.count("\n") == 1
    assert {name: Path(name).read_bytes() for name in files()} == before


@pytest.mark.parametrize("problem", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interruption_leaves_the_old_output(lowpowar, monkeypatch, problem):
    save("a.png")
    Path("o.png").write_text("old")

    def write_half(path, content):
        with open(path, "wb") as file:
            file.write(content[:50])
        raise problem

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert lowpowar("map", "a.png", "--output=o.png").status != 0
    assert files() == ["a.png", "o.png"] and Path("o.png").read_text() == "old"


def test_demo_needs_no_arguments(lowpowar):
    assert lowpowar("demo").status == 0
    assert files("lowpowar_demo") == [
        "cat.png",
        "cat_preview.png",
        "photo.png",
        "photo_preview.png",
        "screen.png",
        "screen_preview.png",
    ]


def test_a_png_is_mapped_without_the_libraries_of_other_formats(tmp_path):
    save(tmp_path / "a.png")
    command = [sys.executable, "-X", "importtime", "-m", "lowpowar_jax", "map", tmp_path / "a.png"]
    run = subprocess.run(
        [*command, f"--output={tmp_path}/o.png"], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "imagecodecs" in imported
    assert not imported & {
        "av",
        "imageio",
        "OpenEXR",
        "PIL",
        "tifffile",
        "tqdm",
        "lowpowar_jax._src.video",
    }


def test_help_does_not_load_jax():
    command = [sys.executable, "-X", "importtime", "-m", "lowpowar_jax", "map", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    flag_count = len(options.COMMANDS["map"][1].split())
    assert "--power=0.2" in run.stdout and len(run.stdout.splitlines()) <= flag_count + 6
    assert "absl" in run.stderr and "jaxlib" not in run.stderr
