import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.evaluation import steadiness

GREY = np.full((180, 180, 3), 128, np.uint8)


def test_the_identity_changes_by_the_averaged_noise_and_the_bars():
    (found,) = steadiness.measure(GREY, lambda image: [image])
    # The mean of 49 draws from -1, 0 and 1 is nearly normal, and 1% of it is beyond 2.576 sigma.
    assert found["unsteady_noise"] == pytest.approx(2.576 * np.sqrt(2 / 3 / 49), rel=0.1)
    assert (found["unsteady_jpeg"], found["unsteady_bars"]) == pytest.approx((0, 1))


def test_each_switch_shows_in_its_own_column_and_row():
    def switched(image):
        is_noisy, has_black = len(np.unique(image[90])) > 1, not image.all()
        return [GREY + np.uint8(30 * is_noisy), GREY - np.uint8(20 * has_black)]

    first, second = steadiness.measure(GREY, switched)
    assert list(first.values()) == pytest.approx([30, 0, 0])
    assert list(second.values()) == pytest.approx([0, 0, 20])


def test_a_switch_on_exact_colours_shows_under_jpeg():
    image = GREY.copy()
    image[::5, ::7] = 0
    (found,) = steadiness.measure(image, lambda x: [GREY + np.uint8(9 * (len(np.unique(x)) > 9))])
    assert list(found.values()) == pytest.approx([0, 9, 0])


def test_a_comparison_measures_it_at_each_budget_and_background(tmp_path):
    def switched(image, power, _):
        return np.full_like(image, 100 * power if image.all() else 0)

    options = {"side": 32, "ratios": 30, "powers": [0.4, 0.2], "metrics": "steadiness"}
    found = lp.evaluation.compare(
        GREY, tmp_path, [switched], backgrounds=["flat", "pink_noise"], **options
    )
    bars = [row["unsteady_bars"] for row in found.rows]
    assert max(bars[:4]) <= 1.001 and bars[4:] == pytest.approx([40, 20, 40, 20])
    assert "worst unsteady_bars" in repr(found) and "Change under bars" in found.report.read_text()
