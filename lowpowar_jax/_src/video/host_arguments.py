"""Checks the arguments of `update` that are plain Python values, before `jax.jit` hides them."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import notes
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO, auto_power

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Auto(NamedTuple):
    """Stands for "auto" under `jax.jit`, which takes an empty tuple but no string."""


def checked(jitted: _Function) -> _Function:
    """Lets a jitted `update` take the string "auto", and still be lowered or exported."""

    @functools.wraps(jitted)
    def call(
        weights: Any, state: Any, frame: Any, power: Any, background_nits: Any, **named: Any
    ) -> Any:
        display = named.get("display", Display())
        if isinstance(power, str):
            _check_auto(power, background_nits, display, named.get("reference_ratio"))
            power = Auto()
        elif isinstance(power, numbers.Real):
            notes.warn_of_banding(float(power), display)
        return jitted(weights, state, frame, power, background_nits, **named)

    for name in ("trace", "lower", "eval_shape", "clear_cache"):
        setattr(call, name, getattr(jitted, name))
    return call  # type: ignore[return-value]


def _check_auto(power: str, nits: Any, display: Display, ratio: Any) -> None:
    if power != "auto":
        raise InputError(f'power must be a number or "auto", not {power!r}')
    ratio = DEFAULT_REFERENCE_RATIO if ratio is None else ratio
    if not isinstance(ratio, numbers.Real):
        return
    if not float(ratio) > 0:
        raise InputError(f"reference_ratio must be above 0 (10 is 10:1), not {ratio!r}")
    if isinstance(nits, numbers.Real) and 0 <= float(nits) < math.inf:
        notes.warn_of_shortfall(float(nits), display, float(ratio))
        if not display.brightness_control:
            share = np.interp(float(nits), *_powers_by_background(display, float(ratio)))
            notes.warn_of_banding(float(share), display)


@functools.lru_cache(maxsize=16)
def _powers_by_background(display: Display, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """A table, because asking the device would wait for the frame that it is mapping."""
    nits = np.geomspace(1e-3, BRIGHTEST_NITS, 200)
    with jax.ensure_compile_time_eval():
        return nits, np.asarray(auto_power(nits, display, ratio))
