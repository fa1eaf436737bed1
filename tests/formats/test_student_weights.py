import dataclasses

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.formats import student_weights


def test_the_shipped_weights_pass_the_checks_that_loading_them_skips():
    checked = lp.load_weights(student_weights._SHIPPED)
    assert jax.tree.all(jax.tree.map(np.array_equal, lp.load_weights(), checked))


def test_saved_weights_load_again_and_unusable_ones_are_not_written(tmp_path):
    weights, path = jax.device_get(lp.load_weights()), tmp_path / "mine.npz"
    narrow = dataclasses.replace(weights, config=dataclasses.replace(weights.config, width=0.25))
    for bad, cause in [
        (weights.parameters, "must be a student.Weights, .*not a dict"),
        (jax.tree.map(lambda x: x * np.nan, weights), "not finite"),
        (jax.tree.map(lambda x: x[None], weights), "has shape"),  # As from `pmap`.
        (narrow, "has shape"),
    ]:
        with pytest.raises(lp.InputError, match=cause):
            lp.save_weights(path, bad)
    assert not path.exists()
    halved = jax.tree.map(lambda x: x / 2, weights)
    lp.save_weights(path, halved)
    jax.tree.map(np.testing.assert_array_equal, lp.load_weights(path), halved)
