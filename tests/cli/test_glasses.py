"""`--dark_mode`, `--size`, `--levels` and `--spread_levels`."""

import os
import struct
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from tests import truth
from tests.cli.test_video import FRAMES, decoded

PAGE = lp.sample_image("page")
GREEN = "--display=green_microled", "--method=uniform", "--json"


@pytest.fixture(autouse=True)
def page(lowpowar):
    lp.write_image("page.png", PAGE)


def test_power_is_a_share_of_the_dark_page_and_is_reported_against_the_original(lowpowar):
    command = "map", "page.png", "--output=o.png", "--dark_mode", "--method=uniform"
    full, half = lowpowar(*command, "--power=1,0.5", "--json").records
    dark = np.asarray(lp.to_dark_mode(PAGE))
    np.testing.assert_array_equal(lp.read_image("o_100.png"), dark)
    assert 0.49 < truth.share(lp.read_image("o_50.png"), dark) <= 0.5
    alone = truth.share(dark, PAGE)
    assert (full["power"], half["dark_mode_power"], half["target"]) == pytest.approx(
        (alone, alone, alone / 2), rel=1e-3
    )
    assert half["power"] == pytest.approx(truth.share(lp.read_image("o_50.png"), PAGE), rel=1e-3)
    assert half["original_total_mw"] == pytest.approx(977.28 + truth.milliwatts(PAGE), abs=0.1)
    assert f"dark mode alone uses {100 * alone:.3g}%" in lowpowar(*command).err


def test_the_budget_holds_for_the_resized_picture(lowpowar):
    lp.write_image("white.png", np.full((30, 20, 3), 255, np.uint8))
    flags = "--output=o.png", "--size=100x60", "--power=0.5", "--method=uniform"
    assert lowpowar("map", "white.png", *flags).status == 0
    fitted = np.zeros((60, 100, 3), np.uint8)
    fitted[:, 30:70] = 255
    np.testing.assert_array_equal(lp.read_image("o.png") > 0, fitted > 0)
    assert 0.49 < truth.share(lp.read_image("o.png"), fitted) <= 0.5


def test_spread_levels_are_multiples_of_17(lowpowar):
    command = "map", "page.png", "--output=o.png", "--dark_mode", "--size=288x144", *GREEN
    lowpowar(*command, "--frame=levels.png")
    lowpowar(*command, "--frame=g2.png", "--spread_levels")
    levels, spread = (np.asarray(Image.open(name)) for name in ("levels.png", "g2.png"))
    assert spread.shape == (144, 288) and len(np.unique(spread)) > 10
    np.testing.assert_array_equal(spread, 17 * levels)


def test_two_levels_make_a_bmp_of_one_bit_in_which_unlit_is_one(lowpowar):
    command = "map", "page.png", "--output=o.png", "--dark_mode", "--size=570x136", "--levels=2"
    lowpowar(*command, *GREEN, "--frame=levels.png")
    (record,) = lowpowar(*command, *GREEN, "--frame=g1.BMP").records
    levels, content = np.asarray(Image.open("levels.png")), Path("g1.BMP").read_bytes()
    assert struct.unpack_from("<iiHH", content, 18) == (570, 136, 1, 1) and content[62] == 255
    np.testing.assert_array_equal(Image.open("g1.BMP").convert("L"), 255 * levels)
    assert record["dynamic_mw"] == pytest.approx(95 * record["brightness"] * levels.mean(), 1e-3)
    assert 0 < record["power"] <= record["target"]


def test_a_clip_is_turned_resized_and_spread(lowpowar):
    clips.write(Path("in.mkv"), [np.roll(PAGE, -7 * index, 0) for index in range(4)])
    height, width, _ = FRAMES[0].shape
    flags = "--dark_mode", f"--size={width}x{height}", "--frame=f.mkv", "--spread_levels"
    (record,) = lowpowar("map", "in.mkv", "--output=o.mkv", *flags, *GREEN).records
    frames = np.array(decoded("f.mkv"))
    assert frames.shape == (4, height, width, 3) and frames.max() > 200 and not np.any(frames % 17)
    assert not frames[:, :, :3].any() and 0.03 < record["dark_mode_power"] < 0.12


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--levels=2", "--levels needs a --display with levels"),
        ("--spread_levels --frame=f.png", "--spread_levels needs a --display with levels"),
        ("--display=green_microled --spread_levels", "--frame, which is missing"),
        ("--display=green_microled --levels=1", "from 2 to 256"),
        ("--display=green_microled --frame=f.bmp", "--levels=2"),
        ("--size=288", "WIDTHxHEIGHT"),
    ],
)
def test_bad_flags_give_one_line_and_write_nothing(lowpowar, flags, cause):
    run = lowpowar("map", "page.png", "--output=o.png", *flags.split())
    assert run.status and cause in run.err and run.err.count("\n") == 1
    assert os.listdir() == ["page.png"]
