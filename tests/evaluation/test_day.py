import day
import numpy as np
import pytest
from study import sheets

import lowpowar_jax as lp
from tests import scripts, truth

LCOS = lp.display.PRESETS["lcos_600"]


def test_a_day_worked_by_hand():
    """Half an hour each of a dark room, an office and a street, where 500 cd/m² needs it all."""
    nits = np.array([0.5, 50, 2000])
    shares = {"jod": np.array([0.4, 0.8]), "contrast_error": np.array([1.0, 0.8])}
    found = day.simulate(1800.0 * np.arange(3), nits, day.Costs(200, nits[:2], shares), LCOS, 10)
    dark, office, _ = np.asarray(lp.display.auto_power(nits, LCOS))
    expected = {
        day.FIXED: (3, 1 / 3, 1 / 3),
        day.PROPORTIONAL: (0.001 + 0.1 + 1, 1, 2 / 3),
        day.DIMMING: (dark + office + 1, 1 / 3, 1 / 3),
        day.BY_CONTRAST: (dark + 0.8 * office + 1, 1 / 3, 1 / 3),
        day.BY_JOD: (0.4 * dark + 0.8 * office + 1, 2 / 3, 2 / 3),
    }
    for name, (powers, *under) in expected.items():
        # Brightening takes a few seconds, and ends within 2% of the goal.
        assert found[name][1:3] == pytest.approx((100 * powers, 100 * powers + 1.5 * 2.7), rel=5e-3)
        assert found[name][3:] == pytest.approx(under, abs=0.01)
    assert f"a further {20 * office:.1f} mWh" in day.savings(found)


def test_auto_follows_the_log_as_video_does():
    def power(seconds, nits):
        shares = dict.fromkeys(("jod", "contrast_error"), np.ones(2))
        costs = day.Costs(1, np.array([1, 2]), shares)
        return day.simulate(np.array(seconds), np.array(nits), costs, LCOS, 10)[day.DIMMING][0]

    street, room = np.asarray(lp.display.auto_power(np.array([300, 5]), LCOS))
    assert power([0, 1, 2, 3], [300, 0, 0, 300]) == pytest.approx([street] * 4, rel=1e-4)
    _, falling, later = power([0, 60, 120], [300, 5, 5])
    # It waits for 5 s, and then falls by 3% a second.
    assert falling == pytest.approx(street * (5 + (0.97 ** np.arange(1, 56)).sum()) / 60, rel=0.05)
    assert room < later < falling / 3
    assert power([0, 1, 2, 9000], [300, 300, 300, 5])[-1] == pytest.approx(room, rel=0.02)


def test_a_long_gap_costs_nothing():
    assert day.hours_of(np.array([0, 60, 120, 9000, 9060])) == pytest.approx([1 / 60] * 5)


def test_dimming_saves_nothing_over_itself(tmp_path):
    lp.write_image(tmp_path / "in.png", image := lp.sample_image("photo")[100:132, 200:232])
    (tmp_path / "light.csv").write_text("minutes,nits\n0,0\n20,3\n40,20\n")
    flags = [f"--frames={tmp_path}/in.png", f"--log={tmp_path}/light.csv", "--method=uniform"]
    flags += [f"--output={tmp_path}/out", "--side=32", "--displays=monocular_600"]
    assert "another device" in scripts.call("energy_of_a_day", *flags).stdout
    rows = sheets.read_csv(tmp_path / "out/energy.csv")
    energy = {row["policy"]: float(row["dynamic_mwh"]) for row in rows}
    assert energy[day.FIXED] == pytest.approx(truth.milliwatts(image), rel=1e-3)
    for name in day.BY_JOD, day.BY_CONTRAST:
        assert energy[name] == pytest.approx(energy[day.DIMMING], rel=0.01)
    assert (tmp_path / "out/monocular_600.png").exists()
