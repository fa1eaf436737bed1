import numpy as np
import pytest
from scipy import stats

from lowpowar_jax._src.evaluation import results


def coverage(samples, true_mean):
    low, high = np.transpose([results.interval(sample) for sample in samples])
    return np.mean((low <= true_mean) & (true_mean <= high))


@pytest.mark.parametrize("images", [3, 4, 17, 60])
def test_the_interval_covers_a_known_mean_95_times_in_100(images):
    samples = np.random.default_rng(images).normal(0.3, 0.2, (1000, images))
    # Three standard errors of a rate of 95% in 1,000 trials are 2.1%.
    assert coverage(samples, 0.3) == pytest.approx(0.95, abs=0.021)


def test_it_covers_a_little_less_when_a_few_images_gain_far_more():
    samples = np.random.default_rng(0).exponential(0.3, (1000, 17))
    assert 0.9 < coverage(samples, 0.3) < 0.96


def test_with_many_images_it_is_scipys_bootstrap():
    gains = np.random.default_rng(0).gamma(2, 0.2, 300)
    theirs = stats.bootstrap([gains], np.mean, method="percentile", random_state=0)
    assert results.interval(gains) == pytest.approx(tuple(theirs.confidence_interval), abs=0.003)


def test_backgrounds_and_differences_between_images_do_not_change_it():
    rng, jod = np.random.default_rng(0), [results.measure("jod")]
    gains = rng.normal(0.3, 0.2, 8)

    def interval(backgrounds, scores):
        rows = [
            {"image": image, "background": background, "ratio": 30, "power": 0.2}
            | {"method": method, "jod": scores[image] + (method == "ours") * gains[image]}
            for method in ("uniform", "ours")
            for image in range(8)
            for background in range(backgrounds)
        ]
        (row,) = results.mean_gains(results.with_gains(rows, "uniform", jod), "uniform")
        return row["low"], row["high"]

    assert interval(5, rng.uniform(3, 9, 8)) == pytest.approx(interval(1, np.zeros(8)))


def test_one_image_has_none_and_equal_gains_have_no_width():
    assert np.isnan(results.interval([0.3])).all()
    assert results.interval([0.25] * 5) == (0.25, 0.25)
    assert results.interval([1, 5, 2]) == results.interval([5, 2, 1])
