"""The kit's uniforms, textures and passes, as kit.json describes them."""

from typing import Any, NamedTuple

from lowpowar_jax._src.operators.base_detail import SAMPLE_STEP
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student.pipeline import CELLS, LEVELS
from lowpowar_jax._src.video.temporal_filter import SAMPLE_SIDE

BLOCK, SMALL = 8, tiling.CANVAS // SAMPLE_STEP
CHANGES = ("held", "steady", "widespread", "cut")
_ROUNDS = 3

CONVENTIONS = {
    "frame": "Swap each pair in `state`, write the `input` texture, run the `passes` in order, and "
    "show the `output` texture.",
    "pass": "Attach `target`, set the viewport to its size, bind each sampler to the texture "
    "named, set the `uniforms`, and draw three vertices with `vertex_shader`. Turn off blending, "
    "dithering, and the depth, stencil and scissor tests.",
    "textures": "All are 2D, have one level, and clamp to the edge. Row 0 is the picture's top. "
    "Colours are sRGB code values in plain RGBA8: do not let the GPU convert them.",
    "integers": "R32UI and RGBA32UI hold the bits of float32 numbers. In a texture with `fields`, "
    "texel i is field i.",
    "floats": "Drawing to R16F and RG16F needs OpenGL ES 3.2, EXT_color_buffer_half_float or "
    "EXT_color_buffer_float. R32F and RG32F also work, with OES_texture_float_linear.",
    "state": "Each `last_` texture is its partner as of the last frame. Fill all with zeros to "
    "start afresh.",
}
UNIFORMS = {
    "power": "The share of the frame's dynamic power that it may use, from 0 to 1.",
    "power_mw": "A cap on total power, static included. The lower limit holds; 1e30 is no cap.",
    "background_nits": "The background's mean luminance in cd/m2, from 0.",
    "restore_color": "How much of the colour that the background takes is given back, from 0 to 1.",
}
STATE = {
    f"last_{role}": role for role in ("frame", "mapped", "grid", "remembered", "plan", "steer")
} | {"last_search": f"search_{_ROUNDS}"}

_SEARCH = {
    **{f"trial_{i}": "A factor on the gains to measure next, in rising order." for i in range(4)},
    "leashed": "1 if still pixels are held near their last output.",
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
        "change": ", ".join(f"{index} {name}" for index, name in enumerate(CHANGES)) + ".",
        "blueness": "From 0 to 1: how far the frame's blues pay for their own restored colour.",
    },
    "steer": {
        **_SEARCH,
        "estimate": "The factor at which the samples would just fit.",
        "of_last": "The last grid's weight in the new one.",
        "of_advice": "The advice's weight in it.",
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


def passes() -> list[Pass | None]:
    """Returns the draws in order, with None where the predictor runs."""
    found = [
        Pass("moved", "moved"),
        *_summed(Pass("compare", "blocks"), "change_rows"),
        *_summed(Pass("power", "blocks"), "power_rows"),
        Pass("plan", "plan"),
        Pass("small", "small"),
        None,
        *(Pass(name, f"{name}_rows") for name in ("weigh", "hedge", "pace")),
        Pass("steer", "steer"),
        Pass("remember", "remembered"),
        Pass("blend", "grid"),
        Pass("slice", "gains"),
    ]
    so_far = {"search": "steer"}
    for name in _searches():
        found += _summed(Pass("measure", "blocks", so_far), "trial_rows")
        found.append(Pass("choose", name, so_far))
        so_far = {"search": name}
    return [
        *found,
        Pass("finish", "mapped", so_far),
        *_summed(Pass("power", "blocks", {"frame": "mapped"}, is_optional=True), "power_rows"),
        Pass("report", "report", is_optional=True),
    ]


def textures(width: int, height: int) -> dict[str, dict[str, Any]]:
    """Describes every texture, for frames of this size."""
    full, blocks = (width, height), (-(-width // BLOCK), -(-height // BLOCK))
    grid, rows, samples = (LEVELS * CELLS, CELLS), (blocks[1], 1), (SAMPLE_SIDE, 1)
    found = {
        "frame": _texture(full, "RGBA8", "The input. Alpha is ignored."),
        "mapped": _texture(full, "RGBA8", "The output, within its budget."),
        "moved": _texture(
            full, "RG8", "A pixel's change in codes, and changes near it in its row."
        ),
        "gains": _texture(full, "RG16F", "A pixel's gain, and how many codes it may move."),
        "small": _texture((SMALL, SMALL), "RGBA8", "The predictor's copy of the frame."),
        "advice": _texture(grid, "R16F", f"The predictor's gains; x is {CELLS} * level + column."),
        "grid": _texture(grid, "R16F", "The gains, smoothed over time."),
        "remembered": _texture((SAMPLE_SIDE,) * 2, "RGBA8", "Samples of a recent frame."),
        "blocks": _texture(blocks, "RGBA32UI", f"Four sums over each {BLOCK}x{BLOCK} pixels."),
        "change_rows": _texture(rows, "RGBA32UI", "By row of blocks: the counts of compare.frag."),
        "power_rows": _texture(rows, "RGBA32UI", "By row of blocks: milliwatts, and lit pixels."),
        "trial_rows": _texture(rows, "RGBA32UI", "By row of blocks: milliwatts at four factors."),
        **{
            f"{name}_rows": _texture(samples, "RGBA32UI", f"By row of samples: see {name}.frag.")
            for name in ("weigh", "hedge", "pace")
        },
        "plan": _record("plan", "The frame's conditions and budget."),
        "steer": _record("steer", "The grid's step, and the start of the search."),
        **{name: _record("search", "The search for the factor.") for name in _searches()},
        "report": _record("report", "The frame's powers."),
    }
    return found | {
        last: found[name] | {"meaning": f"The last frame's `{name}`."}
        for last, name in STATE.items()
    }


def _summed(first: Pass, rows: str) -> list[Pass]:
    return [first, Pass("rows", rows, is_optional=first.is_optional)]


def _searches() -> list[str]:
    return [f"search_{index + 1}" for index in range(_ROUNDS)]


def _texture(size: tuple[int, int], kind: str, meaning: str) -> dict[str, Any]:
    sampling = "LINEAR" if kind == "R16F" else "NEAREST"
    sides = {"width": size[0], "height": size[1]}
    return {**sides, "format": kind, "filter": sampling, "meaning": meaning}


def _record(kind: str, meaning: str) -> dict[str, Any]:
    fields = [{"name": name, "meaning": text} for name, text in FIELDS[kind].items()]
    return _texture((len(fields), 1), "R32UI", meaning) | {"fields": fields}
