import jax
import numpy as np
import pytest

from lowpowar_jax._src.filters import pyramid
from tests.tpus import as_on_a_tpu


@pytest.mark.parametrize("compiled", [jax.jit, as_on_a_tpu])
@pytest.mark.parametrize("shape", [(1, 9, 12), (1, 67, 70), (2, 301, 70), (1, 5, 514)], ids=str)
def test_steps_and_their_gradients_equal_their_matrices(shape, compiled):
    def steps(planes):
        small, undo_reduce = jax.vjp(pyramid.reduce, planes)
        large, undo_expand = jax.vjp(lambda x: pyramid.expand(x, shape), small)
        return small, large, *undo_reduce(small), *undo_expand(planes)

    planes = np.random.default_rng(0).random(shape, np.float32)
    down, across = (matrix.dense() for matrix in pyramid.halving(*shape[1:]))
    up, out = (matrix.dense() for matrix in pyramid.doubling(*shape[1:]))
    small = down @ planes @ across.T
    expected = small, up @ small @ out.T, down.T @ small @ across, up.T @ planes @ out
    for found, exact in zip(compiled(steps)(planes), expected, strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-6)
