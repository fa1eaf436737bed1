"""What a display cannot do at some power. Each note is logged once, however many frames meet it."""

import functools
import logging

import numpy as np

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


@functools.lru_cache(maxsize=256)
def once(note: str) -> None:
    logging.getLogger(__name__).warning("%s", note)
