"""XLA's operation counts, corrected for loops: XLA counts a body once, however often it runs."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core


def operations(function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """Returns the floating-point and the transcendental operations of one call, without running it.

    A loop of unknown length counts once, and a conditional counts as its dearest branch.
    """
    traced = jax.make_jaxpr(function)(*arguments)
    flops, transcendentals = _counted_once(traced) + _repeats(traced.jaxpr)
    return float(flops), float(transcendentals)


def _counted_once(closed: Any) -> np.ndarray:
    shapes = [
        jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in closed.in_avals
    ]
    counts = jax.jit(core.jaxpr_as_fun(closed)).lower(*shapes).cost_analysis() or {}
    return np.array([counts.get("flops", 0.0), counts.get("transcendentals", 0.0)])


def _nested(equation: Any) -> list[Any]:
    """Returns the programs that an equation calls. JAX 0.7 has no `core.jaxprs_in_params`."""
    values = jax.tree.leaves(list(equation.params.values()))
    return [getattr(v, "jaxpr", v) for v in values if isinstance(v, core.Jaxpr | core.ClosedJaxpr)]


def _repeats(jaxpr: Any) -> np.ndarray:
    """Returns the operations of every pass through a loop but the first."""
    total = np.zeros(2)
    for equation in jaxpr.eqns:
        inner = [_repeats(nested) for nested in _nested(equation)]
        if equation.primitive.name == "scan":
            length, body = equation.params["length"], equation.params["jaxpr"]
            total += (length - 1) * _counted_once(body) + length * inner[0]
        elif equation.primitive.name == "cond":
            total += np.max(inner, axis=0)
        else:
            total += sum(inner)
    return total
