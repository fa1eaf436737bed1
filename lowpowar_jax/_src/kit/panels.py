"""What each kind of panel adds to the lean mode. Nothing else in the kit tells the kinds apart."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.kit import predictor
from lowpowar_jax._src.kit.common import Model, Target, texture, volume
from lowpowar_jax._src.kit.shaders import Constants, Texture
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.color import brightest_channel, clip_gain
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.panels import dither, few_levels, hues, monochrome
from lowpowar_jax._src.light.panels.panel import Backlit, Emissive, Sample
from lowpowar_jax._src.render import constraints, exposure, tiling
from lowpowar_jax._src.render.plans import Patch
from lowpowar_jax._src.student import gain_grids

_LEVEL_OUTPUTS = {
    "exposure": "The frame's light where the relative gain is 1, and the weights of six hues.",
    "thresholds": "Where in each step a flat colour rounds up.",
    "dither": "The dither's strength, from 0 to 1, over the picture.",
    "blue_noise": "The dither's pattern, which is always the same.",
}
_MOST_EXPOSURE = 400.0  # Brings the dimmest light that is not off to the top level.


@dataclasses.dataclass(frozen=True)
class PanelShaders:
    """The files of `assets/lean` that drive one kind of panel, and what else they need.

    Attributes:
      fields: two groups of the manifest's: one is read for each pixel, and the other is not.
      functions: those that `lowpowar.glsl` offers beside the usual two.
    """

    libraries: tuple[str, ...]
    fields: tuple[str, str]
    constants: Constants = dataclasses.field(default_factory=dict)
    textures: dict[str, Texture] = dataclasses.field(default_factory=dict)
    models: dict[str, Model] = dataclasses.field(default_factory=dict)
    functions: tuple[str, ...] = ()


def find(display: Display) -> Callable[[Target], PanelShaders]:
    """Returns the function that describes the shaders for a display's kind of panel."""
    kinds = {Emissive: _emissive, Backlit: _backlit, monochrome.Monochrome: _monochrome}
    # A subclass may draw its power in another way, so it does not get its parent's shaders.
    if (kind := type(panel_of(display))) not in kinds:
        raise InputError(f"display: a kit has no shaders for a {kind.__name__} panel")
    return kinds[kind]


def as_in_shaders(display: Display) -> Display:
    """Returns the display on which the library does what the shaders do for this one."""
    if not display.levels or display.levels > few_levels.MOST:
        return display
    panel = monochrome.PointwiseMonochrome(display.power_model, display.levels, display.level_gamma)
    return dataclasses.replace(display, panel=panel)


def _emissive(target: Target) -> PanelShaders:
    return PanelShaders(("rate_control", "emissive"), ("restoration", "rate_control"))


def _backlit(target: Target) -> PanelShaders:
    slopes = constraints.MAX_HIGHLIGHT_SLOPE, constraints.MIN_HIGHLIGHT_SLOPE
    return PanelShaders(("backlit",), ("restoration", "peak"), {"HIGHLIGHT_SLOPES": slopes})


def _monochrome(target: Target) -> PanelShaders:
    zoom, panel = tiling.zoom(target.size), panel_of(target.display)
    assert isinstance(panel, monochrome.Monochrome)
    rows, columns = (tiling.probe(x, zoom, tiling.SAMPLE) for x in target.index_frames())
    model = _level_model(as_in_shaders(target.display), rows)
    inputs = (jax.ShapeDtypeStruct(shape, jnp.float32) for shape in model.shapes.values())
    outputs = dict(zip(model.outputs, jax.eval_shape(model.function, *inputs), strict=True))
    textures = {x: volume(outputs[x].shape, "RG16F", text) for x, text in _LEVEL_OUTPUTS.items()}
    textures["probe"] = texture((tiling.SAMPLE,) * 2, "RGBA8", "The level model's samples.")
    # The dither's map is spread over the samples, which stop short of the picture's edges.
    across, down = (float(line[0] + line[-1]) for line in (rows.columns, rows.rows))
    constants: Constants = {
        "FLARE": hues.FLARE,
        "LEAST_SHARE": hues.LEAST_SHARE,
        "NEAR_BLACK": monochrome.NEAR_BLACK,
        "TOE": monochrome.TOE,
        "NOISE_SIDE": dither.NOISE_SIDE,
        "TOP_LEVEL": float(panel.levels - 1),
        "LEVEL_GAMMA": float(panel.level_gamma),
        "THRESHOLDS": textures["thresholds"]["width"],
        "DITHER_SCALE": (zoom * target.width / across, zoom * target.height / down),
        "PROBE_ROWS": rows.pixels[:, 0, 0].tolist(),
        "PROBE_COLUMNS": columns.pixels[0, :, 0].tolist(),
    }
    return PanelShaders(
        ("rate_control", "monochrome"),
        ("hues", "rate_control"),
        constants,
        textures,
        models={"levels": model},
        functions=("lowpowar_level",),
    )


def _level_model(display: Display, where: tiling.Tile) -> Model:
    """Returns the library's analysis of how a picture becomes levels, from samples at `where`."""
    panel, rows, columns = panel_of(display), jnp.asarray(where.rows), jnp.asarray(where.columns)
    assert isinstance(panel, monochrome.Monochrome)

    @jax.jit
    def levels(probe: jax.Array, gains: jax.Array, power: jax.Array) -> tuple[jax.Array, ...]:
        light = coding.planes(probe[0])
        patch = Patch(probe[0], coding.luminance(probe[0]), rows, columns)
        gains = gain_grids.slice_patch(gains, patch)
        visible = panel.visible(light)
        milliwatts, brightest = panel.milliwatts(visible), brightest_channel(visible)
        mapped_mw = (clip_gain(gains, brightest) * milliwatts).mean()
        totals = exposure.Totals(
            milliwatts.mean(), mapped_mw, brightest.max(), (gains * brightest).max()
        )
        scale, _ = exposure.scale_and_white(totals, power[0], display)
        gain = jnp.where(mapped_mw > 0, scale, 1 / power[0])
        analysis = panel.analyse(Sample(light, gain * gains, rows, columns))
        top = jnp.minimum(analysis.scale * gain * power, _MOST_EXPOSURE)
        return (
            jnp.concatenate([top, analysis.hue_weights]),
            analysis.thresholds,
            analysis.dither,
            dither.noise((dither.NOISE_SIDE,) * 2),
        )

    return Model(
        levels,
        {"probe": [1, *where.pixels.shape], "gains": predictor.GRID_SHAPE, "power": [1]},
        inputs={"probe": {"texture": "probe"}, "gains": {}, "power": {"field": "share"}},
        outputs={name: {"texture": name, "channel": 0} for name in _LEVEL_OUTPUTS},
    )
