import csv
import dataclasses
import re

import numpy as np
import pytest

from lowpowar_jax._src.calibration import fitting, patterns, readings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax.display import PRESETS, BacklitPower, Display, OledPower, calibrate
from tests import truth

CODES = np.array([[row[x] for x in ("red", "green", "blue")] for row in patterns.rows(Display())])
BASICS = [(0, 0, 0), (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)]
# Chen et al. (2024), whose own fit to more readings is 574.3 * drive + 2.7.
DRIVES = [0, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1]
PUBLISHED_MW = [1.5, 57.6, 115.1, 233.1, 351.4, 468.6, 520.0, 560.3]


def dynamic_mw(weights, codes):
    """Of solid colours. One weight is a backlit panel, and three an emissive one."""
    light = truth.light(np.asarray(codes, np.uint8))
    return light @ weights if len(weights) == 3 else weights[0] * light.max(-1)


@pytest.fixture
def fit(tmp_path):
    def run(shown, *metered, header="red,green,blue,power", display="paper"):
        with open(path := tmp_path / "readings.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header.split(","), *np.c_[shown, *metered].tolist()])
        return calibrate(path, display)

    return run


@pytest.mark.parametrize(
    ("static_mw", "weights"),
    [(977, (231, 245, 530)), (8, (60, 25, 30)), (0, (40, 40, 40)), (2.7, (574,)), (977, (574,))],
)
def test_noisy_readings_predict_other_frames(fit, caplog, static_mw, weights):
    frames = np.random.default_rng(0).integers(0, 256, (20, 3))
    worst = []
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(1, 0.005, len(CODES))
        found = fit(CODES, (static_mw + dynamic_mw(weights, CODES)) * noise)
        fitted = dataclasses.astuple(found.power_model)
        assert len(fitted) == len(weights) and not power_caveat(found)
        assert found.static_mw == pytest.approx(static_mw, rel=0.01, abs=0.05)
        worst.append(abs(dynamic_mw(fitted, frames) / dynamic_mw(weights, frames) - 1).max())
    # This is the dynamic power alone, which is much the harder to predict.
    assert len(CODES) == 40 and max(worst) < 0.03 and not caplog.records


@pytest.mark.parametrize("weights", [(231, 245, 530), (574,)])
def test_any_forty_colours_predict_the_total(fit, weights):
    for seed in range(50):
        random = np.random.default_rng(seed)
        shown, others = random.integers(0, 256, (2, 40, 3))
        found = fit(shown, (977 + dynamic_mw(weights, shown)) * random.normal(1, 0.005, 40))
        predicted = found.static_mw + dynamic_mw(dataclasses.astuple(found.power_model), others)
        np.testing.assert_allclose(predicted, 977 + dynamic_mw(weights, others), rtol=0.03)


@pytest.mark.parametrize("header", ["drive,mW", "red,green,blue,power"])
def test_the_published_backlight(fit, caplog, header):
    greys = np.repeat([[0], [89], [124], [170], [203], [231], [243], [255]], 3, axis=1)
    found = fit(DRIVES if "drive" in header else greys, PUBLISHED_MW, header=header)
    assert found.power_model.full_mw == pytest.approx(574.3, rel=0.01)
    assert found.static_mw == pytest.approx(2.7, abs=2.7)
    assert "greys cannot tell" in caplog.text and "red, green and blue" in caplog.text


def test_one_colour_settles_that_a_panel_is_backlit(fit, caplog):
    shown = [(code,) * 3 for code in (0, 100, 180, 255)] + [(255, 0, 0), (0, 0, 255), (0, 255, 0)]
    found = fit(shown, 3 + dynamic_mw((90,), shown), display="monocular_600")
    assert found == dataclasses.replace(
        PRESETS["monocular_600"], static_mw=3, power_model=BacklitPower(90)
    )
    assert not caplog.records


@pytest.mark.parametrize("gamma", [1, 2.2])
@pytest.mark.parametrize("header", ["level", "grey"])
def test_a_monochrome_panel(fit, caplog, gamma, header):
    rows = patterns.rows(PRESETS["green_microled"])
    levels = np.array([row["level"] for row in rows])
    shown = [row["level" if header == "level" else "green"] for row in rows]
    total_mw = (30 + 70 * (levels / 15) ** gamma) * np.random.default_rng(0).normal(1, 0.005, 40)
    found = fit(shown, total_mw, header=f"{header},power", display="green_microled")
    assert (found.levels, found.level_gamma) == (16, gamma) and not power_caveat(found)
    assert (found.static_mw, found.power_model.green_mw) == pytest.approx((30, 70), rel=0.01)
    assert ("level_gamma" in caplog.text) == (gamma != 1)


@pytest.mark.parametrize(
    ("names", "scales"),
    [
        ("power (W)", [1e-3]),
        ("Watts", [1e-3]),
        ("powerMw", [1]),
        ("Mean power [µW]", [1e3]),
        ("P/mW", [1]),
        ("Power (M W)", [1]),
        ("volts,amperes", [None, 1e-3 / 4]),
        ("voltage,current", [None, 1e-3 / 4]),
        ("U (V),I (mA)", [None, 1 / 4]),
    ],
)
def test_units(fit, names, scales):
    total_mw = 20 + dynamic_mw((30, 25, 60), BASICS)
    metered = [total_mw * scale if scale else np.full(5, 4) for scale in scales]
    found = fit(BASICS, *metered, header=f"R,G,B,{names}")
    assert (found.static_mw, found.power_model) == (20, OledPower(30, 25, 60))


@pytest.mark.parametrize(
    "content",
    [
        "My glasses\n\nRed;Green;Blue;Power\n;;;W\n0;0;0;0,02\n255;0;0;0,05\n0;255;0;0,045\n"
        "0;0;255;0,08\n9;9;9;n/a\n255;255;255;0,135\n;;;0,33\nTotal;510;510;0,33\n",
        "red\tgreen\tblue\tpower\n0\t0\t0\t20 mW\n255\t0\t0\t50mW\n# warm\n0\t255\t0\t45 mW\n"
        "0\t0\t255\t0.08 W\n255\t255\t255\t135 mW\n",
        "red,green,blue,power,mV,mA\n0,0,0,,5000,4\n255,0,0,,5000,10\n0,255,0,,5000,9\n"
        "0,0,255,,5000,16\n255,255,255,,5000,27\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "r.csv").write_text(content, "utf-16")
    found = calibrate(tmp_path / "r.csv")
    assert (found.static_mw, found.power_model) == (20, OledPower(30, 25, 60))


@pytest.mark.parametrize("weights", [(231, 245, 530), (574,)])
@pytest.mark.parametrize("slip", [0.1, 1.3, 10])
def test_a_slip_of_the_pen_is_named(fit, weights, slip):
    for index in range(0, 40, 3):
        total_mw = (977 + dynamic_mw(weights, CODES)) * np.random.default_rng(1).normal(1, 5e-3, 40)
        total_mw[index] *= slip
        with pytest.raises(InputError, match=f"line {index + 2}: .* contradicts.*measure"):
            fit(CODES, total_mw)


@pytest.mark.parametrize(
    ("shown", "total_mw", "cause"),
    [
        (BASICS[:3], [20, 50, 45], "3 of the 5 readings"),
        (BASICS, [90] * 5, "every reading is the same"),
        (BASICS, [135, 105, 110, 75, 20], "does not clearly rise"),
        (BASICS, [20, 50, 45, 80, 30], "no model fits"),
        (BASICS, [20, 50, 15, 80, 105], "rise with green"),
        ([BASICS[-1]] * 5, [90, 90.2, 90.1, 89.9, 90], "equally bright"),
        ([*BASICS[:4], BASICS[0]], [20, 50, 50, 50, 20], "do not settle"),
        ([*BASICS[:2], BASICS[4]] * 2, [20, 50, 135] * 2, "do not settle"),
        ([(x, 0, 0) for x in (0, 0, 188, 255, 255)], [20, 20, 35, 50, 50], "do not settle"),
        (CODES, np.random.default_rng(0).uniform(100, 900, 40), "no model fits"),
        (CODES, np.random.default_rng(0).normal(500, 2, 40), "does not rise.*'brightness'"),
    ],
)
def test_poor_readings_say_what_to_measure(fit, shown, total_mw, cause):
    with pytest.raises(InputError, match=f"readings.csv: (?=.*measure).*{cause}"):
        fit(shown, total_mw)


def fitted(total_mw, codes=CODES, display=PRESETS["paper"], levels=None):
    count = len(total_mw)
    measured = readings.Readings(np.arange(count), codes, levels, np.ones(count), total_mw, "", [])
    return fitting.fit(measured, display)


@pytest.mark.parametrize(
    ("static_mw", "weights", "codes", "relative", "absolute_mw"),
    [
        (977, (231, 245, 530), CODES, 0.005, 0),
        (2000, (231, 245, 530), CODES, 0.01, 0),
        (8, (60, 25, 30), CODES, 0, 0.3),  # Noise that does not grow with the reading.
        (0, (40, 40, 40), CODES, 0.01, 0.02),
        (30, (574,), CODES, 0.005, 0),
        (20, (30, 25, 60), np.array(BASICS * 2), 0.01, 0),
    ],
)
def test_95_percent_of_intervals_hold_the_truth(static_mw, weights, codes, relative, absolute_mw):
    true_mw, random = static_mw + dynamic_mw(weights, codes), np.random.default_rng(0)
    truths, estimates = np.array([static_mw, *weights]), []
    for _ in range(400):
        total_mw = abs(random.normal(true_mw, np.hypot(relative * true_mw, absolute_mw)))
        estimates.append(list(fitted(total_mw, codes).estimates.values()))
    value, low, high = np.array(estimates).T
    held = ((truths >= low.T) & (truths <= high.T)).mean(0)
    # Of 400 draws at 95%, fewer than 91.5% are three standard deviations short.
    assert held.min() > 0.915
    # An interval of 1.96 standard deviations is exact, and a far wider one would hold anything.
    assert ((high - value).mean(1) < 4 * value.std(1))[1:].all()


def test_the_interval_of_a_fitted_gamma_holds_the_truth():
    display, random = PRESETS["green_microled"], np.random.default_rng(0)
    levels = np.array([row["level"] for row in patterns.rows(display)])
    for gamma in random.uniform(1.5, 2.8, 20):
        total_mw = (30 + 70 * (levels / 15) ** gamma) * random.normal(1, 0.01, 40)
        _, low, high = fitted(total_mw, None, display, levels).estimates["level_gamma"]
        assert gamma - 0.2 < low < gamma < high < gamma + 0.2


def test_a_static_power_of_twice_the_dynamic_is_named():
    true_mw, random = 2012 + dynamic_mw((231, 245, 530), CODES), np.random.default_rng(0)
    notes = [
        note for _ in range(50) for note in fitted(random.normal(true_mw, 0.005 * true_mw)).notes
    ]
    assert len(notes) >= 45
    for note in notes:
        assert re.search(r"cannot separate .* static power of (1\.9|2\.[01]) times", note)


def test_a_doubtful_weight_is_noted(fit, caplog):
    noise = np.random.default_rng(0).normal(1, 0.005, 40)
    fit(CODES, (977 + dynamic_mw((30, 200, 200), CODES)) * noise)
    assert "red is uncertain" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("red,green,blue\n0,0,0", "needs the columns"),
        ("red,green,power\n0,0,9", "no column 'blue'"),
        ("red,green,blue,power\n0,0,0,", "has no readings"),
        ("red,green,blue,power\n0,0,0,0.98", "unit of 'power' is unclear"),
        ("red,green,blue,power (dBm)\n0,0,0,20", "unit of .*dBm.* is unclear"),
        ("red,green,blue,volts,current\n0,0,0,5,250", "unit of 'current' is unclear"),
        ("red,green,blue,mW,watts\n0,0,0,9,9", "keep one"),
        ("red,green,blue,power\n0,0,0,20\n0,0,300,20", "line 3: blue must be from 0 to 255"),
        ("red,green,blue,power\n0,0.5,1,20", "sRGB codes from 0 to 255"),
        ("red,green,blue,power\n0,0,0,-20\n9,9,9,20", "line 2: '-20' is negative, and other"),
        ("red,green,blue,power\n0,0,0,20 mA", "line 2: '20 mA' is not a power"),
        ("red,green,blue,power\n0,0,0,20\n0,0,9,high", "line 3: 'high' is not a number"),
        ('red,green,blue,power\n0,0,0,"1,020"', "ambiguous"),
        ("level,power\n0,9\n1,10\n2,11\n3,12\n4,13", "give a monochrome display"),
    ],
)
def test_mistakes_are_named(tmp_path, content, cause):
    (tmp_path / "r.csv").write_text(content)
    with pytest.raises(InputError, match=f"r.csv: .*{cause}"):
        calibrate(tmp_path / "r.csv")
