"""Makes every file of a kit, in memory."""

import json
import logging
import string
from pathlib import Path
from typing import Any

import numpy as np

from lowpowar_jax._src.export.kit import (
    auto_table,
    common,
    converting,
    exact_mode,
    lean_mode,
    level_model,
    predictor,
    shaders,
)
from lowpowar_jax._src.export.kit.common import Target
from lowpowar_jax._src.formats import displays, fitting, images, samples
from lowpowar_jax._src.light import presets
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.presets import GLASSES
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import Weights

# A kit for a panel with a brightness control has no exact mode, so a host for version 1 must
# refuse it. Every other kit only adds to version 1.
VERSION, LEAN_ONLY_VERSION = 1, 2
WEB_RUNTIME = "1.31.1"  # Of onnxruntime-web.
_PYTHON_HOSTS = ("host.py", "lean_host.py", "auto_power.py")
_WEB_HOSTS = ("host.js", "lean_host.js", "auto_power.js", "page.js")
# Of the test frame's pixels. Under a dither, the least difference in light flips some levels.
_TEST_SHARE, _DITHERED_TEST_SHARE = 0.999, 0.9


def build(
    weights: Weights, *, height: int, width: int, display: Display, restore_color: float
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns what kit.json holds, and the other files by name."""
    target = Target(width, height, display)
    manifest, sources, files = lean_kit(weights, target, restore_color, converting.has_litert())
    if not converting.has_litert():
        logging.getLogger(__name__).warning(converting.NO_LITERT)
    if not display.brightness_control:
        part, exact_sources = exact_mode.build(target)
        models = {
            "files": manifest["lean"]["models"][predictor.NAME]["files"],
            "tflite_signature": "serving_default",
            "type": "float32",
            "inputs": predictor.INPUTS,
            "outputs": predictor.OUTPUTS,
        }
        manifest |= {"version": VERSION, "predictor": models, **part}
        sources |= exact_sources
    manifest["test"], test_files = _test(weights, target, manifest["uniforms"])
    manifest["page_panels"], page_files = _page_panels(weights, target, restore_color)

    blanks = {"width": width, "height": height, "runtime": WEB_RUNTIME, "small": common.SMALL}
    for name in ("README.md", "index.html"):
        sources[name] = string.Template(shaders.asset(name)).safe_substitute(blanks)
    sources |= {name: shaders.asset(name) for name in _WEB_HOSTS}
    for name in _PYTHON_HOSTS:  # In a kit, they import each other from its folder.
        text = Path(__file__).with_name(name).read_text("utf-8")
        sources[name] = text.replace(f"from {__package__} import", "import")
    encoded = {name: text.encode() for name, text in sources.items()}
    return manifest, files | encoded | test_files | page_files


def lean_kit(
    weights: Weights, target: Target, restore_color: float, with_litert: bool, prefix: str = ""
) -> tuple[dict[str, Any], dict[str, str], dict[str, bytes]]:
    """Returns the manifest, texts and models of the lean mode. Models' names take the prefix."""
    display = target.display
    described = displays.to_dict(display)
    lean, sources = lean_mode.build(target)
    functions = {predictor.NAME: predictor.function(weights, target)}
    if display.levels:
        functions[level_model.NAME] = level_model.function(target)
    files: dict[str, bytes] = {}
    lean["models"] = lean_mode.models(target)
    for name, model in lean["models"].items():
        shapes = {input_name: spec["shape"] for input_name, spec in model["inputs"].items()}
        # The level model has loops, which the LiteRT converter cannot write.
        is_wanted = with_litert and name == predictor.NAME
        made = converting.files(functions[name], shapes, model["outputs"], with_litert=is_wanted)
        model["files"] = {suffix: f"{prefix}{name}.{suffix}" for suffix in made}
        files |= {model["files"][suffix]: content for suffix, content in made.items()}
    defaults = {
        "power": checks.DEFAULT_POWER,
        "power_mw": 1e30,
        "background_nits": display.peak_nits / checks.DEFAULT_RATIO,
        "restore_color": restore_color,
    }
    manifest = {
        "format": "lowpowar-kit",
        "version": LEAN_ONLY_VERSION,
        "size": {"width": target.width, "height": target.height},
        "display": described,
        "white_mw": float(display.dynamic_mw(np.ones((1, 1, 3), np.float32))),
        "power_caveat": presets.power_caveat(display),
        "uniforms": {
            name: {"type": "float", "default": defaults[name], "meaning": meaning}
            for name, meaning in common.UNIFORMS.items()
        },
        "vertex_shader": "screen.vert",
        "auto_power": "auto_power.json",
        "lean": lean,
    }
    sources["screen.vert"] = shaders.asset("screen.vert")
    sources["auto_power.json"] = json.dumps(auto_table.build(display))
    return manifest, sources, files


def _test(
    weights: Weights, target: Target, uniforms: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    frame = fitting.cover(samples.sample_image("photo"), target.height, target.width)
    power, nits, amount = (
        uniforms[name]["default"] for name in ("power", "background_nits", "restore_color")
    )
    expected = pipeline.apply(
        weights, frame, power, nits, display=target.display, restore_color=amount
    )
    described = {
        "meaning": "From a zero state and the default uniforms, `frame` gives the light of "
        "`expected`: at least `share` of the pixels are within `codes` code values. The lean mode "
        "must first be left to settle.",
        "frame": "test_frame.png",
        "expected": "test_expected.png",
        "codes": 2,
        "share": _DITHERED_TEST_SHARE if target.display.levels else _TEST_SHARE,
    }
    pictures = {"test_frame.png": frame, "test_expected.png": np.asarray(expected)}
    return described, {name: images.encode(x, ".png") for name, x in pictures.items()}


def _page_panels(
    weights: Weights, target: Target, restore_color: float
) -> tuple[dict[str, str], dict[str, bytes]]:
    """Returns the file of each other panel that the page offers, and those files."""
    listed: dict[str, str] = {}
    files: dict[str, bytes] = {}
    for name in GLASSES:  # The page offers those whose kind is not the kit's own.
        other = target._replace(display=presets.PRESETS[name])
        if type(panel_of(other.display)) is not type(panel_of(target.display)):
            manifest, sources, models = lean_kit(
                weights, other, restore_color, with_litert=False, prefix=f"page_{name}_"
            )
            listed[name] = f"page_{name}.json"
            files |= models | {listed[name]: json.dumps(manifest | {"sources": sources}).encode()}
    return listed, files
