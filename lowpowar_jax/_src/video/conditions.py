"""The limits and the light that a frame is mapped for."""

import functools
import math
import numbers
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import chroma, notes
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO, auto_power
from lowpowar_jax._src.render.renderer import SAFETY

# Ratios from one frame to the next. More than these is a jump, which starts the stream afresh.
LIMIT_JUMP = 1.05  # Two codes of white.
LIGHT_JUMP = 2.0  # The gains depend only weakly on the light.
DIM_LIGHT = 0.03  # Of the display's peak. Changes far below it hardly matter.
_NO_CAP_MW = 1e30  # Finite, so that ratios of caps are numbers.


class Conditions(NamedTuple):
    """Scalars. `cap_mw` is dynamic power, and `background` is a share of the display's peak."""

    power: jax.Array
    cap_mw: jax.Array
    background: jax.Array
    restore_color: jax.Array

    def budget_mw(self, original_mw: jax.Array) -> jax.Array:
        return jnp.minimum(self.power * original_mw, self.cap_mw)

    def share(self, original_mw: jax.Array) -> jax.Array:
        """Returns the share of a frame's power to map it for. At 1, it may be left as it is."""
        is_capped = self.cap_mw < self.power * original_mw
        share = jnp.where(is_capped, self.cap_mw / original_mw, self.power)
        # A frame that is left as it is must still pass a check of the cap in any precision, and one
        # with restored colour is not left as it is.
        is_marginal = (self.cap_mw * SAFETY < original_mw) | (self.restore_color > 0)
        return jnp.where(is_marginal & (share >= 1), SAFETY, share)


def init() -> Conditions:
    """Returns what stands in for unusable values before any usable one: no limits, and the dark."""
    return Conditions(*map(jnp.float32, (1, _NO_CAP_MW, 0, 0)))


def check(
    power: ArrayLike | str,
    power_mw: ArrayLike | None,
    background_nits: ArrayLike,
    reference_ratio: ArrayLike | None,
    display: Display,
) -> None:
    """Looks at the values that are not traced. A stream must go on, so most faults only warn."""
    notes.warn_of_cap(power_mw, display)
    if isinstance(power, str):
        ratio = DEFAULT_REFERENCE_RATIO if reference_ratio is None else reference_ratio
        return _check_auto(power, background_nits, ratio, display)
    if reference_ratio is not None:
        raise InputError('reference_ratio is only for power="auto"')
    notes.warn_of_power(power)
    if isinstance(power, numbers.Real):
        notes.warn_of_banding(float(power), display)


def usable(
    last: Conditions,
    power: ArrayLike,
    power_mw: ArrayLike | None,
    background_nits: ArrayLike,
    restore_color: ArrayLike,
    display: Display,
) -> Conditions:
    """Brings the caller's values into range, and keeps the last where one has no meaning."""
    total_mw = jnp.asarray(math.inf if power_mw is None else power_mw, jnp.float32)
    if jnp.ndim(power) or total_mw.ndim:
        raise InputError("power and power_mw must be numbers")
    background = chroma.background_share(background_nits, display)
    is_light = (background >= 0) & (background <= BRIGHTEST_NITS / display.peak_nits)
    given = Conditions(
        jnp.clip(jnp.asarray(power, jnp.float32), 0.0, 1.0),
        jnp.clip(total_mw - display.static_mw, 0.0, _NO_CAP_MW),
        jnp.where(is_light, background, jnp.nan),
        jnp.clip(jnp.asarray(restore_color, jnp.float32), 0.0, 1.0),
    )
    return jax.tree.map(lambda new, old: jnp.where(jnp.isnan(new), old, new), given, last)


def has_jumped(before: Conditions, after: Conditions, is_auto: bool) -> jax.Array:
    """An automatic power brightens quickly by design, so it may change as much as the light."""

    def is_near(a: jax.Array, b: jax.Array, ratio: float) -> jax.Array:
        return (a <= ratio * b) & (b <= ratio * a)

    return ~(
        is_near(before.power, after.power, LIGHT_JUMP if is_auto else LIMIT_JUMP)
        & is_near(before.restore_color + 1, after.restore_color + 1, LIMIT_JUMP)
        & is_near(before.cap_mw, after.cap_mw, LIMIT_JUMP)
        & is_near(before.background + DIM_LIGHT, after.background + DIM_LIGHT, LIGHT_JUMP)
    )


def _check_auto(power: str, nits: ArrayLike, ratio: ArrayLike, display: Display) -> None:
    if power != "auto":
        raise InputError(f'power must be a number or "auto", not {power!r}')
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
