import re

import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.mapping import least_power
from lowpowar_jax._src.metrics.pairs import visible_rgb

PHOTO = lp.sample_image()[::16, ::16]
POWERS = np.geomspace(1e-3, 1, 5000)


def humps(seed):
    """Returns a smooth score that rises and falls, and whose peaks lie between the scan's steps."""
    rng = np.random.default_rng(seed)
    height, frequency, phase = rng.uniform([0.3, 5, 0], [1.5, 12, 6])
    return lambda power: (
        7 + 0.5 * np.log(power) + height * power * np.sin(frequency * power + phase)
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_search_agrees_with_brute_force_on_a_score_with_humps(seed):
    score = humps(seed)
    curve = score(POWERS)
    peaks = curve[1:-1][(curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:])]
    for target in [*np.linspace(curve[1], curve.max() - 0.01, 7), curve.max() - 0.005]:
        if np.any(abs(peaks - target) < 0.002):
            continue  # The target grazes a peak, and either answer is right.
        power, reached = least_power.search(lambda x: (score(x), x), target)
        assert reached == score(power) >= target > score(0.9 * power) or power < 1.2e-3
        assert power == pytest.approx(POWERS[np.argmax(curve >= target)], rel=0.012)
    with pytest.raises(lp.InputError, match="no power reaches") as error:
        least_power.search(lambda x: (score(x), x), curve.max() + 0.001)
    best = float(re.search(r"the best is (\S+),", str(error.value))[1])
    assert curve.max() - 0.015 < best <= curve.max()
    assert least_power.search(lambda x: (score(x), x), best)[1] >= best


def test_a_spike_at_a_tenth_less_power_is_not_passed_over():
    def attempt(power):
        return (9.0 if 0.445 < power < 0.448 or power > 0.495 else 1.0), power

    assert least_power.search(attempt, 5)[0] < 0.448


def test_the_search_stops_at_its_floor_with_a_note(caplog):
    assert least_power.search(lambda x: (3.0, x), 1.25) == (1e-3, 3.0)
    assert "less was not tried" in caplog.text


def score(result, display, passed=1.0, **options):
    display = lp.display.load(display)
    seen, original = (display.emitted_nits(visible_rgb(x, display)) for x in (result.image, PHOTO))
    seen = passed * seen + display.peak_nits / 12
    return float(lp.cvvdp.jod(seen, original, display.pixels_per_degree, **options))


@pytest.mark.parametrize(
    ("display", "method", "version"),
    [
        ("paper", "network", "0.5.7"),
        ("paper", "uniform", "tm"),
        ("lcos_600", "brighten", "0.5.7"),
        ("green_microled", "network", "0.5.7"),
    ],
)
def test_the_result_reaches_its_target_and_a_tenth_less_does_not(display, method, version):
    options = {"display": display, "method": method, "ratio": 12}
    target = score(lp.tone_map(PHOTO, 0.35, **options), display, version=version)
    result = lp.least_power(PHOTO, target, metric_version=version, **options)
    less = lp.tone_map(PHOTO, 0.9 * result.power, **options)
    assert score(less, display, version=version) < target
    assert score(result, display, version=version) > target - 1e-4
    assert result.power == pytest.approx(0.35, rel=0.03)


def test_side_inputs_count_in_the_score():
    mask, result = np.eye(4), lp.tone_map(PHOTO, 0.35, method="uniform")
    options = {"ratio": 12, "importance": mask, "optics": np.full((2, 2), 0.5)}
    found = least_power.scorer(PHOTO, "0.5.7", options)(result.image)
    assert found == pytest.approx(score(result, "paper", 0.5, importance=mask), abs=1e-4)


@pytest.mark.parametrize(
    ("jod", "options", "cause"),
    [
        (9.99, {"ratio": 3}, r"no power reaches 9.99 JOD; the best is \d\.\d\d, at \d+\.\d%"),
        (11, {}, "jod must be a number of at most 10"),
        (np.nan, {}, "jod must be"),
        ("6", {}, "jod must be"),
        (6, {"power": 0.5}, "give power_mw"),
        (6, {"metric_version": "0.6"}, "metric_version: 0.6 is not"),
    ],
)
def test_bad_targets_get_one_line(jod, options, cause):
    with pytest.raises(lp.InputError, match=cause):
        lp.least_power(PHOTO, jod, **options)
