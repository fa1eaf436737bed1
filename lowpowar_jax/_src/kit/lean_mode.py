"""The lean mode: one function for the compositor's last pass, and small passes that feed it."""

from lowpowar_jax._src.kit import common, lean_state, shaders
from lowpowar_jax._src.kit.common import BLOCK, SMALL, Json, Target, texture, volume
from lowpowar_jax._src.kit.panels import PanelShaders
from lowpowar_jax._src.kit.shaders import Constants, Texture
from lowpowar_jax._src.light.display import panel_of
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
CONVENTIONS = {
    "frame": "Swap each pair in `swaps`, run the `passes`, and start to read `state` back. Then "
    "run your own last pass with `function` pasted in, as in `example`. README.md says when the "
    "passes can be left out, and when to run `copies`, the `models` and the `audit`.",
    "pass": "As in the exact mode. `frame` and `right_frame` are your own textures.",
    "position": "The function takes the coordinates at which its colour was sampled from `frame`. "
    "So (0, 0) is at texel (0, 0): the bottom left under OpenGL, and the top left under Vulkan.",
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


def build(target: Target, panel: PanelShaders) -> tuple[Json, dict[str, str]]:
    """Returns this mode's part of kit.json, but for the models, and its sources by name."""
    has_rate_control = "rate_control" in panel.libraries
    textures = _textures(target, panel.fields, has_rate_control) | panel.textures
    files = ["color.glsl", *(f"lean/{name}.glsl" for name in ("library", *panel.libraries))]
    definitions = shaders.library(*map(shaders.asset, files), lean_state.source(panel.fields))
    definitions |= shaders.declarations(
        _constants(target) | panel.constants, common.UNIFORMS | UNIFORMS, textures
    )
    sources = {FUNCTION: shaders.to_paste(f"lean/{FUNCTION}", definitions, panel.functions)}

    def draw(shader: str, written: str) -> Json:
        name = f"lean_{shader}.frag"
        sources[name] = shaders.fragment_shader(
            f"lean/{shader}.frag", definitions, textures[written]
        )
        return shaders.describe(name, sources[name], written, {})

    passes = [draw("sample", "samples"), draw("survey", "survey")]
    if has_rate_control:
        passes += [draw("plan", "planned"), draw("trials", "trials"), draw("control", "state")]
    else:
        passes += [draw("plan", "state")]
    copies = [draw(name, name) for name in ("small", "probe") if name in textures]
    audit = {"strip": draw("audit", "audit_blocks"), "gather": draw("cells", "audit_cells")}
    name = "lean_compose.frag"
    sources[name] = shaders.with_pasted("lean/compose.frag", sources[FUNCTION])
    part: Json = {
        "conventions": CONVENTIONS,
        "function": FUNCTION,
        "example": shaders.describe(name, sources[name], "shown", {}),
        "brightness_control": target.display.brightness_control,
        "shows_color": panel_of(target.display).shows_color,
        "uniforms": UNIFORMS,
        "schedule": SCHEDULE | {"audits_while_moving": not has_rate_control},
        "statuses": lean_state.STATUSES,
        "swaps": {"last_samples": "samples", "last_state": "state"},
        "passes": passes,
        "copies": copies,
        "audit": audit,
        "textures": textures,
    }
    return part, sources


def _constants(target: Target) -> Constants:
    return {
        **common.constants(target),
        **{name.upper(): float(index) for index, name in enumerate(lean_state.STATUSES)},
        "SAMPLES": SAMPLES,
        "TRIALS": _TRIALS,
        "TRIAL_COUNT": len(_TRIALS),
        "HOLD": _TRIALS.index(0.0),
        "FADE_SECONDS": SCHEDULE["fade_seconds"],
        "CELL_BLOCKS": _cell_blocks(target),
        "AUDIT_CELLS": _audit_cells(target),
    }


def _cell_blocks(target: Target) -> int:
    """Returns the side of the audit's cells, in blocks."""
    return round(max(max(target.size) / _AUDIT_CELLS, _CURSOR_PIXELS) / BLOCK)


def _audit_cells(target: Target) -> tuple[int, int]:
    across, down = (-(-blocks // _cell_blocks(target)) for blocks in target.blocks)
    return across, down


def _textures(
    target: Target, fields: lean_state.Fields, has_rate_control: bool
) -> dict[str, Texture]:
    def sums(groups: int, meaning: str) -> Texture:
        return texture((SAMPLES // BLOCK, groups * SAMPLES // BLOCK), "RGBA32UI", meaning)

    def like_state(meaning: str) -> Texture:
        return texture((state["width"], state["height"]), state["format"], meaning)

    samples = texture((SAMPLES, SAMPLES), "RGBA8", "A few pixels of the picture, as sRGB codes.")
    state = lean_state.texture(fields)
    found: dict[str, Texture] = {
        "frame": texture(target.size, "yours", "The picture, or the left eye's."),
        "right_frame": texture(target.size, "yours", "The right eye's picture, or `frame` again."),
        "samples": samples,
        "last_samples": samples | {"meaning": "The `samples` of the last run."},
        "survey": sums(2, "By block of samples: their light, and then their changes."),
        "state": state,
        "last_state": like_state("The `state` of the last run."),
        "grids": volume((CELLS, LEVELS, CELLS), "RGBA16F", "Gains by column, level and row."),
        "small": texture((SMALL, SMALL), "RGBA8", "The predictor's copy of the picture."),
        "audit_blocks": texture(target.blocks, "RGBA32UI", "Sums over each 8x8 pixels."),
        "audit_cells": texture(_audit_cells(target), "RGBA32UI", "Sums of those blocks."),
    }
    if has_rate_control:
        found["planned"] = like_state("The `state` before it is fitted to the budget.")
        found["trials"] = sums(len(_TRIALS) // 4 + 1, "By block of samples: power at each trial.")
    return found
