import numpy as np
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import savings


def row(method, power, jod, image="a", ratio=30, **more):
    keys = {"image": image, "background": "flat", "ratio": ratio, "power": power, "method": method}
    return keys | {"jod": jod} | more


UNIFORM = [row("uniform", power, 5 + 5 * power) for power in (0.8, 0.2, 0.5)]


def test_a_saving_on_a_straight_line():
    (saving,) = savings.at_equal_score([*UNIFORM, row("ours", 0.3, 7)])
    assert (saving.baseline_power, saving.saved) == pytest.approx((0.4, 0.25))


def test_the_power_really_used_counts_and_a_loss_is_negative():
    (saving,) = savings.at_equal_score([*UNIFORM, row("ours", "0.7", "7", power_used="0.6")])
    assert saving.saved == pytest.approx(-0.5)


def test_a_lower_error_is_better_and_static_power_shrinks_the_share():
    rows = [*UNIFORM, row("ours", 0.3, 7)]
    rows = [r | {"contrast_error": 9 - r["jod"], "total_mw": 600 + 1000 * r["power"]} for r in rows]
    rows[-1]["contrast_error"] = 1.5
    (found,) = savings.as_rows(rows)
    names = "saved", "saved_total", "contrast_saved", "contrast_saved_total"
    assert [found[name] for name in names] == pytest.approx([0.25, 0.1, 0.4, 200 / 1100])


@pytest.mark.parametrize(
    ("ours", "status"),
    [
        (row("ours", 0.8, 9.01), "above range"),
        (row("ours", 0.2, 5.99), "below range"),
        (row("ours", 0.5, 7, ratio=3), "no baseline"),
        (row("ours", 0.5, 7, image="b"), "no baseline"),
    ],
)
def test_nothing_is_extrapolated(ours, status):
    (saving,) = savings.at_equal_score([*UNIFORM, ours])
    assert (saving.baseline_power, saving.saved, saving.status) == (None, None, status)


def test_a_copy_of_the_baseline_saves_nothing_even_at_the_ends():
    found = savings.at_equal_score(UNIFORM + [each | {"method": "copy"} for each in UNIFORM])
    assert [saving.saved for saving in found] == pytest.approx([0, 0, 0])


def test_only_shared_scenes_are_compared():
    unshared = [row("uniform", 0.5, 1, image="b"), row("ours", 0.3, 10, image="b")]
    (saving,) = savings.at_equal_score([*UNIFORM, *unshared, row("ours", 0.3, 7)])
    assert (saving.scenes, saving.saved) == pytest.approx((1, 0.25))


def test_a_wavy_curve_gives_its_first_crossing():
    rng, fine = np.random.default_rng(0), np.linspace(0.2, 0.9, 7001)
    for _ in range(20):
        powers, jods = np.linspace(0.2, 0.9, 8), np.r_[5, rng.uniform(5, 9, 7)]
        target = rng.uniform(5, jods.max() - 0.01)
        expected = fine[np.argmax(np.interp(fine, powers, jods) >= target)]
        power, _ = savings.power_for(target, list(zip(powers, jods, strict=True)))
        assert power == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [(UNIFORM[0], "repeats"), (row("ours", 20, 7), "power from 0 to 1"), ({}, "has no image")],
)
def test_bad_rows_are_named(bad, cause):
    with pytest.raises(InputError, match=f"result 4 .*{cause}"):
        savings.at_equal_score([*UNIFORM, bad])
