"""Steers how XLA fuses image code on CPUs, without changing any value."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# AVX-512 halves the time of per-pixel arithmetic. Other processors ignore this.
WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}

Map = Callable[[jax.Array], jax.Array]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def linear(forward: Map, transpose: Map) -> Map:
    """Returns a linear function whose gradient is computed by `transpose`."""
    function = jax.custom_vjp(forward)
    function.defvjp(lambda x: (function(x), None), lambda _, cotangent: (transpose(cotangent),))
    return function


def fusion_barrier(value: jax.Array) -> jax.Array:
    """Returns `value`, having made a CPU compute it once and keep it.

    XLA repeats a cheap computation inside each of its users, and the result is often too large to
    vectorise. Its CPU compiler drops barriers before it fuses, but nothing is fused across a loop,
    and the barriers hide that this one never runs. Other platforms get no operation at all.
    """
    return _BARRIER.bind(jnp.asarray(value))


def tied(values: _Result) -> _Result:
    """Returns a pytree of `values`, having made a CPU's compiler take each to depend on all.

    It would otherwise move out of a loop whatever does not change in it, and store a whole plane
    for each such operation. That is a loss for a loop that usually runs once.
    """
    return lax.platform_dependent(values, cpu=lax.optimization_barrier, default=lambda x: x)


def _idle_loop(value: jax.Array) -> jax.Array:
    return lax.while_loop(
        lambda _: lax.optimization_barrier(False), lax.optimization_barrier, value
    )


_BARRIER = Primitive("lowpowar_fusion_barrier")
_BARRIER.def_impl(lambda value: value)
_BARRIER.def_abstract_eval(lambda value: value)
ad.defjvp(_BARRIER, lambda tangent, _: tangent)
batching.primitive_batchers[_BARRIER] = lambda values, axes: (fusion_barrier(*values), *axes)
mlir.register_lowering(_BARRIER, lambda _, value: [value])
mlir.register_lowering(_BARRIER, mlir.lower_fun(_idle_loop, multiple_results=False), platform="cpu")


def total_of(plane: jax.Array) -> jax.Array:
    """Sums a `(height, width)` plane: columns by a product, as XLA's CPU reduction is slower."""
    ones = jnp.ones(len(plane), plane.dtype)
    return fusion_barrier(jnp.matmul(ones, plane, precision="highest")).sum()


def largest_of(plane: jax.Array) -> jax.Array:
    """Returns a plane's maximum. It is many times slower if fused with what computes the plane."""
    return fusion_barrier(plane).max()


def program(function: Callable[_Arguments, _Result], *static: str) -> Callable[_Arguments, _Result]:
    """Returns `jax.jit` of `function`, with the `static` arguments and our options for a CPU.

    JAX accepts compiler options only on the outermost `jit`, so traced calls go without them.
    """
    # XLA's default. These work on whole canvases, so it holds even where flags lower the others'.
    options = WIDE_VECTORS | {"xla_backend_optimization_level": 3}
    options["xla_cpu_enable_fast_min_max"] = True  # The host has refused NaN already.
    outermost = jax.jit(function, static_argnames=static, compiler_options=options)
    nested = jax.jit(function, static_argnames=static)

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return (nested if is_traced((args, kwargs)) else outermost)(*args, **kwargs)

    return call


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
