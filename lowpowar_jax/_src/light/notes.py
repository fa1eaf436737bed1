"""What a display cannot do at some power, and limits that are probably mistakes.

Each note is given once, however many frames meet it.
"""

import functools
import logging

import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import warn
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display

_FEWEST_CODES = 48  # Of 255. Below this, one code is a step of over 4% even in white.
BANDING_POWER = float(color.exact_linear(np.asarray(_FEWEST_CODES / 255)))


def warn_of_banding(power: float, display: Display) -> None:
    """Says so if a panel that can only dim its 8-bit codes is left with too few of them."""
    if power < BANDING_POWER and not display.brightness_control:
        once(
            f"under {BANDING_POWER:.0%} power, this display has fewer than {_FEWEST_CODES} codes "
            "left, so the picture may band; if its panel has a brightness control, set "
            "brightness_control in its file"
        )


def warn_of_shortfall(background_nits: float, display: Display, reference_ratio: float) -> None:
    """Says so if an automatic power cannot keep up with the background."""
    if background_nits > (limit := display.peak_nits / reference_ratio):
        once(
            f"over more than {limit:.3g} cd/m², even full power gives less contrast than is wanted"
        )


def warn_of_power(power: ArrayLike) -> None:
    """Warns of a power that is out of range, unless it is traced."""
    low, high = entry.extremes(power) or (1, 1)
    if high > 1:
        warn("power is a fraction (0.2 is 20%), and above 1 it is taken as full power")
    if low <= 0:
        warn("power is not above 0, so the result is black")


def warn_of_cap(power_mw: ArrayLike | None, display: Display) -> None:
    """Warns of a cap that leaves nothing for the pixels, unless it is traced."""
    spare_mw = None if power_mw is None else entry.extremes(power_mw - display.static_mw)
    if spare_mw and spare_mw[0] <= 0:
        warn(
            f"power_mw caps total power, and is not above the {display.static_mw:.1f} mW that this "
            "display draws when black (its static power), so the result is black"
        )


@functools.lru_cache(maxsize=256)
def once(note: str) -> None:
    logging.getLogger(__name__).warning("%s", note)
