import json
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.cli import options


def test_every_preset_is_listed_with_its_sources(lowpowar):
    printed = lowpowar("displays").out
    for name in lp.display.PRESETS:
        assert f"{name}\n" in printed and name in options.describe("map")
    assert printed.count("Optics:") == printed.count("Power:") == len(lp.display.PRESETS)
    Path("mine.json").write_text('{"peak_nits": 900}')
    assert "VR headset" in lowpowar("displays", "mine.json").out


def test_borrowed_milliwatts_are_marked_for_an_image(lowpowar):
    Image.new("RGB", (16, 16), "grey").save("in.png")
    command = "map", "in.png", "--output=o.png", "--method=uniform"
    assert "another device" not in lowpowar(*command, "--preview=own.png").err
    assert "power_caveat" not in lowpowar(*command, "--json").records[0]
    command += ("--display=monocular_600",)
    assert "another device" in lowpowar(*command, "--preview=borrowed.png").err
    assert "VR headset" in lowpowar(*command, "--json").records[0]["power_caveat"]
    own, borrowed = (np.asarray(Image.open(f"{name}.png")) for name in ("own", "borrowed"))
    assert borrowed[len(own) :].max() > 200


def test_borrowed_milliwatts_are_marked_for_a_clip(lowpowar):
    pytest.importorskip("av")
    clips.write(Path("in.mkv"), list(clips.pop_up("screen", 12, 96)))
    flags = "--method=uniform", "--display=monocular_600", "--power_log=p.json"
    assert "another device" in lowpowar("map", "in.mkv", "--output=o.mkv", *flags).err
    assert json.loads(Path("p.json").read_text())["frames"][0]["mw_from_another_device"]


def test_borrowed_milliwatts_are_marked_in_the_report(tmp_path):
    images = {"grey": np.full((16, 16, 3), 128, np.uint8)}
    options = {"side": 16, "metrics": ["contrast_error"], "ratios": [30], "powers": [0.2]}
    lp.evaluation.compare(
        methods=["uniform"], images=images, output=tmp_path, display="monocular_600", **options
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "uses mW from another device" in page and "press figures" in page
