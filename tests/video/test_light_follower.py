import jax
import numpy as np
import pytest

from lowpowar_jax._src.video import light_follower
from lowpowar_jax.display import PRESETS, auto_power
from tests.compiling import optimised

LCOS = PRESETS["lcos_600"]
SECONDS = np.arange(0, 400, 1 / 30)


@optimised
def follow(nits, steps):
    """Returns the power at each time, for `(times, logs)` readings."""
    update = jax.vmap(lambda *x: light_follower.update(*x, LCOS), (0, 0, None))

    def step(state, reading):
        state = update(state, *reading)
        return state, state.power

    first = jax.vmap(lambda _: light_follower.init())(nits[0])
    return jax.lax.scan(step, first, (nits, steps))[1]


def powers(*logs, seconds=SECONDS):
    return np.asarray(follow(np.stack(logs, 1), np.diff(seconds, prepend=0))).T


def at(series, second):
    return series[..., np.searchsorted(SECONDS, second)]


def during(start, end, inside, outside):
    return np.where((start <= SECONDS) & (end > SECONDS), inside, outside)


def wanted(nits):
    return float(auto_power(nits, LCOS))


def turns(series):
    directions = np.sign(np.diff(series))
    return np.count_nonzero(np.diff(directions[directions != 0]))


def test_it_brightens_within_a_second_and_dims_at_three_percent_a_second():
    (power,) = powers(during(10, 100, 300.0, 5.0))
    assert at(power, 9.9) == pytest.approx(wanted(5), rel=1e-4)
    assert at(power, 11) > 0.65 * wanted(300) and at(power, 16) > 0.9 * wanted(300)
    assert at(power, 99) == pytest.approx(wanted(300), rel=0.04) and power.max() <= wanted(300)
    assert at(power, 130) / at(power, 120) == pytest.approx(0.97**10, rel=1e-3)
    assert (power[1:] / power[:-1]).min() > 0.97 ** (1 / 30) - 1e-6
    assert power[-1] == pytest.approx(wanted(5), rel=0.04)


def test_sunlight_gets_full_power_from_just_under_it():
    (power,) = powers(during(10, 400, 5000.0, 400.0))
    assert power[0] < 0.9 and at(power, 11) == 1


@pytest.mark.parametrize(
    ("nits", "seconds"),
    [(20, 4), (0, 4), (120, 60), (np.nan, 300), (np.inf, 300), (-1, 300), (1e5, 0.02)],
)
def test_shadows_glints_and_missing_readings_change_nothing(nits, seconds):
    (power,) = powers(during(10, 10 + seconds, nits, 150.0))
    assert np.ptp(power) == 0


def test_the_power_is_full_until_the_first_reading():
    (power,) = powers(during(0, 1, np.nan, 2.0))
    assert at(power, 0.9) == 1 and at(power, 1.1) == pytest.approx(wanted(2), rel=1e-4)


@pytest.mark.parametrize("rate", [1, 2, 5, 30, 100])
@pytest.mark.parametrize("ends", [(10, 200, 15), (200, 3, 300)])
def test_a_step_a_ramp_and_noise_turn_the_power_only_where_the_light_turns(rate, ends):
    times, random = np.arange(0, 401, 1 / rate), np.random.default_rng(rate)
    before, plateau, after = np.log(ends)
    clean = np.exp(np.interp(times, [40, 40.001, 220, 300], [before, plateau, plateau, after]))
    noisy = clean * (1 + 0.2 * random.standard_normal((20, len(times))))
    noisy[random.random(noisy.shape) < 0.02] = np.nan
    power = powers(*(np.interp(SECONDS, times, log) for log in noisy))
    # The first reading is followed at once, noise and all, and may be corrected.
    assert [turns(each[np.searchsorted(SECONDS, 41) :]) for each in power] == [1] * 20
    assert max(turns(each[SECONDS < 40]) for each in power) == 0
    for second, nits in ((219, ends[1]), (399, ends[2])):
        assert np.abs(np.log(at(power, second) / wanted(nits))).max() < np.log(1.6)


def test_long_and_uneven_steps_agree_with_short_ones():
    light = during(100, 250, 2.0, 300.0)
    chosen = np.sort(np.random.default_rng(0).choice(len(SECONDS), 400, replace=False))
    (fine,), (coarse,) = powers(light), powers(light[chosen], seconds=SECONDS[chosen])
    assert coarse.mean() == pytest.approx(fine[chosen].mean(), rel=0.03)
    hours = np.array([0, 3600, np.nan, 7200, 10800, 14400])
    (power,) = powers(np.array([300, 2, 300, 300, 40, 0.0]), seconds=hours)
    expected = [wanted(nits) for nits in (300, 2, 2, 2, 40, 0)]
    np.testing.assert_allclose(power, expected, rtol=1e-3)
