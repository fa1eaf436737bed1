"""A loop that is one program when traced, and on the host runs a program for each tile."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp

from lowpowar_jax._src import entry
from lowpowar_jax._src.filters.fusion import is_traced


class _Ending(Protocol):
    @property
    def is_done(self) -> jax.Array: ...


State = TypeVar("State", bound=_Ending)
Operands = TypeVar("Operands")
Result = TypeVar("Result")


def until_done(
    step: Callable[[State, Operands], tuple[State, Result]], state: State, operands: Operands
) -> tuple[State, Result]:
    """Repeats `step` until its state `is_done`, and returns its last answer, with no gradient."""
    if not is_traced((state, operands)):
        state, result = step(state, operands)
        while not state.is_done:
            state, result = step(state, operands)
        return state, result

    state, operands = jax.lax.stop_gradient((state, operands))
    shapes = jax.eval_shape(step, state, operands)[1]
    first = state, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    first, operands = entry.varying_alike((first, operands))
    return jax.lax.while_loop(
        lambda last: ~last[0].is_done, lambda last: step(last[0], operands), first
    )
