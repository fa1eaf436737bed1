"""Tables in the forms that meters export, all of one panel: 20 mW, and 30, 25 and 60 more."""

from pathlib import Path

import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax.display import OledPower, calibrate

CASES = Path(__file__).parents[1] / "data/cases"
READINGS = {(0, 0, 0): 20, (255, 0, 0): 50, (0, 255, 0): 45, (0, 0, 255): 80, (255, 255, 255): 135}


@pytest.fixture
def fit(tmp_path):
    def run(header, row, **options):
        """A row is a template for the readings, at a supply of 4 V."""
        lines = [header.replace("RGB", "red,green,blue")]
        for n, (codes, mw) in enumerate(READINGS.items()):
            sizes = {"mw": mw, "w": mw / 1e3, "uw": mw * 1000}
            sizes |= {
                "ma": mw / 4,
                "a": mw / 4e3,
                "ua": mw * 250,
                "small": mw * 50,
                "half": mw * 25,
            }
            names = {"rgb": ",".join(map(str, codes)), "hex": bytes(codes).hex().upper()}
            ranged = f"{mw * 250},uA" if mw < 40 else f"{mw / 4},mA"
            lines.append(row.format(n=n, ranged=ranged, **sizes, **names))
        (tmp_path / "r.csv").write_text("\n".join(lines), "utf-8")
        found = calibrate(tmp_path / "r.csv", **options)
        return found.static_mw, found.power_model

    return run


EXPORTS = {
    "Monsoon, three channels": (
        "RGB,USB Avg Power (mW),Main Max Power (mW),Main Avg Power (mW),Aux Avg Power (mW)",
        "{rgb},0.0{n},900,{mw},0",
    ),
    "PyMonsoon": (
        "RGB,Time(ms),Main(mA),USB(mA),Main Voltage(V),USB Voltage(V)",
        "{rgb},{n},{ma},0,4,5",
    ),
    "Joulescope": (
        "#time,RGB,current (A),voltage (V),power (W),charge (C),energy (J),current_range",
        "{n},{rgb},{a},4,{w},1,2,3",
    ),
    "Otii": (
        "RGB,Arc Main current (A),Arc Main voltage (V),Arc Main energy (J)",
        "{rgb},{a},4,{n}",
    ),
    "PPK2": ("RGB,Timestamp(ms),Current(uA),D0-D7,Supply (mV)", "{rgb},{n},{ua},00000000,4000"),
    "Keithley": ("RGB,Reading,Unit,Range,Value,Unit", "{rgb},{a:+E},Amp DC,0.1,4.0,Volt DC"),
    "SCPI": ("RGB,voltage,current", "{rgb},+4.0E+00VDC,{a:+E}ADC"),
    "Fluke": ("RGB,Reading,Sample,Max,Supply (V)", "{rgb},{n},{ma} mA DC,99 mA DC,4"),
    "automatic range": ("RGB,Voltage (V),Current,Units", "{rgb},4,{ranged}"),
    "units under another name": ("RGB,Voltage (V),Current,Mode", "{rgb},4,{ranged}"),
    "units under no name": ("RGB,Voltage (V),Current,", "{rgb},4,{ranged}"),
    "units further on": ("RGB,current,voltage,current_unit,voltage_unit", "{rgb},{ma},4000,mA,mV"),
    "units of something else": ("RGB,power (mW),luminance,unit", "{rgb},{mw},80,cd/m2"),
    "units in a title": ("Unit: uW\nRGB,power", "{rgb},{uw}"),
    "units in a row": ("RGB,power\n0-255,0-255,0-255,W", "{rgb},{w}"),
    "INA219 without power": (
        "RGB,shuntvoltage_mV,loadvoltage_V,busvoltage_V,current_mA",
        "{rgb},3,4.2,4,{ma}",
    ),
    "hwmon": ("RGB,power1_input,voltage (V),current (mA)", "{rgb},{uw},4,{ma}"),
    "Perfetto": ("RGB,level,batt.current_ua,batt.voltage_uv", "{rgb},87,-{ua},4000000"),
    "negative thousands": ("RGB,current (uA),voltage (V)", '{rgb},"-{ua:,}",4.0'),
    "spaced prefixes": ("RGB,Current (U A),Voltage (M V)", "{rgb},{ua},4000"),
    "a spreadsheet's errors": ("RGB,power", "{rgb},{mw}\n{rgb},#DIV/0!"),
    "words run together": ("RGB,PowerInMicrowatts", "{rgb},{uw}"),
    "a unit called so": ("RGB,power (unit: W)", "{rgb},{w}"),
    "an unused channel": ("RGB,Main Power (mW),USB Power (mW)", "{rgb},0.000,{mw}"),
    "no readings of power": ("RGB,V,mA,Power supply,Power (%)", "{rgb},4,{ma},bench 2,50"),
    "a rail's name": ("RGB,3V3 power (mW)", "{rgb},{mw}"),
    "statistics": ("RGB,power_std_mW,power_mean_mW,Power factor,W", "{rgb},0.1,{mw},1,255"),
    "the same twice": ("RGB,power (mW),power (W)", "{rgb},{mw},{w}"),
    "broken but not needed": ("RGB,power,voltage,current,current", "{rgb},{mw},OL,1,2"),
    "beside the empty column": ("RGB,power,OLED power [mW]", "{rgb},,{mw}"),
    "colours by name": ("name,RGB,power", "#{hex},{rgb},{mw}\n# warm, 25 C"),
    "a reading struck out": ("RGB,power", "{rgb},{mw}\n#{rgb},999"),
    "its power struck out": ("power,RGB", "{mw},{rgb}\n#999,{rgb}"),
    "each row a mean": ("statistic,RGB,power", "mean,{rgb},{mw}"),
}


@pytest.mark.parametrize("meter", EXPORTS)
def test_exports(fit, meter):
    assert fit(*EXPORTS[meter]) == (20, OledPower(30, 25, 60))


@pytest.mark.parametrize(
    ("header", "row", "unit"),
    [
        ("RGB,power", "{rgb},{uw}", "uW"),
        ("RGB,power", "{rgb},{w}", "W"),
        ("RGB,power (mW)", "{rgb},{uw}", "uW"),
        ("RGB,power (mW)", "{rgb},{w}", "W"),
        ("RGB,power1_input", "{rgb},{uw}", "uW"),
        ("RGB,voltage,current (A)", "{rgb},4,{ma}", "mA"),
        ("RGB,voltage,current (mA)", "{rgb},4000,{ma}", "mV"),
        ("RGB,voltage (V),current_now", "{rgb},4,-{ua}", "uA"),
    ],
)
def test_a_doubtful_unit_is_refused_and_the_flag_settles_it(fit, header, row, unit):
    with pytest.raises(InputError, match=f"unit of .* is unclear.*--meter_unit={unit}$"):
        fit(header, row)
    assert fit(header, row, meter_unit=unit) == (20, OledPower(30, 25, 60))


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("RGB,power (0.1 mW)", "{rgb},{mw}0", "unit of .* is unclear"),
        ("RGB,power (mW/sr)", "{rgb},{mw}", "unit of .* is unclear"),
        ("RGB,left power (mW),right power (mW)", "{rgb},{mw},1{mw}", "differ; keep one"),
        ("RGB,power,unit", "{rgb},{mw},dBm", "line 2: the unit 'dBm' is unknown"),
        ("RGB,power", "{rgb},({mw})", r"line 2: '\(20\)' is not a number"),
        ("RGB,current (mA)", "{rgb},{ma}", "voltage and current"),
        ("RGB,power (W)", "{rgb},9.9E37", "line 2: '9.9E37' is not a power"),
    ],
)
def test_refusals(fit, header, row, cause):
    with pytest.raises(InputError, match=f"r.csv: .*{cause}"):
        fit(header, row)


def test_microwatts_that_would_pass_for_milliwatts_lose_to_stated_units(fit):
    found = fit("RGB,power,voltage (V),current (uA)", "{rgb},{small},2,{half}")
    assert found == (1, OledPower(1.5, 1.25, 3))


def test_what_is_skipped_or_assumed_is_said(fit, caplog):
    fit("RGB,power (mW),SoC power (mW)", "{rgb},-{mw},7\n9,9,9,,7")
    skipped, sign, choice = caplog.messages
    assert "skipped 5 of 10 rows" in skipped and "line 3" in skipped and "used 5" in skipped
    assert "negative throughout" in sign and "not from 'SoC power (mW)'" in choice


@pytest.mark.parametrize(
    ("name", "milliwatts"),
    [
        ("hwmon_power", (64, 38, 30, 72)),
        ("meter_export", (1.2, 2.0, 1.6, 3.4)),
        ("hex_names", (35, 29, 24, 55)),
        ("monsoon", (120, 44, 39, 91)),
        ("ina219", (28, 33, 27, 61)),
        ("android_battery", (310, 95, 80, 170)),
    ],
)
def test_tables_like_those_of_public_reports(name, milliwatts):
    found = calibrate(CASES / f"{name}.csv")
    model = found.power_model
    fitted = found.static_mw, model.red_mw, model.green_mw, model.blue_mw
    assert fitted == pytest.approx(milliwatts, rel=0.005)
