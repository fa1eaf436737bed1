"""Makes every file of a kit, in memory."""

import logging
import string
from pathlib import Path
from typing import Any

import numpy as np

from lowpowar_jax._src.export.kit import layout, predictor, shaders
from lowpowar_jax._src.formats import displays, fitting, images, samples
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import Weights

VERSION = 1
WEB_RUNTIME = "1.31.1"  # Of onnxruntime-web.


def build(
    weights: Weights, *, height: int, width: int, display: Display, restore_color: float
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns what kit.json holds, and the other files by name."""
    described = displays.to_dict(display)
    models = predictor.files(weights, height=height, width=width, display=display)
    if "tflite" not in models:
        logging.getLogger(__name__).warning(predictor.NO_LITERT)
    textures = layout.textures(width, height)
    passes, sources = _passes(textures, shaders.constants(width, height, display))

    power, nits = checks.DEFAULT_POWER, display.peak_nits / checks.DEFAULT_RATIO
    defaults = {"power": power, "power_mw": 1e30, "background_nits": nits}
    defaults["restore_color"] = restore_color
    frame = fitting.cover(samples.sample_image("photo"), height, width)
    expected = pipeline.apply(
        weights, frame, power, nits, display=display, restore_color=restore_color
    )
    manifest = {
        "format": "lowpowar-kit",
        "version": VERSION,
        "size": {"width": width, "height": height},
        "display": described,
        "conventions": layout.CONVENTIONS,
        "uniforms": {
            name: {"type": "float", "default": defaults[name], "meaning": meaning}
            for name, meaning in layout.UNIFORMS.items()
        },
        "input": "frame",
        "output": "mapped",
        "report": "report",
        "state": layout.STATE,
        "predictor": {
            "files": {suffix: f"predictor.{suffix}" for suffix in models},
            "tflite_signature": "serving_default",
            "type": "float32",
            "inputs": predictor.INPUTS,
            "outputs": predictor.OUTPUTS,
        },
        "vertex_shader": "screen.vert",
        "passes": passes,
        "textures": textures,
        "test": {
            "meaning": "From a zero state and the default uniforms, `frame` gives `expected`: at "
            "least `share` of the pixels are within `codes` code values.",
            "frame": "test_frame.png",
            "expected": "test_expected.png",
            "codes": 2,
            "share": 0.999,
        },
    }
    blanks = {"width": width, "height": height, "runtime": WEB_RUNTIME, "small": layout.SMALL}
    for name in ("README.md", "index.html"):
        sources[name] = string.Template(_asset(name)).safe_substitute(blanks)
    sources |= {name: _asset(name) for name in ("screen.vert", "host.js")}
    sources["host.py"] = Path(__file__).with_name("host.py").read_text("utf-8")
    return manifest, {
        **{f"predictor.{suffix}": model for suffix, model in models.items()},
        **{name: text.encode() for name, text in sources.items()},
        "test_frame.png": images.encode(frame, ".png"),
        "test_expected.png": images.encode(np.asarray(expected), ".png"),
    }


def _passes(
    textures: dict[str, Any], numbers: dict[str, Any]
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """Returns each pass's description, and the shaders by name."""
    passes: list[dict[str, Any]] = []
    sources: dict[str, str] = {}
    for draw in layout.passes():
        if draw is None:
            meaning = "Reads the predictor's inputs back, runs it, and uploads its output."
            passes.append({"type": "predictor", "meaning": meaning})
            continue
        name, rebound = f"{draw.shader}.frag", draw.rebound or {}
        if name not in sources:
            sources[name] = shaders.link(draw, numbers, textures)
        source = sources[name]
        passes.append(
            {
                "type": "draw",
                "meaning": source.splitlines()[1].removeprefix("// "),
                "shader": name,
                "target": draw.target,
                "samplers": {x: rebound.get(x, x) for x in shaders.declared(source, "sampler2D")},
                "uniforms": shaders.declared(source, "float"),
                "optional": draw.is_optional,
            }
        )
    return passes, sources


def _asset(name: str) -> str:
    return (shaders.ASSETS / name).read_text("utf-8")
