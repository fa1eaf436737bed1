"""The network alone, from a small copy of the frame to the gain grid: static, and in floats."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.export import mobile
from lowpowar_jax._src.export.kit.common import SMALL, Target
from lowpowar_jax._src.light import chroma
from lowpowar_jax._src.student import gain_grids, pipeline, views
from lowpowar_jax._src.student.weights import Weights

NAME = "predictor"
_BRIGHTEST_NITS = 6e4  # The most that float16 holds. The network tells no brighter ones apart.
_GRID = [1, gain_grids.CELLS, gain_grids.LEVELS, gain_grids.CELLS]
INPUTS: dict[str, dict[str, Any]] = {
    "small": {
        "shape": [1, SMALL, SMALL, 3],
        "texture": "small",
        "meaning": "Rows, columns and RGB of the texture's bytes, divided by 255.",
    },
    "power": {
        "shape": [1],
        "texture": "plan",
        "field": "allowed",
        "meaning": "The share of power to use. With no cap, the `power` uniform will do.",
    },
    "background_nits": {
        "shape": [1],
        "texture": "plan",
        "field": "background_nits",
        "meaning": "As the uniform.",
    },
}
OUTPUTS: dict[str, dict[str, Any]] = {
    "gains": {
        "shape": _GRID,
        "texture": "advice",
        "meaning": "Factors on linear light by row, level and column. Upload in memory order.",
    },
    "color_lift": {
        "shape": _GRID,
        "texture": "color_lift",
        "meaning": "What a coloured pixel adds to those, when colour is restored in full.",
    },
}


def function(weights: Weights, target: Target) -> Callable[..., Sequence[jax.Array]]:
    """Returns the model, whose arguments and results are as in `INPUTS` and `OUTPUTS`."""
    display = target.display
    black = np.broadcast_to(np.uint8(0), (target.height, target.width, 3))
    view = views.view(weights.config, black, display)

    def predictor(
        small: jax.Array, power: jax.Array, background_nits: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        power, nits = jnp.clip(power[0], 0, 1), jnp.clip(background_nits[0], 0, _BRIGHTEST_NITS)
        analysis = pipeline.analyse(weights.config, view._replace(pixels=small[0]), display)
        share = chroma.background_share(nits, display)
        grids = pipeline.each_grid(weights, analysis, power, share, display, 1.0)
        return grids[0][None], (grids[-1] - grids[0])[None]

    # Earlier designs compare numbers exactly, which the rewriting cannot keep.
    return mobile.rewritten(predictor) if weights.config.design >= 3 else predictor
