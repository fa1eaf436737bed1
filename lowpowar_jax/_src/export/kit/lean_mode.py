"""The lean mode: one function for the compositor's last pass, and small passes that feed it."""

import itertools
from typing import Any, NamedTuple

from lowpowar_jax._src.export.kit import common, lean_state, level_model, predictor, shaders
from lowpowar_jax._src.export.kit.common import BLOCK, SMALL, Target, texture
from lowpowar_jax._src.light.display import panel_of
from lowpowar_jax._src.light.panels import backlit, dither, hues, monochrome
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student.gain_grids import CELLS, LEVELS

SAMPLES = 64  # A side. Each may cost a cache line, so more would be most of the frame's traffic.
FUNCTION = "lowpowar.glsl"
_AUDIT_CELLS = 25  # Along the longer side, at most.
_CURSOR_PIXELS = 16  # The least side of a cell, so that a cursor touches four cells at most.

SCHEDULE = {
    "fade_seconds": 0.5,  # For a prediction to be blended in.
    "credit_per_second": 1.0,  # A prediction after a cut, or for a still picture, costs 1.
    "moving_cost": 2.0,  # One for a picture that only moves. It would soon be stale again.
    "most_credit": 3.0,
    "least_staleness": 0.02,  # Of the lit picture. A caret or a clock is not worth a prediction.
    "conditions_ratio": 1.05,  # A smaller change of power or light hardly changes the prediction.
    "still_seconds": 0.1,  # Longer than a frame of any video.
    "audit_strips": 8,  # Frames over which an audit is spread.
}
# The factors that a frame tries, as logarithms in steps of about a code. They fall ever faster.
_TRIALS = [0.7, 0.2, 0.0, -0.2, -0.5, -1.0, -2.0, -3.5, -6.0, -10.0, -20.0, -45.0]
_CUTS = {
    "CUT_SHARE": 0.5,  # Of the blocks of samples, whose mean colour must change strongly.
    "CUT_OVER_MOTION": 4.0,  # Times the share that did so in recent frames.
    "MOTION_SECONDS": 0.1,  # The time constant with which those frames are forgotten.
}
_CONTROL = {
    # Shares of the budget.
    "LIMIT": 0.999,  # Covers the error of float32 sums and of the GPU's sRGB curves.
    "RISE_BAND": 0.002,  # What a rise must leave unused.
    "MOVING_BAND": 0.01,  # And this much more while the picture moves.
    "LEAST_MARGIN": 0.005,  # On an estimate from samples, which may miss a rare colour.
    "MOST_MARGIN": 0.5,
    "STANDARD_ERRORS": 3.0,
    "ROUNDING": 0.6,  # Codes. Direct3D lets a conversion to sRGB err by this much.
    "MOST_AUDITS": 3.0,  # Of one picture. After these the gain may only fall, so that it settles.
    "MOST_FACTOR": 4.0,  # Over uniform dimming.
    "DARKEST": 1e-6,  # Of the full brightness.
}


class _Panel(NamedTuple):
    """A kind of panel: its shader library, its own constants, and its own fields of the state."""

    library: list[str]
    constants: dict[str, Any]
    fields: lean_state.Fields

    @property
    def has_rate_control(self) -> bool:
        return "rate_control" in self.library


def build(target: Target) -> tuple[dict[str, Any], dict[str, str]]:
    """Returns this mode's part of kit.json, but for the models' files, and its sources by name."""
    panel = _panel(target)
    textures = _textures(target, panel)
    definitions = {
        **shaders.library(
            "color.glsl", *(f"lean/{name}.glsl" for name in ("library", *panel.library))
        ),
        **shaders.parsed(lean_state.source(panel.fields)),
        **shaders.declarations(_constants(target, panel), common.UNIFORMS | UNIFORMS, textures),
    }
    extra = ["lowpowar_level"] if target.display.levels else []
    sources = {FUNCTION: shaders.pasteable(f"lean/{FUNCTION}", definitions, extra)}

    def draw(shader: str, written: str) -> dict[str, Any]:
        name = f"lean_{shader}.frag"
        sources[name] = shaders.fragment_shader(
            f"lean/{shader}.frag", definitions, textures[written]
        )
        return shaders.described(name, sources[name], written, {})

    passes = [draw("sample", "samples"), draw("survey", "survey")]
    if panel.has_rate_control:
        passes += [draw("plan", "planned"), draw("trials", "trials"), draw("control", "state")]
    else:
        passes += [draw("plan", "state")]
    copies = [draw(name, name) for name in ("small", "probe") if name in textures]
    audit = {"strip": draw("audit", "audit_blocks"), "gather": draw("cells", "audit_cells")}
    name = "lean_compose.frag"
    sources[name] = shaders.with_pasted("lean/compose.frag", sources[FUNCTION])
    part = {
        "conventions": CONVENTIONS,
        "function": FUNCTION,
        "example": shaders.described(name, sources[name], "shown", {}),
        "brightness_control": target.display.brightness_control,
        "uniforms": UNIFORMS,
        "schedule": SCHEDULE | {"audits_while_moving": not panel.has_rate_control},
        "statuses": lean_state.STATUSES,
        "swaps": {"last_samples": "samples", "last_state": "state"},
        "passes": passes,
        "copies": copies,
        "audit": audit,
        "textures": textures,
    }
    return part, sources


CONVENTIONS = {
    "frame": "Swap each pair in `swaps`, run the `passes`, and start to read `state` back. Then "
    "run your own last pass with `function` pasted in, as in `example`. README.md says when the "
    "passes can be left out, and when to run `copies`, the `models` and the `audit`.",
    "pass": "As in the exact mode. `frame` and `right_frame` are your own textures.",
    "textures": "One with a `depth` is 3D, and is uploaded: its first half of channels holds the "
    "last answer of the models, and its second half the newest. Fill all with zeros to start.",
    "state": "RGBA32UI holds the bits of float32 numbers. Field i is channel i % 4 of texel i / 4.",
}
UNIFORMS = {
    "frame_is_encoded": "1 if sampling `frame` gives sRGB values, and 0 if it gives linear light.",
    "linear_steps": "255 or 1023 if the result is stored as linear integers, and otherwise 0.",
    "eyes": "1, or 2 if `right_frame` is another picture.",
    "brightness": "The panel's brightness in this frame, or 1 if it has no such control.",
    "seconds": "The time since the last frame, from 0.001 to 0.1.",
    "changed": "1 if the picture has changed since the passes last ran.",
    "audited": "1 if an audit has just been gathered.",
    "predicting": "1 if the `copies` are made in this frame.",
    "answered_cuts": "The `cuts` of the state that the newest prediction was made from.",
    "blend": "From 0 to 1: how far the newest prediction has replaced the one before.",
}


def models(target: Target) -> dict[str, dict[str, Any]]:
    """Says where each model's inputs come from, and where its outputs go."""
    # Gains are stored as multiples of uniform dimming's, so they hold when the power changes.
    gains = {"texture": "grids", "divided_by": "share"}
    found = {
        predictor.NAME: {
            "inputs": {
                "small": {"shape": predictor.INPUTS["small"]["shape"], "texture": "small"},
                "power": {"shape": [1], "field": "share"},
                "background_nits": {"shape": [1], "field": "background_nits"},
            },
            "outputs": {name: gains | {"channel": i} for i, name in enumerate(predictor.OUTPUTS)},
        }
    }
    if target.display.levels:
        origins = {"probe": {"texture": "probe"}, "gains": {}, "power": {"field": "share"}}
        found[level_model.NAME] = {
            "inputs": {
                x: {"shape": shape, **origins[x]} for x, shape in level_model.INPUTS.items()
            },
            "outputs": {name: {"texture": name, "channel": 0} for name in level_model.OUTPUTS},
        }
    return found


def _panel(target: Target) -> _Panel:
    panel = panel_of(target.display)
    if isinstance(panel, monochrome.Monochrome):
        numbers = {
            **common.named(hues, "FLARE LEAST_SHARE"),
            **common.named(monochrome, "NEAR_BLACK TOE"),
            "NOISE_SIDE": dither.NOISE_SIDE,
            "TOP_LEVEL": float(panel.levels.count - 1),
            "LEVEL_GAMMA": float(panel.levels.gamma),
            "THRESHOLDS": level_model.sizes(target)["thresholds"][0],
            "DITHER_SCALE": level_model.dither_scale(target),
            "LEVEL_TRIAL_UNIT": 0.06,  # About one of 16 levels.
            "UNMEASURED_MARGIN": 0.5,  # Rounding to the first level can double the light.
        }
        return _Panel(["rate_control", "monochrome"], numbers, lean_state.MONOCHROME)
    if isinstance(panel, backlit.Backlit):
        numbers = {
            "HIGHLIGHT_SLOPES": (backlit.MOST_HIGHLIGHT_SLOPE, backlit.LEAST_HIGHLIGHT_SLOPE),
            "ALONE": 40.0,  # A highlight this many times the rest is the picture itself.
            "HIGHLIGHT": 1.265,  # Over the robust peak: room for a small highlight that stays.
            "PEAK_TOLERANCE": 1.1,  # Ten codes. A peak within this ratio is not worth a move.
            "PEAK_SECONDS": 0.1,  # The time constant of a rise.
            "PEAK_FALL": 0.85,  # Of the samples' peaks: more than their noise.
            "SPARSE": 0.01,  # With a smaller share lit, the samples may well miss the peak.
            "LEAST_AUDITS": 2.0,  # The first may have begun before the picture stood still.
        }
        return _Panel(["backlit"], numbers, lean_state.BACKLIT)
    numbers = {
        "BRIGHTNESS_HEADROOM": 2.0,  # Over uniform dimming's white: more than any gain needs.
        "SUDDEN_FALL": 0.9,  # Of the share, in a frame: more than the samples' noise.
        "UNMEASURED_MARGIN": 0.9,  # For rounding, where no trial fits and the last is scaled.
    }
    return _Panel(["rate_control", "emissive"], numbers, lean_state.EMISSIVE)


def _constants(target: Target, panel: _Panel) -> dict[str, Any]:
    rows, columns = (tiling.probe(x, 1.0, tiling.SAMPLE).pixels for x in target.places())
    return {
        **common.constants(target),
        **_CUTS,
        **_CONTROL,
        **{name.upper(): float(index) for index, name in enumerate(lean_state.STATUSES)},
        "SAMPLES": SAMPLES,
        "BLOCKS": SAMPLES // BLOCK,
        "TRIALS": _TRIALS,
        "TRIAL_COUNT": len(_TRIALS),
        "TRIAL_GROUPS": len(_TRIALS) // 4,
        "HOLD": _TRIALS.index(0.0),
        "FADE_SECONDS": SCHEDULE["fade_seconds"],
        "BLUENESS_STEP": 0.02,  # In a frame. It moves no colour by a code.
        "LEAST_AUDITS": 1.0,
        "CELL_BLOCKS": _cell_blocks(target),
        "AUDIT_CELLS": _audit_cells(target),
        "PROBE_ROWS": rows[:, 0, 0].tolist(),
        "PROBE_COLUMNS": columns[0, :, 0].tolist(),
        **panel.constants,
    }


def _cell_blocks(target: Target) -> int:
    """Returns the side of the audit's cells, in blocks."""
    return round(max(max(target.size) / _AUDIT_CELLS, _CURSOR_PIXELS) / BLOCK)


def _audit_cells(target: Target) -> tuple[int, int]:
    across, down = (-(-blocks // _cell_blocks(target)) for blocks in target.blocks)
    return across, down


def _textures(target: Target, panel: _Panel) -> dict[str, Any]:
    def sums(groups: int, meaning: str) -> Any:
        return texture((SAMPLES // BLOCK, groups * SAMPLES // BLOCK), "RGBA32UI", meaning)

    def uploaded(size: tuple[int, ...], kind: str, meaning: str) -> Any:
        width, height, depth = itertools.islice([*size, 1, 1], 3)
        return texture((width, height), kind, meaning, "LINEAR") | {"depth": depth}

    samples = texture((SAMPLES, SAMPLES), "RGBA8", "A few pixels of the picture, as sRGB codes.")
    state = lean_state.described(panel.fields)
    found = {
        "frame": texture(target.size, "yours", "The picture, or the left eye's."),
        "right_frame": texture(target.size, "yours", "The right eye's picture, or `frame` again."),
        "samples": samples,
        "last_samples": samples | {"meaning": "The `samples` of the last run."},
        "survey": sums(2, "By block of samples: their light, and then their changes."),
        "state": state,
        "last_state": _without_fields(state, "The `state` of the last run."),
        "grids": uploaded((CELLS, LEVELS, CELLS), "RGBA16F", "Gains by column, level and row."),
        "small": texture((SMALL, SMALL), "RGBA8", "The predictor's copy of the picture."),
        "audit_blocks": texture(target.blocks, "RGBA32UI", "Sums over each 8x8 pixels."),
        "audit_cells": texture(_audit_cells(target), "RGBA32UI", "Sums of those blocks."),
    }
    if panel.has_rate_control:
        found["planned"] = _without_fields(state, "The `state` before it is fitted to the budget.")
        found["trials"] = sums(len(_TRIALS) // 4 + 1, "By block of samples: power at each trial.")
    if target.display.levels:
        found["probe"] = texture((tiling.SAMPLE,) * 2, "RGBA8", "The level model's samples.")
        for name, size in level_model.sizes(target).items():
            found[name] = uploaded(size, "RG16F", level_model.OUTPUTS[name])
    return found


def _without_fields(state: dict[str, Any], meaning: str) -> dict[str, Any]:
    return {key: value for key, value in state.items() if key != "fields"} | {"meaning": meaning}
