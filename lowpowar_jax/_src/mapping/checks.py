"""Checks what users pass to `tone_map` and its relatives, and puts it in one form."""

import math
from typing import Any

import numpy as np

from lowpowar_jax._src.errors import InputError, warn
from lowpowar_jax._src.formats import in_memory
from lowpowar_jax._src.light import arrays, notes, presets
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.metrics import auto_power

DEFAULT_POWER, DEFAULT_RATIO = 0.2, 30.0


def powers(power: object, power_mw: float | None) -> list[float]:
    """Returns the relative targets. With only an absolute cap there is no relative limit."""
    if power is None:
        return [DEFAULT_POWER if power_mw is None else 1.0]
    return amounts(power, "power", 1)


def amounts(given: object, name: str, most: float = math.inf) -> list[float]:
    """Returns one or more ratios or powers."""
    values = _numbers(given, name)
    if values.ndim > 1 or not values.size or not np.all((values > 0) & (values <= most)):
        limit = "" if most == math.inf else f" and at most {most:g} (0.2 is 20%)"
        raise InputError(f"{name} must be above 0{limit}, not {given!r}")
    return values.ravel().tolist()


def resolve_auto(power: Any, mean_nits: float, reference_ratio: object, display: Display) -> Any:
    """Returns `power`, or if that is "auto", the fraction that this background needs."""
    if not (isinstance(power, str) and power == "auto"):
        if reference_ratio is not None:
            raise InputError('reference_ratio is only for power="auto"')
        return power
    default = auto_power.DEFAULT_REFERENCE_RATIO
    ratio = _numbers(default if reference_ratio is None else reference_ratio, "reference_ratio")
    if ratio.ndim or not ratio > 0:
        raise InputError(f"reference_ratio must be above 0 (10 is 10:1), not {reference_ratio!r}")
    notes.warn_of_shortfall(mean_nits, display, float(ratio))
    return float(auto_power.auto_power(mean_nits, display, float(ratio)))


def dynamic_cap_mw(power_mw: float | None, display: Display, name: str = "power_mw") -> float:
    """Returns what a cap on total power leaves for the pixels."""
    if power_mw is None:
        return math.inf
    cap = _numbers(power_mw, name)
    if cap.ndim or not cap > display.static_mw:
        caveat = presets.power_caveat(display)
        raise InputError(
            f"{name} caps total power, so it must be above the {display.static_mw:.1f} mW that "
            f"this display draws when black (its static power{caveat and '; ' + caveat}), not "
            f"{power_mw!r}; `lowpowar calibrate` measures your own display"
        )
    return float(cap) - display.static_mw


def background_nits(
    ratio: float | None, nits: object, display: Display, ratio_name: str = "ratio"
) -> np.ndarray:
    """Returns the background as a luminance, a colour or a scene, in cd/m²."""
    if nits is None:
        value = _numbers(DEFAULT_RATIO if ratio is None else ratio, "ratio")
        if value.ndim or not value > 0:
            raise InputError(f"ratio must be a number above 0 (30 is 30:1), not {ratio!r}")
        if value < (least := display.peak_nits / BRIGHTEST_NITS):
            raise InputError(
                f"{ratio_name} must be at least {least:g} on this display, not {value:g}: "
                f"the background would be over {BRIGHTEST_NITS:g} cd/m², as bright as the sun"
            )
        return np.asarray(display.peak_nits / value, np.float32)
    if ratio is not None:
        raise InputError("give ratio or background_nits, not both")
    light = _numbers(nits, "background_nits")
    if not np.all((light >= 0) & (light <= BRIGHTEST_NITS)):
        raise InputError(f"background_nits must lie between 0 and {BRIGHTEST_NITS:g}")
    if light.ndim not in (0, 1, 3) or light.shape[-1:] not in ((), (3,)):
        raise InputError(f"background_nits must be a number, RGB or an image, not {light.shape}")
    if light.ndim == 3 and getattr(nits, "dtype", None) == np.uint8:
        warn("background_nits is in cd/m², not a photo's codes; make those linear and scale them")
    return light.astype(np.float32)


def restore_color(amount: object) -> float:
    """Returns the share of the lost colour to give back."""
    number = _numbers(amount, "restore_color")
    if number.ndim or not 0 <= number <= 1:
        raise InputError(f"restore_color must be a number from 0 to 1, not {amount!r}")
    return float(number)


def is_list(power: object) -> bool:
    """Says whether a valid `power` asks for a list of results."""
    return not isinstance(power, str | None) and bool(_numbers(power, "power").ndim)


def _numbers(value: object, name: str) -> np.ndarray:
    if isinstance(value, list | tuple):
        read = [arrays.detached(entry, name) for entry in value]
    else:
        read = arrays.detached(value, name)
    try:
        numbers = np.asarray(read)
    except ValueError as error:  # Its rows differ in length.
        raise InputError(f"{name} must be a number, not {value!r}") from error
    if numbers.dtype.kind not in "iu" and not in_memory.is_float(numbers.dtype):
        raise InputError(f"{name} must be a number, not {value!r}")
    return numbers.astype(float)
