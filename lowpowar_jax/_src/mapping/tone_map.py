"""One call from an image and a budget to a mapped image."""

import dataclasses
import math
import os
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.baselines.methods import ROUNDING
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import in_memory
from lowpowar_jax._src.light import costs, notes, side_inputs
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.render import plans, renderer
from lowpowar_jax._src.render.renderer import Rendered
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher.solvers import Solver

_UNCHANGED = plans.Plan(plans.constant(np.float32(1)))


@dataclasses.dataclass(frozen=True)
class Result:
    """A mapped image and what it costs.

    Attributes:
      image: the light that the panel emits, as sRGB with the input's shape and dtype.
      power: the fraction of the input's dynamic power that it uses; 0 for a black input.
      dynamic_mw: the power of its pixels.
      total_mw: that and the display's static power.
      frame: what the panel is sent. It is `image` unless the panel has a brightness control. A
        monochrome panel's is `(height, width)` uint8 levels.
      brightness: the panel's global, linear brightness, from 0 to 1. The powers are those of
        `frame` at this brightness.
    """

    image: np.ndarray
    power: float
    dynamic_mw: float
    total_mw: float
    frame: np.ndarray = None  # type: ignore[assignment]
    brightness: float = 1.0

    def __post_init__(self) -> None:
        if self.frame is None:
            object.__setattr__(self, "frame", self.image)


@overload
def tone_map(image: ArrayLike, power: float | str | None = None, **options: Any) -> Result: ...
@overload
def tone_map(image: ArrayLike, power: Sequence[float], **options: Any) -> list[Result]: ...
@entry.with_default_settings  # type: ignore[misc]
def tone_map(
    image: ArrayLike,
    power: float | str | Sequence[float] | None = None,
    *,
    power_mw: float | None = None,
    ratio: float | None = None,
    background_nits: ArrayLike | None = None,
    method: str | Solver = "network",
    display: Display | str | os.PathLike[str] = "paper",
    weights: Weights | str | os.PathLike[str] | None = None,
    restore_color: float = 0.0,
    reference_ratio: float | None = None,
    importance: ArrayLike | None = None,
    optics: ArrayLike | None = None,
) -> Result | list[Result]:
    """Maps an image so that it looks as close to the original as a power budget allows.

    The returned pixels never exceed the budget, whatever the method.

    Args:
      image: `(height, width, 3)` sRGB: uint8, uint16, or any float in [0, 1]. A Pillow image is
        converted, with its profile and orientation.
      power: a fraction of the image's dynamic power, or a list of them for a list of results from
        one run. The default is 0.2, unless `power_mw` is given. `"auto"` chooses it from the
        background, as `display.auto_power` does.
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
      reference_ratio: for `"auto"`, the ratio at which full power gives the wanted contrast. The
        default is 10.
      importance: for a solver, `(h, w)` weights from 0 up, which say how much each place matters.
        They are stretched over the image, and only their ratios count.
      optics: for a solver, `(h, w)` or `(h, w, 3)`, likewise stretched: the share of the panel's
        light that reaches the eye.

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
    original = in_memory.to_array(image)
    display = displays.resolve(display)
    cap_mw = checks.dynamic_cap_mw(power_mw, display)
    background = checks.background_nits(ratio, background_nits, display)
    if background.ndim == 3 and background.shape != original.shape:
        raise InputError(f"background_nits has shape {background.shape}, not {original.shape}")
    mean_nits = plans.mean_luminance(background)
    powers = checks.powers(
        checks.resolve_auto(power, mean_nits, reference_ratio, display), power_mw
    )
    restore_color = checks.restore_color(restore_color)
    plan_gains = methods.find(method)
    for name, side_input in (("importance", importance), ("optics", optics)):
        if side_input is not None:
            methods.require_solver(method, name)
    loaded = methods.checked_weights(method, weights)
    mask, passed = side_inputs.checked_importance(importance), side_inputs.checked_optics(optics)

    pixels = original.astype(np.float32).clip(0, 1) if original.itemsize > 2 else original
    if math.isfinite(cap_mw):
        allowed = cap_mw / max(renderer.dynamic_mw(pixels, display), cap_mw)
        powers = [min(fraction, allowed) for fraction in powers]
    if pixels.dtype == np.uint8 and min(powers) < notes.BANDING_POWER and pixels.any():
        notes.warn_of_banding(min(powers), display)
    # Even at full power, `rounding` must keep the panel from dithering.
    plans_full_power = costs.has_free_light(display) or method == ROUNDING
    targets = [fraction for fraction in powers if fraction < 1 or plans_full_power]
    planned = plan_gains(
        plans.Request(pixels, targets, background, display, loaded, restore_color, mask, passed)
    )

    results = []
    for fraction in powers:
        plan = next(planned) if fraction in targets else _UNCHANGED
        if fraction < 1 or restore_color or display.brightness_control:
            share = mean_nits / display.peak_nits
            restoration = Restoration(restore_color, share, fraction) if restore_color else None
            rendered = renderer.render(pixels, plan, fraction, display, restoration)
        else:
            rendered = Rendered(original.copy(), *[renderer.dynamic_mw(pixels, display)] * 2)
        results.append(_result(rendered, original.dtype, display))
    return results if checks.is_list(power) else results[0]


def _result(rendered: Rendered, dtype: np.dtype, display: Display) -> Result:
    image, frame = rendered.image, rendered.frame
    numbers = rendered.dynamic_mw, rendered.original_mw, rendered.brightness
    used_mw, original_mw, brightness = (float(np.asarray(number)) for number in numbers)
    is_srgb = frame is not None and (frame.shape, frame.dtype) == (image.shape, image.dtype)
    return Result(
        image.astype(dtype, copy=False),
        used_mw / original_mw if original_mw else 0.0,
        used_mw,
        used_mw + display.static_mw,
        frame.astype(dtype, copy=False) if is_srgb else frame,
        brightness if original_mw or frame is None else 0.0,
    )
