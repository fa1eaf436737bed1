import jax
import jax.numpy as jnp
import numpy as np
import pytest
from day import falls_short

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.metrics import perceived_contrast
from lowpowar_jax.display import PRESETS, Display, auto_power

LCOS = PRESETS["lcos_600"]
NITS = np.r_[0, np.geomspace(1e-4, 1e5, 999)].astype(np.float32)


def test_it_chooses_about_what_people_chose():
    """Kim et al. (2025): peaks that match 200 and 800 cd/m² over 100."""
    people = {200: [3.6, 6.6, 28.1], 800: [12.8, 20.3, 69.9]}
    errors = [
        np.log10(peak * auto_power([0.1, 1, 10], Display(peak_nits=peak), peak / 100) / np.array(m))
        for peak, m in people.items()
    ]
    assert np.mean(np.square(errors)) ** 0.5 <= 0.2


def test_the_chosen_peak_has_the_wanted_contrast_by_brute_force():
    contrasts = 0.01 * 90 ** ((np.arange(2000) + 0.5) / 2000)
    frequencies = np.geomspace(30, 1, 16)

    def contrast(peak, nits):
        at = contrasts, peak * 0.5 ** np.arange(11)[:, None], nits
        means = [perceived_contrast.log_perceived(*at, f).mean() for f in frequencies]
        return perceived_contrast.frequency_weights(frequencies) @ np.array(means)

    wanted = contrast(5000, 500)
    for nits in 0.0, 0.5, 37.0, 333.0:
        peak = 5000 * float(auto_power(nits, LCOS))
        assert contrast(0.98 * peak, nits) < wanted < contrast(1.02 * peak, nits)


@pytest.mark.parametrize("peak", [0.1, 360, 5000, 1e6])
@pytest.mark.parametrize("ratio", [1e-3, 0.5, 10, 1000, np.inf])
def test_it_rises_to_full_power_at_the_reference(peak, ratio):
    display = Display(peak_nits=peak, black_nits=0)
    power = np.asarray(auto_power(NITS, display, ratio))
    assert power[0] > 0 and power.max() <= 1
    assert np.all(np.diff(np.log(power)) > (-1e-5 if ratio == 10 else -2e-3))
    short = np.asarray(falls_short(NITS, display, ratio))
    assert np.all(power[short] == 1) and np.array_equal(short, peak / ratio < NITS)
    assert auto_power(0.9999 * peak / ratio, display, ratio) > 0.99


def test_night_takes_little_power_but_more_than_a_constant_ratio():
    assert 5 * 0.5 / 500 < auto_power(0.5, "lcos_600") <= 0.02


def test_bad_readings():
    dark = float(auto_power(0, LCOS))
    readings = jnp.array([np.nan, np.inf, -3, -np.inf])
    assert auto_power(readings, LCOS).tolist() == pytest.approx([1, 1, dark, dark])
    assert not jax.vmap(jax.grad(auto_power), (0, None))(readings, LCOS).any()


def test_transformations():
    nits = jnp.array([0, 0.7, 45, 410, 1e5])
    slope = jax.jit(jax.vmap(jax.grad(lambda x: auto_power(x, LCOS))))(nits)
    rise = (auto_power(nits * 1.05, LCOS) - auto_power(nits / 1.05, LCOS)) / (0.0976 * nits)
    np.testing.assert_allclose(slope[1:], rise[1:], rtol=0.1)
    assert np.isfinite(slope[0])
    by_ratio = jax.jit(auto_power, static_argnums=1)(45.0, LCOS, jnp.array([3.0, 10, 30]))
    assert by_ratio[0] < by_ratio[1] < by_ratio[2]
    assert by_ratio[1] == pytest.approx(float(auto_power(45, LCOS)), rel=1e-4)


def test_a_power_model_that_is_not_linear_is_asked_for_the_same_light():
    squared = Display(power_model=lambda red, green, blue: (red + green + blue) ** 2)
    assert auto_power(9, squared) == pytest.approx(float(auto_power(9, Display())) ** 2, rel=1e-4)


@pytest.mark.parametrize("arguments", [(LCOS, 0), (LCOS, -1), (LCOS, np.nan), ("lcos",)])
def test_mistakes_are_named(arguments):
    with pytest.raises(InputError, match=r"reference_ratio must|unknown display"):
        auto_power(1, *arguments)
