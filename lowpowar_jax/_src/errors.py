"""The one exception that stands for a user's mistake."""

import math
import numbers


class InputError(ValueError):
    """Bad input. The message is one line that names the file, flag or argument and the cause."""


def require_range(owner: object, name: str, low: float, high: float = math.inf) -> None:
    """Raises unless the attribute `name` of `owner` is a finite number from `low` to `high`."""
    value = getattr(owner, name)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}")


def check_whole(value: object, name: str, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)
