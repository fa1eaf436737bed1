"""The search, against brute force on step functions."""

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.render import search


def rounded_power(scale, levels):
    """Up to three flat areas, each rounded to whole steps and clipped."""
    used = (jnp.minimum(jnp.floor(scale * levels[0] + 0.5), 255) * levels[1]).sum(-1)
    return used, jnp.int32(used * 64)


def test_it_finds_nearly_the_most_that_fits_from_any_start():
    random, count = np.random.default_rng(0), 2000
    levels = np.float32(
        [10 ** random.uniform(0.3, 2.4, (count, 3)), random.random((count, 3)) ** 4]
    )
    allowed = np.float32(random.uniform(0.01, 1, count)) * (levels[0] * levels[1]).sum(1)
    start = np.float32(10 ** random.uniform(-1.5, 0.5, count))

    def find(levels, allowed, start):
        return search.largest_scale(rounded_power, levels, search.Goal(allowed, 0.99, start, 3.0))

    found = jax.jit(jax.vmap(find, (1, 0, 0)))(levels, allowed, start)
    assert (found.used <= allowed).all()
    np.testing.assert_array_equal(found.result, np.int32(found.used * 64))
    above = rounded_power(np.minimum(found.scale[:, None] * 1.003, 3), levels)[0]
    assert ((found.used >= 0.99 * allowed) | (above > allowed) | (found.scale == 3)).all()
    on_host = find(levels[:, 0], allowed[0], start[0])
    np.testing.assert_allclose(on_host.used, found.used[0], rtol=1e-6)


def test_it_ends_in_black_if_nothing_fits_or_the_power_is_not_a_number():
    for power in (1.0, np.nan):
        goal = search.Goal(0.5, 0.99, 1.0, 3.0)
        found = search.largest_scale(lambda scale, used: (used, None), np.float32(power), goal)
        assert found.scale == 0
