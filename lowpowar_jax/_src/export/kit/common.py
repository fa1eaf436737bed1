"""What the exact and the lean mode share: the kit's settings, its uniforms and its constants."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.light import chroma, color
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display, panel_of
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP
from lowpowar_jax._src.render import color_floor, tiling
from lowpowar_jax._src.student import gain_grids, views
from lowpowar_jax._src.student.weights import Config

BLOCK, SMALL = 8, tiling.CANVAS // SAMPLE_STEP
# sRGB codes rise by 255 * 1.055 / 2.4 * light^(1 / 2.4) for each unit of log light. The square root
# of the light plus an offset bounds that power from above, and 3% more is kept in hand.
_CODES_PER_LOG_LIGHT, _ROOT_OFFSET = 255 * 1.055 / 2.4 / 0.97, 0.068
UNIFORMS = {
    "power": "The share of the frame's dynamic power that it may use, from 0 to 1.",
    "power_mw": "A cap on total power, static included. The lower limit holds; 1e30 is no cap.",
    "background_nits": "The background's mean luminance in cd/m2, from 0.",
    "restore_color": "How much of the colour that the background takes is given back, from 0 to 1.",
}


class Target(NamedTuple):
    """The frames and the display that a kit is built for."""

    width: int
    height: int
    display: Display

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def blocks(self) -> tuple[int, int]:
        return -(-self.width // BLOCK), -(-self.height // BLOCK)

    def places(self) -> list[np.ndarray]:
        """Returns two frames, whose pixels hold their own row and their own column."""
        places = np.arange(self.height)[:, None, None], np.arange(self.width)[:, None]
        return [np.broadcast_to(x, (self.height, self.width, 3)) for x in places]


def texture(size: tuple[int, int], kind: str, meaning: str, sampling: str = "NEAREST") -> Any:
    sides = {"width": size[0], "height": size[1]}
    return {**sides, "format": kind, "filter": sampling, "meaning": meaning}


def constants(target: Target) -> dict[str, Any]:
    """Returns the numbers that the shaders of both modes take from the package."""
    display = target.display
    rows, columns = (views.view(Config(), x, display).pixels for x in target.places())
    return {
        "SIZE": target.size,
        "BLOCK": BLOCK,
        "ROWS": rows[:, 0, 0].tolist(),
        "COLUMNS": columns[0, :, 0].tolist(),
        "CELLS": float(gain_grids.CELLS),
        "LEVELS": float(gain_grids.LEVELS),
        "CELLS_PER_PIXEL": tiling.zoom(target.size) * gain_grids.CELLS / tiling.CANVAS,
        "LUMINANCE": color.REC709,
        "MILLIWATTS": tuple(display.power_model(*jnp.eye(3)).tolist()),
        "POWER_SHARES": tuple(np.array(panel_of(display).power_shares()).tolist()),
        "STATIC_MW": float(display.static_mw),
        "PEAK_NITS": float(display.peak_nits),
        "BRIGHTEST_NITS": BRIGHTEST_NITS,
        **named(color_floor, "PALENESS LEAST_COLOR COLOR_RAMP_SLOPE"),
        **named(
            chroma, "MOST_DARKENING DARKENING_FLOOR KNEE PEAK_EASE SHADOW_LUMINANCE BLUE_IMAGE"
        ),
        "CODES_AT_BLACK": _CODES_PER_LOG_LIGHT * _ROOT_OFFSET,
        "CODES_AT_WHITE": _CODES_PER_LOG_LIGHT * (1 + _ROOT_OFFSET),
        "STRONG": 16.0,  # Codes. A larger change is other content, and not a shift of the same.
        "TINY": 1e-15,
    }


def named(module: Any, names: str) -> dict[str, Any]:
    """Returns those of a module's constants that keep their names in a kit."""
    return {name: getattr(module, name) for name in names.split()}
