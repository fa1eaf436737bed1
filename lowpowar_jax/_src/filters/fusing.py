"""Steers how XLA fuses image code on CPUs, without changing any value."""

from collections.abc import Callable

import jax
from jax import lax

Map = Callable[[jax.Array], jax.Array]


def linear(forward: Map, transpose: Map) -> Map:
    """Returns a linear function whose gradient is computed by `transpose`."""
    function = jax.custom_vjp(forward)
    function.defvjp(lambda x: (function(x), None), lambda _, cotangent: (transpose(cotangent),))
    return function


@jax.custom_jvp
@jax.jit
def stored(value: jax.Array) -> jax.Array:
    """Returns `value`, having made a CPU compute it once and keep it.

    XLA repeats a cheap computation inside each of its users, and the result is often too large to
    vectorise. Its CPU compiler drops barriers before it fuses, but nothing is fused across a loop,
    and the barriers hide that this one never runs.
    """

    def idle_loop(x: jax.Array) -> jax.Array:
        return lax.while_loop(
            lambda _: lax.optimization_barrier(False), lax.optimization_barrier, x
        )

    return lax.platform_dependent(value, cpu=idle_loop, default=lambda x: x)


stored.defjvps(lambda tangent, *_: tangent)
