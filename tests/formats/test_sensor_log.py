import datetime
from pathlib import Path

import numpy as np
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import sensor_log

HOME = "entity_id,state,last_changed\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8", **flags):
        (tmp_path / "log.csv").write_bytes(content.encode(encoding))
        return sensor_log.read(tmp_path / "log.csv", **flags)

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
        "time,sensor,nits\n0,desk,12.5\n1.5,desk,1200\n,Total,1212.5",
        "run,time,nits\n#1,0,12.5\n# door, opened\n#2,1.5,1200",
        "time,nits,\n0,12.5,\n1.5,1200,the door opens",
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
        "time,illuminance,temperature,unit\n0,29.186,21,fc\n1,29.186,21,fc",
        "time,fc,lux\n0,1,314.16\n1,1,314.16",
    ],
)
def test_units_in_other_places(read, content):
    np.testing.assert_allclose(read(content)[1], [100, 100], atol=0.01)


def test_stray_readings_are_skipped_with_one_warning(read, caplog):
    seconds, nits = read("t,nits\n0,5\n1,NaN\n2,-1\n3,\n4,#N/A\n5,inf\n5,dark\n#DIV/0!,9\n6,0")
    assert (seconds.tolist(), nits.tolist()) == ([0, 6], [5, 0])
    (message,) = caplog.messages
    assert "skipped 7 of 9 rows" in message and "line 3 ('NaN')" in message


def test_the_unit_outranks_the_name(read):
    assert read("Time (s),Luminance (lx)\n0,3.14159")[1] == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,100\n1,200", "needs a header"),
        ("time,brightness\n0,1", "nits or lux column.*'time, brightness'"),
        (
            "time,left lux,right lux\n0,1,2",
            "several light sensors 'left lux', 'right lux'.*--sensor=",
        ),
        ("time,lux\n", "no readings"),
        ("time,lux\n0,1e30", "line 2: 1e30 is brighter than the sun"),
        ("time,Illuminance (W/m²)\n0,1", "unknown unit of light in 'Illuminance"),
        ("time,illuminance_counts\n0,1", "unknown unit of light"),
        ("time,luminance [cd/in²]\n0,1", "unknown unit of light"),
        ("time,log10 lux\n0,1", "unknown unit of light"),
        ("time,lux (x1000)\n0,1", "unknown unit of light"),
        ("time,illuminance,unit\n0,1,EV", "unknown unit of light in 'EV'"),
        ("time,illuminance\ns,W/m2\n0,1", "unknown unit of light"),
        ("time (frames),lux\n0,1", "unknown unit of time"),
        ("time,lux\n0,-1", "every reading is negative"),
        ("time,lux\n1,1\n0,1", "line 3: .*sort the rows"),
        ("time,lux\n0,5,12,5", "line 2 has 4 cells"),
        ('time,lux\n0,"1,500"', "'1,500' is ambiguous"),
        ("time;lux\n0;1.500", "'1.500' is ambiguous"),
        ("time,lux\n14/03/2025 10:00:00,1\n03/15/2025 10:00:00,1", "cannot read the dates"),
        ("time,lux\n10:00:00,1\n10:61:00,1", "line 3: cannot read the time '10:61:00'"),
        ("time,lux\n14.10.01,1\n14.10.02,1", "line 2: cannot read the time"),
        ("time,lux\n10:00:00 IST,1\n11:00:00 IDT,1", "IST is unknown"),
        ("time,lux\n12:59:58,1\n12:59:59,1\n01:00:00,1", "line 4: .*sort the rows"),
        (HOME + "sensor.light_sensor_battery,97,2025-03-14T14:10:00Z", "unit of light in 'batt"),
    ],
)
def test_mistakes_are_named(read, content, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(content)


START = datetime.datetime(2025, 3, 14, 23, 59, 58)
EXPORTS = {
    "HOBOware": (
        '"Plot Title: light, 2nd time"\n'
        '"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 99, LBL: lux)",'
        '"Intensity, lum/ft² (LGR S/N: 1000, SEN S/N: 1000)","Stopped (LGR S/N: 99)"',
        "{i},{t:%m/%d/%y %I:%M:%S %p},70.1,{fc},",
    ),
    "HOBOconnect": (
        "#,Date-Time (PDT),Ch: 1 - Temperature   (°C ),Ch: 2 - Light   (lux),Button Down",
        "{i},{t:%m/%d/%Y %H:%M:%S},21.9,{lux},",
    ),
    "ActLumus": (
        "+----+ Condor Instruments Report +----+\nDEVICE_ID : 17\nDATE/TIME;MS;EVENT;LIGHT (lux);"
        "MELANOPIC EDI (lux)",
        "{t:%d/%m/%Y %H:%M:%S};0;0;{lux};3.5",
    ),
    "LightWatcher": ("Nr\tDate\tTime\tLight_Lux\tLight_IR", "{i}\t{t:%Y.%m.%d\t%X},0\t{lux}\t1"),
    "Migrate": ("Type:21\nDD/MM/YYYY HH:MM:SS\tlight(lux)", "{t:%d/%m/%Y %X}\t{lux}"),
    "Extech": ("Place,Date,Time,Value,Unit", "{i},{t:%Y/%m/%d,%X},{lux:08.2f},LUX"),
    "German": ("Datum;Uhrzeit;Beleuchtungsstärke [lx]", "{t:%d.%m.%y;%X};{comma}"),
    "Finnish": ("Date;Time;lux", "{t:%d.%m.%Y;%H.%M.%S};{comma}"),
    "phyphox": ('"Time (s)","Illuminance (lx)"', "{i:E},{lux:E}"),
    "Physics Toolbox": ("time,Illuminance (lx)", "{t:%X}:250,{lux}"),
    "Unix milliseconds": ("timestamp,lux", "174196140{i}000,{lux}"),
    "Arduino": ("year,month,day,hour,minute,second,lux", "{t:%Y,%m,%d,%H,%M},{t.second},{lux}"),
    "Home Assistant": (
        HOME
        + "sensor.hall_temperature,21,2025-03-15T09:00:00Z\nlight.hall,on,2025-03-15T09:00:00Z",
        "sensor.multisensor_luminance,{lux},{t:%Y-%m-%dT%X}.120Z",
    ),
    "InfluxDB": (
        "#datatype,dateTime:RFC3339,double,string\n,_time,_value,_field\n,2025-03-14T00:00:00Z,9,rh",
        ",{t:%Y-%m-%dT%X}Z,{lux},illuminance",
    ),
    "Grafana": ('"Time","Desk light"', "{t:%Y-%m-%d %X},{lux} lux"),
    "one sensor named": ("time,sensor,lux", "{i},desk,{lux}"),
    "raw counts": ("time,sensor,lux", "{i},51{i},{lux}"),
    "serial date": ("Time,lux", "{serial:.8f},{lux}"),
    "serial date, clock": ("Date,Time,lux", "{day},{t:%X},{lux}"),
    "serial date and time": ("Date,Time,lux", "{day},{fraction:.8f},{lux}"),
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_exports_across_midnight(read, tool, caplog):
    header, row = EXPORTS[tool]
    for i in range(4):
        t, lux = START + datetime.timedelta(seconds=i), round(np.pi * 100 * (i + 1), 2)
        serial = (t - datetime.datetime(1899, 12, 30)) / datetime.timedelta(1)
        day, fraction, fc, comma = (
            int(serial),
            serial % 1,
            lux / 10.7639,
            f"{lux}".replace(".", ","),
        )
        header += "\n" + row.format(**locals())
    np.testing.assert_allclose(read(header), [range(4), [100, 200, 300, 400]], atol=0.01)
    assert not caplog.messages


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y %X", "%m/%d/%Y %X", "%m.%d.%Y %X", "%y-%m-%d %X", "%d-%b-%y %X", "%X %d/%m/%y"),
        *("%B %d, %Y at %I:%M:%S\u202f%p", "%a %b %d %X JST %Y", "%a, %d %b %Y %X -0500"),
        *("%Y%m%dT%H%M%S", "%Y%m%d %X", "%Y-%m-%d+%X", "%Y年%m月%d日 %X", "%A %dth %B %Y %X"),
        "%a %b %d %Y %X GMT+0100 (Central European Time)",
    ],
)
def test_any_spelling_gives_the_true_intervals(read, form):
    seconds = np.cumsum([0, *np.random.default_rng(0).integers(1, 40_000, 150)])
    rows = (f'"{START + datetime.timedelta(seconds=int(s)):{form}}",1' for s in seconds)
    np.testing.assert_array_equal(read("time,nits\n" + "\n".join(rows))[0], seconds)


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        ("01/02/2025 10:00|01/02/2025 10:01", [0, 60]),  # The order changes nothing.
        ("01.02.2025 23:59|02.02.2025 00:01", [0, 120]),
        ("2025-03-16|2025-03-15|2025-03-14", [0, 86400, 172800]),
        ("14 mars 2025 10:00:00|14 mars 2025 10:00:01", [0, 1]),
        ("11:59:59 AM|12:00:00 PM|1:00:00 p.m.|12:00:00 AM", [0, 1, 3601, 43201]),
        ("00:59.5|01:00.5", [59.5, 60.5]),
        ("7|5|2", [2, 5, 7]),
        ("45730.5|45731.5|45740", [0, 1, 9.5]),  # Seconds since midnight.
        ("45730.50694444|45732.50694444", [0, 172800]),
        ("2025-11-02 01:59:59-04:00|2025-11-02 01:00:00-05:00", [0, 1]),
        ("2025-11-02 01:59:59 EDT|2025-11-02 01:00:00 EST", [0, 1]),
        ("30.03.2025 01:59:59 GMT+1|30.03.2025 03:00:00 GMT+2", [0, 1]),
        ("2025-11-02 01:40|2025-11-02 01:50|2025-11-02 01:00", [0, 600, 1200]),
        ("30.03.2025 01:59:58|30.03.2025 01:59:59|30.03.2025 03:00:00", [0, 1, 2]),
        ("29.03.2025 01:59:58|29.03.2025 01:59:59|29.03.2025 03:00:00", [0, 1, 3602]),
        ("2025-03-30 01:00|2025-03-30 03:00|2025-03-30 05:00", [0, 7200, 14400]),
    ],
)
def test_times(read, times, seconds):
    rows = "".join(f"\n{time},1" for time in times.split("|"))
    np.testing.assert_allclose(read("time,nits" + rows)[0], seconds, atol=0.01)


TWO_SENSORS = "".join(
    f"sensor.{name},{lux},2025-03-14T14:10:0{second}Z\n"
    for name, lux in (("desk_illuminance", 1), ("hall_light_level", 314.16))
    for second in (0, 2)
)


@pytest.mark.parametrize(
    ("content", "cause", "flags"),
    [
        (HOME + TWO_SENSORS, "desk_illuminance.*hall_light_level.*--sensor=", {"sensor": "hall"}),
        ("t,device,nits\n0,1,7\n0,2,100\n2,1,7\n2,2,100", "'1 nits', '2 nits'", {"sensor": "2"}),
        (
            "t,sensor,value,unit\n0,a,7,lx\n0,b,29.186,fc\n2,b,29.186,fc",
            "'a', 'b'",
            {"sensor": "b"},
        ),
        ("t,A (lux),B (lux)\n0,7,314.16\n2,7,314.16", "--sensor=", {"sensor": "b (lux)"}),
        ("t,White Light\n0,314.16\n2,314.16", "--sensor_unit", {"unit": "lux"}),
        ("t,E\n0,29.186\n2,29.186", "--sensor", {"sensor": "E", "unit": "fc"}),
        ("t,nits\n1/2/25 23:59:59,100\n2/2/25 0:00:01,100", "_time=dmy", {"time": "dmy"}),
        ("t,nits\n1/2/25 23:59:59,100\n1/3/25 0:00:01,100", "_time=mdy", {"time": "mdy"}),
        ("t,nits\n14:05,100\n14:07,100", "--sensor_time=mm:ss", {"time": "mm:ss"}),
        ("t,nits\n1700000000000,100\n1702000000000,100", "--sensor_time", {"time": "ns"}),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, cause, flags):
    with pytest.raises(InputError, match=cause):
        read(content)
    np.testing.assert_allclose(read(content, **flags), [[0, 2], [100, 100]], atol=0.01)
