import jax
import numpy as np

import lowpowar_jax as lp
from lowpowar_jax._src.formats import student_weights


def test_the_shipped_weights_pass_the_checks_that_loading_them_skips():
    checked = lp.load_weights(student_weights._SHIPPED)
    assert jax.tree.all(jax.tree.map(np.array_equal, lp.load_weights(), checked))
