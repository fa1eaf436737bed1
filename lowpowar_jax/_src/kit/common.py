"""What the exact and the lean mode share: the kit's target, its uniforms and its constants."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.kit.shaders import Constants, Texture
from lowpowar_jax._src.light import chroma, color, costs
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP
from lowpowar_jax._src.render import color_floor, tiling
from lowpowar_jax._src.student import gain_grids
from lowpowar_jax._src.student.weights import Config, design_of

BLOCK = 8  # Pixels a side, that one fragment sums.
SMALL = tiling.CANVAS // SAMPLE_STEP  # The side of the predictor's copy of a frame.
UNIFORMS = {
    "power": "The share of the frame's dynamic power that it may use, from 0 to 1.",
    "power_mw": "A cap on total power, static included. The lower limit holds; 1e30 is no cap.",
    "background_nits": "The background's mean luminance in cd/m2, from 0.",
    "restore_color": "How much of the colour that the background takes is given back, from 0 to 1.",
}

Json = dict[str, object]


class Target(NamedTuple):
    """The frames and the display that a kit is built for."""

    width: int
    height: int
    display: Display
    config: Config = Config()  # The student's, which decides where a frame is sampled.

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def blocks(self) -> tuple[int, int]:
        return -(-self.width // BLOCK), -(-self.height // BLOCK)

    def index_frames(self) -> list[np.ndarray]:
        """Returns two frames, whose pixels hold their own row and their own column."""
        indices = np.arange(self.height)[:, None, None], np.arange(self.width)[:, None]
        return [np.broadcast_to(x, (self.height, self.width, 3)) for x in indices]

    def black_frame(self) -> np.ndarray:
        return np.broadcast_to(np.uint8(0), (self.height, self.width, 3))


class Model(NamedTuple):
    """A function of static float32 tensors, and where a host finds and puts each, by name."""

    function: Callable[..., Sequence[jax.Array]]
    shapes: Mapping[str, list[int]]
    inputs: Mapping[str, Json]
    outputs: Mapping[str, Json]


def texture(size: Sequence[int], kind: str, meaning: str, sampling: str = "NEAREST") -> Texture:
    return Texture(width=size[0], height=size[1], format=kind, filter=sampling, meaning=meaning)


def volume(size: Sequence[int], kind: str, meaning: str) -> Texture:
    """Describes a 3D texture, which holds a model's last two answers. Missing sides are 1."""
    width, height, depth = [*size, 1, 1][:3]
    return {**texture((width, height), kind, meaning, "LINEAR"), "depth": depth}


def constants(target: Target) -> Constants:
    """Returns the numbers that the shaders of both modes take from the package."""
    display, design = target.display, design_of(target.config)
    rows, columns = (design.view(x, display).pixels for x in target.index_frames())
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
        "POWER_SHARES": tuple(np.array(costs.power_shares(display)).tolist()),
        "STATIC_MW": float(display.static_mw),
        "PEAK_NITS": float(display.peak_nits),
        "BRIGHTEST_NITS": BRIGHTEST_NITS,
        "PALENESS": color_floor.PALENESS,
        "LEAST_COLOR": color_floor.LEAST_COLOR,
        "COLOR_RAMP_SLOPE": color_floor.COLOR_RAMP_SLOPE,
        "MOST_DARKENING": chroma.MOST_DARKENING,
        "DARKENING_FLOOR": chroma.DARKENING_FLOOR,
        "KNEE": chroma.KNEE,
        "PEAK_EASE": chroma.PEAK_EASE,
        "SHADOW_LUMINANCE": chroma.SHADOW_LUMINANCE,
        "BLUE_IMAGE": chroma.BLUE_IMAGE,
    }
