"""An exception to the quick compilation that conftest.py asks for."""

import functools

import jax


@functools.cache
def optimised(function):
    """Returns `function` jitted with optimisation, for one that runs long enough to repay it."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})
