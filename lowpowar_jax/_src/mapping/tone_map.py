"""One call from an image and a budget to a mapped image."""

import dataclasses
import math
import os
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.render import patches, plans, power_budget
from lowpowar_jax._src.teacher.solvers import Solver


@dataclasses.dataclass(frozen=True)
class Result:
    """A mapped image and what it costs.

    Attributes:
      image: with the input's shape and dtype.
      power: the fraction of the input's dynamic power that it uses; 0 for a black input.
      dynamic_mw: the power of its pixels.
      total_mw: that and the display's static power.
    """

    image: np.ndarray
    power: float
    dynamic_mw: float
    total_mw: float


@overload
def tone_map(image: ArrayLike, power: float | None = None, **options: Any) -> Result: ...
@overload
def tone_map(image: ArrayLike, power: Sequence[float], **options: Any) -> list[Result]: ...
def tone_map(  # type: ignore[misc]
    image: ArrayLike,
    power: float | Sequence[float] | None = None,
    *,
    power_mw: float | None = None,
    ratio: float | None = None,
    background_nits: ArrayLike | None = None,
    method: str | Solver = "network",
    display: Display | str | os.PathLike[str] = "paper",
    weights: Any = None,
    restore_color: float = 0.0,
) -> Result | list[Result]:
    """Maps an image so that it looks as close to the original as a power budget allows.

    The returned pixels never exceed the budget, whatever the method.

    Args:
      image: `(height, width, 3)` sRGB: uint8, uint16, or any float in [0, 1]. A Pillow image is
        converted, with its profile and orientation.
      power: a fraction of the image's dynamic power, or a list of them for a list of results from
        one run. The default is 0.2, unless `power_mw` is given.
      power_mw: a cap on total power, static included. With `power`, the lower limit holds.
      ratio: the display's peak over the background's luminance. The default is 30.
      background_nits: instead of `ratio`, the background in cd/m²: a luminance (0 for none), a mean
        linear RGB colour, or the scene behind each pixel, which only the solvers use in full.
      method: `network`, `optimize`, `paper`, `uniform`, a baseline's name, or a solver from
        `teacher`.
      display: a `Display`, a preset's name or a JSON file.
      weights: for `network`, a weights file or `student.Weights` in place of the shipped ones.
      restore_color: from 0 to 1, how much of the colour that the background takes away is given
        back, even at a power of 1. At 0 chromaticity never changes.

    Returns:
      A `Result`, or a list of them for a list of powers.

    Raises:
      InputError: a `ValueError` that names the argument at fault.

    Example:
        >>> import lowpowar_jax as lp
        >>> result = tone_map(lp.sample_image(), power=0.2, ratio=30)
        >>> result.image.shape, round(result.power, 2)
        ((512, 512, 3), 0.2)
    """
    original = checks.image(image)
    display = checks.display(display)
    powers = checks.powers(power, power_mw)
    cap_mw = checks.dynamic_cap_mw(power_mw, display)
    background = checks.background_nits(ratio, background_nits, display)
    if background.ndim == 3 and background.shape != original.shape:
        raise InputError(f"background_nits has shape {background.shape}, not {original.shape}")
    restore_color = checks.restore_color(restore_color)
    plan_gains = methods.find(method)
    weights = methods.checked_weights(method, weights)

    pixels = original.astype(np.float32).clip(0, 1) if original.itemsize > 2 else original
    if math.isfinite(cap_mw):
        allowed = cap_mw / max(power_budget.dynamic_mw(pixels, display), cap_mw)
        powers = [min(fraction, allowed) for fraction in powers]
    reduced = [fraction for fraction in powers if fraction < 1]
    request = plans.Request(pixels, reduced, background, display, weights)
    planned, background_share = (
        plan_gains(request),
        request.mean_background_nits() / display.peak_nits,
    )

    results = []
    for fraction in powers:
        if fraction < 1 or restore_color:
            gain, zoom = next(planned) if fraction < 1 else (patches.constant(np.float32(1)), 1.0)
            restoration = (
                Restoration(restore_color, background_share, fraction) if restore_color else None
            )
            mapped, used, full = power_budget.fit_by_tiles(
                pixels, gain, fraction, display, zoom, restoration
            )
        else:
            mapped, used = original.copy(), power_budget.dynamic_mw(pixels, display)
            full = used
        mapped = mapped.astype(original.dtype, copy=False)
        results.append(Result(mapped, used / full if full else 0.0, used, used + display.static_mw))
    return results if np.ndim(power) else results[0]  # type: ignore[arg-type]
