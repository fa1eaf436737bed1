import csv
from pathlib import Path

import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src import displays
from lowpowar_jax._src.formats import tables
from tests import truth


@pytest.fixture
def table(lowpowar):
    """Fills in the table from the pictures themselves, for a panel like the paper's."""
    assert lowpowar("calibrate", "--patterns=p", "--size=16x8").status == 0
    with open("p/readings.csv") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        picture = lp.read_image(Path("p", row["pattern"]))
        assert picture.shape == (8, 16, 3)
        row["power"] = 40 + truth.milliwatts(picture) / 10
    tables.write_csv("p/readings.csv", rows)
    return "p/readings.csv"


def test_from_patterns_to_a_mapped_image(lowpowar, table):
    run = lowpowar("calibrate", table, "--display=monocular_600", "--output=mine.json")
    assert run.status == 0 and "emissive" in run.out and "Residual" in run.out
    assert "40 of 40 rows were used, with power from 'power' (in mW, the default)" in run.out
    assert run.out.count("95% interval") == 4 and not run.err
    mine = displays.load("mine.json")
    assert mine == lp.display.calibrate(table, "monocular_600") and mine.peak_nits == 5000
    assert (mine.static_mw, mine.power_model.blue_mw) == pytest.approx((40, 53.076), rel=1e-4)

    lp.write_image("in.png", np.full((16, 16, 3), 255, np.uint8))
    flags = "--display=mine.json", "--power_mw=90", "--method=uniform", "--json"
    (record,) = lowpowar("map", "in.png", "--output=o.png", *flags).records
    assert 88 < record["total_mw"] <= 90 and "power_caveat" not in record


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give either"),
        ("p/readings.csv --patterns=q", "give either"),
        ("--patterns=p", "may hold readings"),
        ("p/readings.csv --output=p/readings.csv", "end it in .json"),
        ("p/readings.csv --output=old.json --display=old.json", "would replace the input"),
        ("absent.csv --output=new.json", "absent.csv: no such file"),
    ],
)
def test_nothing_is_lost_to_a_mistake(lowpowar, table, arguments, cause):
    Path("old.json").write_text("{}")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    run = lowpowar("calibrate", *arguments.split())
    assert run.status == 1 and cause in run.err and run.err.count("\n") == 1
    assert before == {path: path.read_bytes() for path in Path().rglob("*.*")}


def test_the_flag_gives_the_unit(lowpowar, table):
    assert "static_mw=0.04 " in lowpowar("calibrate", table, "--meter_unit=µW").out
    run = lowpowar("calibrate", table, "--meter_unit=dBm")
    assert run.status == 1 and "--meter_unit=dBm: give units" in run.err
