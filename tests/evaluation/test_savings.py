import numpy as np
import pytest

from lowpowar_jax._src.evaluation import results

MEASURES = [results.measure("jod"), results.measure("contrast_error")]


def row(method, power, jod, **more):
    cells = {"method": method, "ratio": 30, "power": power, "power_used": power, "jod": jod}
    return cells | {"contrast_error": 9 - jod, "total_mw": 600 + 1000 * power} | more


UNIFORM = [row("uniform", power, 5 + 5 * power) for power in (0.8, 0.2, 0.5)]


def saved(*rows):
    return results.savings([*UNIFORM, *rows], "uniform", MEASURES)


def test_a_saving_on_a_straight_line():
    (found,) = saved(row("ours", 0.3, 7))
    assert (found["baseline_power"], found["saved"]) == pytest.approx((0.4, 0.25))


def test_the_power_really_used_counts_and_a_loss_is_negative():
    (found,) = saved(row("ours", 0.7, 7, power_used=0.6))
    assert found["saved"] == pytest.approx(-0.5)


def test_a_lower_error_is_better_and_static_power_shrinks_the_share():
    (found,) = saved(row("ours", 0.3, 7, contrast_error=1.5))
    names = "saved", "saved_total", "contrast_saved", "contrast_saved_total"
    assert [found[name] for name in names] == pytest.approx([0.25, 0.1, 0.4, 200 / 1100])


@pytest.mark.parametrize(
    ("ours", "status"),
    [(row("ours", 0.8, 9.01), "above range"), (row("ours", 0.2, 5.99), "below range")],
)
def test_nothing_is_extrapolated(ours, status):
    (found,) = saved(ours)
    assert (found["baseline_power"], found["saved"], found["status"]) == (None, None, status)


def test_a_copy_of_the_baseline_saves_nothing_even_at_the_ends():
    found = saved(*(each | {"method": "copy"} for each in UNIFORM))
    assert [each["saved"] for each in found] == pytest.approx([0, 0, 0])


def test_a_wavy_curve_gives_its_first_crossing():
    rng, fine = np.random.default_rng(0), np.linspace(0.2, 0.9, 7001)
    for _ in range(20):
        powers, jods = np.linspace(0.2, 0.9, 8), np.r_[5, rng.uniform(5, 9, 7)]
        target = rng.uniform(5, jods.max() - 0.01)
        expected = fine[np.argmax(np.interp(fine, powers, jods) >= target)]
        power, _ = results.power_for(target, list(zip(powers, jods, strict=True)))
        assert power == pytest.approx(expected, abs=2e-4)
