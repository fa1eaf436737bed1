from pathlib import Path

import numpy as np
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import sensor_log


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(content.encode(encoding))
        return sensor_log.read(tmp_path / "log.csv")

    return write_and_read


def test_lux_is_pi_times_nits():
    seconds, nits = sensor_log.read(Path(__file__).parents[1] / "data/formats_v1/sensor_log.csv")
    np.testing.assert_array_equal(seconds, [0, 0.5, 1.25, 2, 3.5])
    np.testing.assert_allclose(nits * np.pi, [314.16, 1250.5, 20000, 85, 12.75])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        "TIME,NITS\r\n0,12.5\r\n1.5,1200\r\n",
        "Walk, outdoors\n\nLuminance (cd/m²);Time (s)\n12,5;0\n;\n1.200;1,5\n",
        "nits over time, in seconds\nseconds\tnits\n0\t12,5\n1,5\t1 200",
        '# t, nits\n0, 12.5\n# door\n1.5, "1,200"',
        "timeMs,lux,nits\n1700000000000,1,12.5\n1700000001500,1,1200",
        "time,nits\nms,cd/m²\n0,12.5\n1500,1200",
        "time,seconds_elapsed,nits\n1700000000000000000,0,12.5\n1700000001500000000,1.5,1200",
        "timestamp,nits\n2025-03-14T23:59:59Z,12.5\n2025-03-15T01:00:00.5+01:00,1200",
        "time;nits\n14:05:59;12,500\n14:06:00,5;1200",
        "time,nits,steps\n0,3,\n0,12.5,\n1,,7\n1.5,1200,",
    ],
)
def test_forms_that_people_save(read, content, encoding):
    np.testing.assert_allclose(read(content, encoding), [[0, 1.5], [12.5, 1200]])


def test_only_a_late_start_is_another_clock(read):
    np.testing.assert_array_equal(read("t,nits\n2,1\n5,1")[0], [2, 5])
    np.testing.assert_array_equal(read("t,nits\n7002,\n7005,1")[0], [3])


@pytest.mark.parametrize(
    ("names", "reading"),
    [
        ("lx|LUX|illuminance|ambientLux|lm/m²|Illuminance value|FL sensor lux|lux2", "314.16"),
        ("klx|Illuminance (klx)|kLux|kilolux|illuminance_klx|Lux [klx]|E / klx", "0.31416"),
        ("mlx|millilux", "314160"),
        (
            "fc|Illuminance (FC)|foot-candles|footCandles|ft-cd|ftc|lm/ft2|Light in foot candles",
            "29.186",
        ),
        ("fL|Luminance (ftL)|foot-lamberts|luminance_fl|ft·L", "29.186"),
        ("nit|cd/m2|cd/m^2|cd·m⁻²|luminance_cd_m2|Luminance|cd per square metre", "100"),
        ("kcd/m²|knits", "0.1"),
        ("cd/ft²", "9.2903"),
    ],
)
def test_units_are_obeyed(read, names, reading):
    for name in names.split("|"):
        assert read(f"time,{name}\n0,{reading}")[1] == pytest.approx([100], abs=0.01), name


@pytest.mark.parametrize(
    "content",
    [
        "time,illuminance\ns,fc\n0,29.186\n1,29.186",
        "time,illuminance\n,fc\n0,29.186\n1,29.186",
        "Time (s),Illuminance (fc)\ns,-\n0,29.186\n1,29.186",
        "Unit: fc\ntime,illuminance\n0,29.186\n1,29.186",
        "time,illuminance,unit\n0,314.16,lx\n1,0.31416,klx",
        "time,fc,lux\n0,1,314.16\n1,1,314.16",
    ],
)
def test_units_in_other_places(read, content):
    np.testing.assert_allclose(read(content)[1], [100, 100], atol=0.01)


def test_stray_readings_are_skipped_with_one_warning(read, caplog):
    seconds, nits = read("t,nits\n0,5\n1,NaN\n2,-1\n3,\n4,#N/A\n5,inf\n6,0")
    assert (seconds.tolist(), nits.tolist()) == ([0, 6], [5, 0])
    (message,) = caplog.messages
    assert message.endswith(
        "4 of 6 readings as negative or not a number, the first 'NaN' on line 3"
    )


def test_the_unit_outranks_the_name(read):
    assert read("Time (s),Luminance (lx)\n0,3.14159")[1] == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,100\n1,200", "needs a header"),
        ("time,brightness\n0,1", "nits or lux column.*'time, brightness'"),
        ("time,left lux,right lux\n0,1,2", "several light columns"),
        ("time,lux\n", "no readings"),
        ("time,lux\n0,1\n1,dark", "line 3: 'dark' is not a number"),
        ("time,lux\n0,1e30", "line 2: 1e30 is brighter than the sun"),
        ("time,Illuminance (W/m²)\n0,1", "unknown unit of light in 'Illuminance"),
        ("time,illuminance_counts\n0,1", "unknown unit of light"),
        ("time,luminance [cd/in²]\n0,1", "unknown unit of light"),
        ("time,log10 lux\n0,1", "unknown unit of light"),
        ("time,lux (x1000)\n0,1", "unknown unit of light"),
        ("time,illuminance,unit\n0,1,EV", "unknown unit of light in 'EV'"),
        ("time,illuminance\ns,W/m2\n0,1", "unknown unit of light"),
        ("time (frames),lux\n0,1", "unknown unit of time"),
        ("time,lux\n#DIV/0!,1\n1,2", "line 2: '#DIV/0!' is not a number"),
        ("time,lux\n0,-1", "every reading is negative"),
        ("time,lux\n1,1\n0,1", "line 3: .*sort the rows"),
        ("time,lux\n0,5,12,5", "line 2 has 4 cells"),
        ('time,lux\n0,"1,500"', "'1,500' is ambiguous"),
        ("time;lux\n0;1.500", "'1.500' is ambiguous"),
        ("time,lux\n01/02/2025 10:00:00,1", "line 2: write the time"),
        ("time,lux\n14:05,1", "line 2: write the time"),
        ("time,lux\n45730.375,1\n45730.37501,2", "spreadsheet date"),
        ("time,lux\n1700000000000,1", "name the column time_ms"),
    ],
)
def test_mistakes_are_named(read, content, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(content)
