"""How a user's mistake is reported: the one exception, warnings, and checks of numbers."""

import inspect
import itertools
import math
import numbers
import traceback
import warnings


class InputError(ValueError):
    """Bad input. The message is one line that names the file, flag or argument and the cause."""


def check_number(value: object, name: str, low: float, high: float = math.inf) -> float:
    """Returns a finite number from `low` to `high`, or raises."""
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Real) and math.isfinite(value) and low <= float(value) <= high
    ):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}")
    return float(value)


def check_whole(value: object, name: str, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Integral) and least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def warn(message: str) -> None:
    """Gives a warning that points at the first caller outside this package."""
    frames = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    inside = itertools.takewhile(lambda name: name.startswith("lowpowar_jax."), modules)
    warnings.warn(message, stacklevel=len(list(inside)) + 1)
