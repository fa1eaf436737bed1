"""Completes each shader with just the constants, uniforms and library functions that it uses."""

import re
import textwrap
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.export.kit import layout
from lowpowar_jax._src.light import chroma, color
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.render import fixed_brightness, search, tiling
from lowpowar_jax._src.student import feature_maps, pipeline
from lowpowar_jax._src.video import changes, conditions, rate_control, temporal_filter

ASSETS = Path(__file__).parent / "assets"

_PRECISION = "".join(f"precision highp {x};\n" for x in ("float", "int", "sampler2D", "usampler2D"))


def constants(width: int, height: int, display: Display) -> dict[str, Any]:
    """Returns every number that the shaders take from the package."""
    # A frame whose pixels hold their own places tells which ones the network sees.
    places = np.arange(height)[:, None, None], np.arange(width)[:, None]
    rows, columns = (
        feature_maps.view(np.broadcast_to(x, (height, width, 3)), display).pixels for x in places
    )
    black, white = (1 / temporal_filter.one_code(jnp.array([0.0, 1.0]))).tolist()
    return {
        "SIZE": (width, height),
        "BLOCK": layout.BLOCK,
        "ROWS": rows[:, 0, 0].tolist(),
        "COLUMNS": columns[0, :, 0].tolist(),
        "CELLS": float(pipeline.CELLS),
        "LEVELS": float(pipeline.LEVELS),
        "CELLS_PER_PIXEL": tiling.zoom((height, width)) * pipeline.CELLS / tiling.CANVAS,
        "LUMINANCE": color.REC709,
        "MILLIWATTS": tuple(display.power_model(*jnp.eye(3)).tolist()),
        "STATIC_MW": float(display.static_mw),
        "PEAK_NITS": float(display.peak_nits),
        "BRIGHTEST_NITS": BRIGHTEST_NITS,
        "MOST_PAID": chroma.MOST_DARKENING,
        "FLOOR": chroma.DARKENING_FLOOR,
        "KNEE": chroma.KNEE,
        "PEAK_EASE": chroma.PEAK_EASE,
        "DARK": chroma.SHADOW_LUMINANCE,
        "DEAR": chroma.BLUE_IMAGE,
        "SAFETY": search.SAFETY,
        "ENOUGH": search.FIRST_AIM,
        "MOST_FACTOR": 20.0,
        "SAMPLES": temporal_filter.SAMPLE_SIDE,
        "NOISE": float(changes.CODEC_NOISE),
        "CODES_AT_BLACK": black,
        "CODES_AT_WHITE": white,
        "STRONG": float(changes.STRONG),
        "REACH": changes.REACH,
        "SMOOTHING": temporal_filter.SMOOTHING,
        "RECOVERABLE": temporal_filter.RECOVERABLE,
        "MOST_UNUSED": temporal_filter.MOST_UNUSED,
        "PATIENCE": float(temporal_filter.HEADROOM_FRAMES),
        "DARKEST_CHANGE": rate_control.DARKEST_CHANGE,
        "LIMIT_JUMP": conditions.LIMIT_JUMP,
        "LIGHT_JUMP": conditions.LIGHT_JUMP,
        "DIM_LIGHT": conditions.DIM_LIGHT,
        "FIRST_AIM": search.FIRST_AIM,
        "COLOR_MARGIN": fixed_brightness.COLOR_MARGIN,
        "UNLEASHED": 255.0,
        "TINY": 1e-15,
        **{name.upper(): float(index) for index, name in enumerate(layout.CHANGES)},
        **{name.upper(): i for fields in layout.FIELDS.values() for i, name in enumerate(fields)},
    }


def link(draw: layout.Pass, numbers: dict[str, Any], textures: dict[str, Any]) -> str:
    """Returns the whole source of a pass's fragment shader."""
    title, body = (ASSETS / f"{draw.shader}.frag").read_text().split("\n\n", 1)
    functions = {
        re.findall(r"^(?:#define|\w+) (\w+)", text, re.M)[0]: f"\n{text.strip()}\n"
        for text in (ASSETS / "library.glsl").read_text().split("\n\n")
    }
    # A function uses only those above it.
    for name, text in reversed(functions.items()):
        if name in _words(body):
            body = f"{text}\n{body.lstrip()}"

    def prefix(texture: str) -> str:
        return "u" * textures[texture]["format"].endswith("UI")

    samplers = {name: name for name in textures} | (draw.rebound or {})
    declarations = {
        **{name: _constant(name, value) for name, value in numbers.items()},
        **{name: f"uniform float {name};" for name in layout.UNIFORMS},
        **{name: f"uniform {prefix(x)}sampler2D {name};" for name, x in samplers.items()},
    }
    used = "".join(f"{text}\n" for name, text in declarations.items() if name in _words(body))
    result = f"out {prefix(draw.target)}vec4 result;"
    return f"#version 300 es\n{title}\n\n{_PRECISION}\n{used}{result}\n\n{body.lstrip()}"


def declared(source: str, kind: str) -> list[str]:
    """Returns the names of a shader's uniforms of one type."""
    return re.findall(rf"^uniform u?{kind} (\w+);", source, re.M)


def _words(source: str) -> set[str]:
    return set(re.findall(r"\w+", re.sub("//.*", "", source)))


def _constant(name: str, value: Any) -> str:
    items = value if isinstance(value, list | tuple) else [value]
    is_whole = isinstance(items[0], int)
    kind = "int" if is_whole else "float"
    text = ", ".join(str(x if is_whole else np.float32(x)) for x in items)
    if isinstance(value, list | tuple):
        vector = f"{'i' * is_whole}vec{len(items)}"
        kind = vector if isinstance(value, tuple) else f"{kind}[{len(items)}]"
        text = f"{kind}({text})"
    return textwrap.fill(f"const {kind} {name} = {text};", 100, subsequent_indent="    ")
