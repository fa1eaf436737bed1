"""A second model, for monochrome panels: the library's analysis of how a picture becomes levels."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.export.kit import predictor
from lowpowar_jax._src.export.kit.common import Target
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import panel_of
from lowpowar_jax._src.light.gains import brightest_channel, clip_gain
from lowpowar_jax._src.light.panels import dither
from lowpowar_jax._src.light.panels.emissive import Sample, Statistics
from lowpowar_jax._src.render import patches, tiling
from lowpowar_jax._src.student import gain_grids

NAME = "levels"
INPUTS = {
    "probe": [1, tiling.SAMPLE, tiling.SAMPLE, 3],
    "gains": predictor.OUTPUTS["gains"]["shape"],
    "power": [1],
}
OUTPUTS = {
    "exposure": "The frame's light where the relative gain is 1, and the weights of six hues.",
    "thresholds": "Where in each step a flat colour rounds up.",
    "dither": "The dither's strength, from 0 to 1, over the picture.",
    "blue_noise": "The dither's pattern, which is always the same.",
}
_MOST_EXPOSURE = 400.0  # Brings the dimmest light that is not off to the top level.


@functools.lru_cache(maxsize=4)  # So that it is traced once.
def function(target: Target) -> Callable[..., tuple[jax.Array, ...]]:
    """Returns the model, whose arguments and results are as in `INPUTS` and `OUTPUTS`."""
    panel, where = panel_of(target.display), _probe(target)

    @jax.jit
    def levels(probe: jax.Array, gains: jax.Array, power: jax.Array) -> tuple[jax.Array, ...]:
        light = coding.planes(probe[0])
        patch = patches.Patch(probe[0], coding.luminance(probe[0]), where.rows, where.columns)
        gains = gain_grids.slice_patch(gains, patch)
        visible = panel.visible(light)
        milliwatts, brightest = panel.milliwatts(visible), brightest_channel(visible)
        mapped_mw = (clip_gain(gains, brightest) * milliwatts).mean()
        statistics = Statistics(
            milliwatts.mean(), mapped_mw, brightest.max(), (gains * brightest).max()
        )
        factor, white = panel.exposure(statistics, power[0])
        gain = jnp.where(mapped_mw > 0, factor / white, 1 / power[0])
        sample = Sample(light, gain * gains, jnp.asarray(where.rows), jnp.asarray(where.columns))
        analysis = panel.analyse(sample)
        exposure = jnp.minimum(analysis.scale * gain * power, _MOST_EXPOSURE)
        return (
            jnp.concatenate([exposure, analysis.hue_weights]),
            analysis.thresholds,
            analysis.dither,
            dither.noise((dither.NOISE_SIDE,) * 2),
        )

    return levels


def sizes(target: Target) -> dict[str, tuple[int, ...]]:
    """Returns the shape of each output."""
    inputs = (jax.ShapeDtypeStruct(shape, jnp.float32) for shape in INPUTS.values())
    outputs = jax.eval_shape(function(target), *inputs)
    return {name: output.shape for name, output in zip(OUTPUTS, outputs, strict=True)}


def dither_scale(target: Target) -> tuple[float, ...]:
    """Returns the picture's width and height over those that the dither's map is spread on."""
    _, rows, columns = _probe(target)
    extents = (line[0] + line[-1] for line in (columns, rows))
    zoom = tiling.zoom(target.size)
    return tuple(float(zoom * x / extent) for x, extent in zip(target.size, extents, strict=True))


def _probe(target: Target) -> tiling.Tile:
    black = np.broadcast_to(np.uint8(0), (target.height, target.width, 3))
    return tiling.probe(black, tiling.zoom(target.size), tiling.SAMPLE)
