"""The network alone, from a small copy of the frame to the gain grid: static, and in floats."""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.converters import mobile
from lowpowar_jax._src.kit.common import SMALL, Json, Model, Target
from lowpowar_jax._src.light import chroma
from lowpowar_jax._src.student import gain_grids, pipeline
from lowpowar_jax._src.student.weights import Weights, design_of

NAME = "predictor"
SHAPES = {"small": [1, SMALL, SMALL, 3], "power": [1], "background_nits": [1]}
GRID_SHAPE = [1, gain_grids.CELLS, gain_grids.LEVELS, gain_grids.CELLS]
_BRIGHTEST_NITS = 6e4  # The most that float16 holds. The network tells no brighter ones apart.


def model(weights: Weights, target: Target) -> Model:
    """Returns the predictor, with the origins and destinations that the lean mode gives it."""
    display, design = target.display, design_of(weights.config)
    view = design.view(target.black_frame(), display)

    def predictor(
        small: jax.Array, power: jax.Array, background_nits: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        power, nits = jnp.clip(power[0], 0, 1), jnp.clip(background_nits[0], 0, _BRIGHTEST_NITS)
        analysis = design.analyse(view._replace(pixels=small[0]), display)
        share = chroma.background_share(nits, display)
        grids = pipeline.each_grid(weights, analysis, power, share, display, 1.0)
        return grids[0][None], (grids[-1] - grids[0])[None]

    # Gains are stored as multiples of uniform dimming's, so they hold when the power changes.
    stored: Json = {"texture": "grids", "divided_by": "share"}
    return Model(
        mobile.rewrite(predictor) if design_of(weights.config).is_smooth else predictor,
        SHAPES,
        inputs={
            "small": {"texture": "small"},
            "power": {"field": "share"},
            "background_nits": {"field": "background_nits"},
        },
        outputs={"gains": stored | {"channel": 0}, "color_lift": stored | {"channel": 1}},
    )
