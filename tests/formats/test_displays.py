import itertools
import json
import re
from pathlib import Path

import pytest

import lowpowar_jax as lp
from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError
from lowpowar_jax.display import PRESETS, BacklitPower, Display, OledPower


def test_version_1_still_loads():
    assert displays.load(Path(__file__).parents[1] / "data/formats_v1/display.json") == Display(
        peak_nits=1200,
        black_nits=0.05,
        pixels_per_degree=42.5,
        static_mw=300,
        power_model=OledPower(110.5, 120, 260),
    )


def test_version_2_still_loads():
    stored = Path(__file__).parents[1] / "data/formats_v2"
    optics = {"peak_nits": 1200, "black_nits": 0.05, "pixels_per_degree": 42.5, "static_mw": 30}
    assert displays.load(stored / "display_backlit.json") == Display(
        **optics, power_model=BacklitPower(210.5)
    )
    assert displays.load(stored / "display_monochrome.json") == Display(
        **optics, power_model=OledPower(green_mw=80), levels=4, level_gamma=2.2
    )


def test_a_display_that_version_1_can_hold_is_stored_as_it_always_was():
    path = Path(__file__).parents[1] / "data/formats_v1/display.json"
    assert displays.to_dict(displays.load(path)) == json.loads(path.read_text())
    dimmable = displays.to_dict(Display(brightness_control=True))
    assert dimmable["version"] == 2 and displays.from_dict(dimmable, "file").brightness_control


@pytest.mark.parametrize("name", PRESETS)
def test_presets_load_and_round_trip(name):
    assert displays.load(name.upper().replace("_", "-")) == PRESETS[name]
    stored = json.dumps(displays.to_dict(PRESETS[name]))
    assert displays.from_dict(json.loads(stored), "stored") == PRESETS[name]


def test_a_file_as_windows_saves_it_with_keys_missing(tmp_path):
    path = tmp_path / "glasses.JSON"
    path.write_bytes('\r\n{"Peak Nits": "900",\r\n"BLUE_MW": 400}'.encode("utf-16"))
    assert displays.load(str(path)) == Display(peak_nits=900, power_model=OledPower(blue_mw=400))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"peek_nits": 1}', "unknown key 'peek_nits'; did you mean 'peak_nits'"),
        ('{"peak_nits": 1, "peak_nits": 2}', "appears twice"),
        ('{"peak_nits": 1, "PEAK_NITS": 2}', "appears twice"),
        ('{"version": 3, "gamut": "p3"}', "version 3.*upgrade"),
        ('{"full_mw": 90, "red_mw": 5}', "give one kind"),
        ('{"full_mw": 90, "levels": 16}', "this one is backlit"),
        ('{"levels": 16.5}', "levels must be a whole number"),
        ('{"levels": Infinity}', "levels must be a whole number"),
        ('{"brightness_control": "false"}', "must be true or false"),
        ('{"peak_nits": -5}', "peak_nits must be a number from"),
        ('{"peak_nits": NaN}', "peak_nits must be a number from"),
        ('{"peak_nits": true}', "peak_nits must be a plain number"),
        ('{"black_nits": 0,5}', "decimal point"),
        ('{"black_nits": 1; "peak_nits": 9}', "not semicolons"),
        ('{"peak_nits": 1,\n}', "remove the comma"),
        ("{'peak_nits': 1}", "double quotes"),
        ('My glasses\n{"peak_nits": 1}', "text before the opening"),
        ("[360]", "one JSON object"),
        pytest.param("[" * 100_000, "too long or deep", id="deep"),
    ],
)
def test_mistakes_are_named(tmp_path, content, cause):
    path = tmp_path / "glasses.json"
    path.write_text(content)
    with pytest.raises(InputError, match=f"glasses.json: .*{cause}"):
        displays.load(path)


def test_the_documented_ranges_are_the_checked_ones():
    page = (Path(__file__).parents[2] / "docs/displays.md").read_text()
    rows = re.findall(
        r"(?m)^\| (`.*_(?:nits|degree|mw)`) \|.*?\| (\S+) (?:to (.+?)|or more) \|", page
    )
    assert len(rows) == 6
    for keys, low, high in rows:
        edges = [(float(low), -1)] + ([(180 if "half" in high else float(high), 1)] if high else [])
        for key, (edge, side) in itertools.product(re.findall(r"\w+", keys), edges):
            displays.from_dict({"black_nits": 0, key: edge}, "file")
            with pytest.raises(InputError, match=f"{key} must be a number"):
                displays.from_dict(
                    {"black_nits": 0, key: edge + side * (edge / 99 or 1e-9)}, "file"
                )


def test_unknown_names():
    with pytest.raises(InputError, match="unknown display 'papr'; did you mean 'paper'"):
        displays.load("papr")
    with pytest.raises(InputError, match=r"absent\.json: no such file"):
        displays.load("absent.json")


def test_a_custom_power_model_cannot_be_stored():
    with pytest.raises(InputError, match="OledPower"):
        displays.to_dict(Display(power_model=lambda red, green, blue: green))

    class Drooping(BacklitPower):
        def __call__(self, *channels):
            return super().__call__(*channels) ** 1.1

    with pytest.raises(InputError, match="BacklitPower"):
        displays.to_dict(Display(power_model=Drooping()))


def test_a_file_serves_wherever_a_display_does(tmp_path):
    (path := tmp_path / "mine.json").write_text('{"peak_nits": 1000}')
    mine = lp.display.load(path)
    assert mine == Display(peak_nits=1000) == displays.resolve(mine)
    assert lp.display.provenance(path) == lp.display.provenance(mine)
    assert lp.display.auto_power(20.0, str(path)) == lp.display.auto_power(20.0, mine)
    with pytest.raises(InputError, match="display must be a Display"):
        lp.display.provenance(600)
