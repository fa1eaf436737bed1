"""The exact mode: passes that measure every pixel of every frame, as kit.json describes them."""

import re
from pathlib import Path
from typing import NamedTuple

from lowpowar_jax._src.kit import common, predictor, shaders
from lowpowar_jax._src.kit.common import BLOCK, SMALL, Json, Target, texture
from lowpowar_jax._src.kit.shaders import Constants, Texture
from lowpowar_jax._src.student.gain_grids import CELLS, LEVELS

CHANGES = {"steady": 1, "widespread": 2, "cut": 3}
_ROUNDS = 3
SAMPLE_SIDE = 96  # Pixels: enough to tell a frame's power to about 1%.
# Hosts may rely on the names of version 1 of kit.json, so these replace ours in what is written.
_STORED_NAMES = {
    "predicted": "advice",
    "of_predicted": "of_advice",
    "temporal_filter": "steer",
    "last_temporal_filter": "last_steer",
    "headroom": "hedge",
    "headroom_rows": "hedge_rows",
    "slew": "pace",
    "slew_rows": "pace_rows",
    "clamped": "leashed",
}

CONVENTIONS = {
    "frame": "Swap each pair in `state`, write the `input` texture, run the `passes` in order, and "
    "show the `output` texture.",
    "pass": "Attach `target`, set the viewport to its size, bind each sampler to the texture "
    "named, set the `uniforms`, and draw three vertices with `vertex_shader`. Turn off blending, "
    "dithering, and the depth, stencil and scissor tests.",
    "textures": "All are 2D, have one level, and clamp to the edge. `mapped` is the same way up "
    "as `frame`. Colours are sRGB codes in plain RGBA8: do not let the GPU convert them.",
    "integers": "R32UI and RGBA32UI hold the bits of float32 numbers. In a texture with `fields`, "
    "texel i is field i.",
    "floats": "Drawing to R16F and RG16F needs OpenGL ES 3.2, EXT_color_buffer_half_float or "
    "EXT_color_buffer_float. R32F and RG32F also work, with OES_texture_float_linear.",
    "state": "Each `last_` texture is its partner as of the last frame. Fill all with zeros to "
    "start afresh.",
}
STATE = {
    f"last_{role}": role
    for role in ("frame", "mapped", "grid", "remembered", "plan", "temporal_filter")
} | {"last_search": f"search_{_ROUNDS}"}

_SEARCH = {
    **{f"trial_{i}": "A factor on the gains to measure next, in rising order." for i in range(4)},
    "clamped": "1 if still pixels are held near their last output.",
    "low": "The largest factor known to fit, or 0.",
    "low_mw": "Its power.",
    "high": "The factor above which there is no need to look.",
    "high_mw": "Its power, or -1 if unmeasured.",
    "carried": "The factor on the grid that the next frame starts from.",
}
# A name has the same index wherever it appears.
FIELDS = {
    "plan": {
        "original_mw": "The input's dynamic power.",
        "power": "The uniform, clamped.",
        "cap_mw": "What the cap leaves for dynamic power.",
        "background_nits": "The uniform, clamped.",
        "restore_color": "The uniform, clamped.",
        "allowed": "The share of the input's dynamic power that both limits allow.",
        "share": "The same, but 1 only if the frame can be left as it is.",
        "change": ", ".join(f"{index} {name}" for name, index in CHANGES.items()) + ".",
        "blueness": "From 0 to 1: how far the frame's blues are darkened as they are restored.",
    },
    "temporal_filter": {
        **_SEARCH,
        "estimate": "The factor at which the samples would just fit.",
        "of_last": "The last grid's weight in the new one.",
        "of_predicted": "The prediction's weight in it.",
        "offset": "A gain added to every node.",
        "forget": "1 if this frame replaces the remembered one.",
        "age": "For how many frames the remembered one has held the gains back.",
    },
    "search": _SEARCH,
    "report": {
        "original_mw": "The input's dynamic power.",
        "budget_mw": "The dynamic power that was allowed.",
        "dynamic_mw": "The output's dynamic power. Add the display's static_mw for the total.",
    },
}


class Pass(NamedTuple):
    """A draw. A sampler reads the texture of its own name, unless `rebound` names another."""

    shader: str
    target: str
    rebound: dict[str, str] | None = None
    is_optional: bool = False


def build(target: Target, predictor_files: list[str]) -> tuple[Json, dict[str, str]]:
    """Returns this mode's part of kit.json, and its shaders by name."""
    described, sources = textures(target), {}
    passes: list[Json] = []
    library = shaders.library(shaders.asset("color.glsl"), shaders.asset("exact/library.glsl"))
    stored = {name: _stored_name(name) for name in described}
    numbers = constants(target)
    for draw in _passes():
        if draw is None:
            meaning = "Reads the predictor's inputs back, runs it, and uploads its outputs."
            passes.append({"type": "predictor", "meaning": meaning})
            continue
        rebound = {name: stored[x] for name, x in (draw.rebound or {}).items()}
        samplers = described | {name: described[x] for name, x in (draw.rebound or {}).items()}
        definitions = library | shaders.declarations(numbers, common.UNIFORMS, samplers)
        source = shaders.fragment_shader(
            f"exact/{draw.shader}.frag", definitions, described[draw.target]
        )
        name = f"{_stored_name(draw.shader)}.frag"
        sources[name] = re.sub(r"//.*|\w+", lambda word: stored.get(word[0], word[0]), source)
        step = shaders.describe(name, sources[name], stored[draw.target], rebound)
        passes.append(step | {"optional": draw.is_optional})
    part: Json = {
        "predictor": _predictor(predictor_files),
        "conventions": CONVENTIONS,
        "input": "frame",
        "output": "mapped",
        "report": "report",
        "state": {stored[last]: stored[name] for last, name in STATE.items()},
        "passes": passes,
        "textures": {stored[name]: spec for name, spec in described.items()},
    }
    return part, sources


def constants(target: Target) -> Constants:
    """Returns every number that this mode's shaders take from the package."""
    return common.constants(target) | {
        "SAMPLES": SAMPLE_SIDE,
        **{name.upper(): float(index) for name, index in CHANGES.items()},
        **{name.upper(): i for fields in FIELDS.values() for i, name in enumerate(fields)},
    }


def _predictor(files: list[str]) -> Json:
    """Says where the predictor's inputs come from, and where its outputs go."""
    inputs = {
        "small": {
            "texture": "small",
            "meaning": "Rows, columns and RGB of the texture's bytes, divided by 255.",
        },
        "power": {
            "texture": "plan",
            "field": "allowed",
            "meaning": "The share of power to use. With no cap, the `power` uniform will do.",
        },
        "background_nits": {
            "texture": "plan",
            "field": "background_nits",
            "meaning": "The uniform.",
        },
    }
    outputs = {
        "gains": {
            "texture": _stored_name("predicted"),
            "meaning": "Factors on linear light by row, level and column. Upload in memory order.",
        },
        "color_lift": {
            "texture": "color_lift",
            "meaning": "What a coloured pixel adds to those, when colour is restored in full.",
        },
    }
    return {
        "files": {Path(name).suffix[1:]: name for name in files},
        "tflite_signature": "serving_default",
        "type": "float32",
        "inputs": {name: {"shape": predictor.SHAPES[name], **inputs[name]} for name in inputs},
        "outputs": {name: {"shape": predictor.GRID_SHAPE, **outputs[name]} for name in outputs},
    }


def _stored_name(name: str) -> str:
    return _STORED_NAMES.get(name, name)


def _passes() -> list[Pass | None]:
    """Returns the draws in order, with None where the predictor runs."""
    found = [
        Pass("moved", "moved"),
        *_and_row_sums(Pass("compare", "blocks"), "change_rows"),
        *_and_row_sums(Pass("power", "blocks"), "power_rows"),
        Pass("plan", "plan"),
        Pass("small", "small"),
        None,
        *(Pass(name, f"{name}_rows") for name in ("weigh", "headroom", "slew")),
        Pass("temporal_filter", "temporal_filter"),
        Pass("remember", "remembered"),
        Pass("blend", "grid"),
        Pass("slice", "gains"),
    ]
    so_far = {"search": "temporal_filter"}
    for name in _searches():
        found += _and_row_sums(Pass("measure", "blocks", so_far), "trial_rows")
        found.append(Pass("choose", name, so_far))
        so_far = {"search": name}
    return [
        *found,
        Pass("finish", "mapped", so_far),
        *_and_row_sums(
            Pass("power", "blocks", {"frame": "mapped"}, is_optional=True), "power_rows"
        ),
        Pass("report", "report", is_optional=True),
    ]


def textures(target: Target) -> dict[str, Texture]:
    """Describes every texture."""
    full, blocks = target.size, target.blocks
    grid, rows, samples = (LEVELS * CELLS, CELLS), (blocks[1], 1), (SAMPLE_SIDE, 1)
    found = {
        "frame": texture(full, "RGBA8", "The input. Alpha is ignored."),
        "mapped": texture(full, "RGBA8", "The output, within its budget."),
        "moved": texture(full, "RG8", "A pixel's change in codes, and changes near it in its row."),
        "gains": texture(full, "RG16F", "A pixel's gain, and how many codes it may move."),
        "small": texture((SMALL, SMALL), "RGBA8", "The predictor's copy of the frame."),
        "predicted": texture(
            grid, "R16F", f"The predicted gains; x is {CELLS} * level + column.", "LINEAR"
        ),
        "color_lift": texture(grid, "R16F", "What coloured pixels add to those gains.", "LINEAR"),
        "grid": texture(grid, "RG16F", "The gains and that lift, smoothed over time.", "LINEAR"),
        "remembered": texture((SAMPLE_SIDE,) * 2, "RGBA8", "Samples of a recent frame."),
        "blocks": texture(blocks, "RGBA32UI", f"Four sums over each {BLOCK}x{BLOCK} pixels."),
        "change_rows": texture(rows, "RGBA32UI", "By row of blocks: the counts of compare.frag."),
        "power_rows": texture(rows, "RGBA32UI", "By row of blocks: milliwatts, and lit pixels."),
        "trial_rows": texture(rows, "RGBA32UI", "By row of blocks: milliwatts at four factors."),
        **{
            f"{name}_rows": texture(samples, "RGBA32UI", f"By row of samples: {meaning}.")
            for name, meaning in {
                "weigh": "power before and after the prediction",
                "headroom": "what the remembered frame would cost",
                "slew": "how far the gains are from their target",
            }.items()
        },
        "plan": _record("plan", "The frame's conditions and budget."),
        "temporal_filter": _record(
            "temporal_filter", "The grid's step, and the start of the search."
        ),
        **{name: _record("search", "The search for the factor.") for name in _searches()},
        "report": _record("report", "The frame's powers."),
    }
    return found | {
        last: found[name] | {"meaning": f"The last frame's `{_stored_name(name)}`."}
        for last, name in STATE.items()
    }


def _and_row_sums(first: Pass, rows: str) -> list[Pass]:
    return [first, Pass("rows", rows, is_optional=first.is_optional)]


def _searches() -> list[str]:
    return [f"search_{index + 1}" for index in range(_ROUNDS)]


def _record(kind: str, meaning: str) -> Texture:
    fields = [{"name": _stored_name(name), "meaning": text} for name, text in FIELDS[kind].items()]
    return {**texture((len(fields), 1), "R32UI", meaning), "fields": fields}
