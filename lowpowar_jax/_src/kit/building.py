"""Makes every file of a kit, in memory."""

import json
import logging
import string
from pathlib import Path

import numpy as np

from lowpowar_jax._src import displays
from lowpowar_jax._src.converters import converting
from lowpowar_jax._src.formats import fitting, images, samples
from lowpowar_jax._src.kit import common, exact_mode, lean_mode, panels, predictor, shaders
from lowpowar_jax._src.kit.common import Json, Target
from lowpowar_jax._src.light import presets
from lowpowar_jax._src.light.display import BRIGHTEST_NITS, Display
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO, auto_power
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.video import light_follower

# A kit for a panel with a brightness control has no exact mode, so a host for version 1 must
# refuse it. Every other kit only adds to version 1.
VERSION, LEAN_ONLY_VERSION = 1, 2
WEB_RUNTIME = "1.31.1"  # Of onnxruntime-web.
_PYTHON_HOSTS = ("host.py", "lean_host.py", "auto_power.py")
_WEB_HOSTS = ("host.js", "lean_host.js", "auto_power.js", "page.js")
# The table of automatic powers has ratios from 1 to 256, and goes down to a millionth of the light.
_RATIO_OCTAVES, _LIGHT_OCTAVES, _STEPS_PER_OCTAVE = 8, 20, 2
_FOLLOWER_CONSTANTS = (
    "unnoticed_rate dark_nits dead_band evidence_to_rise deepest_shadow evidence_to_fall met "
    "mean_seconds follow_seconds urgent_seconds"
)


def build(weights: Weights, target: Target, restore_color: float) -> tuple[Json, dict[str, bytes]]:
    """Returns what kit.json holds, and the other files by name."""
    manifest, sources, models = _lean_kit(weights, target, restore_color, converting.has_litert())
    if not converting.has_litert():
        logging.getLogger(__name__).warning(converting.NO_LITERT)
    if not target.display.brightness_control:
        exact, exact_sources = exact_mode.build(target, list(models))
        manifest |= {"version": VERSION, **exact}
        sources |= exact_sources
    manifest["test"], test_files = _test(weights, target, restore_color)
    manifest["page_panels"], page_files = _page_panels(weights, target, restore_color)

    for name in ("README.md", "index.html"):
        sources[name] = fill_blanks(shaders.asset(name), *target.size)
    sources |= {name: shaders.asset(name) for name in _WEB_HOSTS}
    for name in _PYTHON_HOSTS:  # In a kit, they import each other from its folder.
        text = Path(__file__).with_name(name).read_text("utf-8")
        sources[name] = text.replace(f"from {__package__} import", "import")
    encoded = {name: text.encode() for name, text in sources.items()}
    return manifest, models | encoded | test_files | page_files


def fill_blanks(template: str, width: int, height: int) -> str:
    """Returns the kit's guide or page for frames of that size."""
    blanks = {"width": width, "height": height, "runtime": WEB_RUNTIME, "small": common.SMALL}
    return string.Template(template).safe_substitute(blanks)


def _lean_kit(
    weights: Weights, target: Target, restore_color: float, with_litert: bool, prefix: str = ""
) -> tuple[Json, dict[str, str], dict[str, bytes]]:
    """Returns the lean mode's kit.json, its texts, and its models, whose names take the prefix."""
    display = target.display
    panel, stored_display = panels.find(display)(target), displays.to_dict(display)
    lean, sources = lean_mode.build(target, panel)
    models: Json = {}
    files: dict[str, bytes] = {}
    for name, model in {predictor.NAME: predictor.model(weights, target), **panel.models}.items():
        # A panel's own model has loops, which the LiteRT converter cannot write.
        wants_litert = with_litert and name == predictor.NAME
        made = converting.convert(model.function, model.shapes, list(model.outputs), wants_litert)
        models[name] = {
            "inputs": {x: {"shape": model.shapes[x], **model.inputs[x]} for x in model.inputs},
            "outputs": model.outputs,
            "files": {suffix: f"{prefix}{name}.{suffix}" for suffix in made},
        }
        files |= {f"{prefix}{name}.{suffix}": content for suffix, content in made.items()}
    defaults = _default_uniforms(display, restore_color)
    manifest: Json = {
        "format": "lowpowar-kit",
        "version": LEAN_ONLY_VERSION,
        "size": {"width": target.width, "height": target.height},
        "display": stored_display,
        "white_mw": float(display.dynamic_mw(np.ones((1, 1, 3), np.float32))),
        "power_caveat": presets.power_caveat(display),
        "uniforms": {
            name: {"type": "float", "default": defaults[name], "meaning": meaning}
            for name, meaning in common.UNIFORMS.items()
        },
        "vertex_shader": "screen.vert",
        "auto_power": "auto_power.json",
        "lean": lean | {"models": models},
    }
    sources["screen.vert"] = shaders.asset("screen.vert")
    sources["auto_power.json"] = json.dumps(_auto_power_table(display))
    return manifest, sources, files


def _default_uniforms(display: Display, restore_color: float) -> dict[str, float]:
    return {
        "power": checks.DEFAULT_POWER,
        "power_mw": 1e30,
        "background_nits": display.peak_nits / checks.DEFAULT_RATIO,
        "restore_color": restore_color,
    }


def _auto_power_table(display: Display) -> Json:
    """Returns a table of the automatic power, and the constants with which a host follows light."""
    ratios, dimmer = (
        2.0 ** (np.arange(octaves * _STEPS_PER_OCTAVE + 1) / _STEPS_PER_OCTAVE)
        for octaves in (_RATIO_OCTAVES, _LIGHT_OCTAVES)
    )
    powers = auto_power(display.peak_nits / ratios[:, None] / dimmer, display, ratios[:, None])
    follower = {x: getattr(light_follower, x.upper()) for x in _FOLLOWER_CONSTANTS.split()}
    return {
        "meaning": "log2_powers[i][j] is for a reference ratio of 2^(i / steps_per_octave), and a "
        "background of peak_nits / ratio / 2^(j / steps_per_octave). Interpolate linearly.",
        "peak_nits": float(display.peak_nits),
        "reference_ratio": DEFAULT_REFERENCE_RATIO,
        "steps_per_octave": _STEPS_PER_OCTAVE,
        "follower": follower | {"brightest_nits": BRIGHTEST_NITS},
        "log2_powers": np.log2(np.asarray(powers, float)).round(4).tolist(),
    }


def _test(weights: Weights, target: Target, restore_color: float) -> tuple[Json, dict[str, bytes]]:
    """Returns the description of a test for a host, and its two pictures."""
    frame = fitting.cover(samples.sample_image("photo"), target.height, target.width)
    defaults = _default_uniforms(target.display, restore_color)
    power, nits = defaults["power"], defaults["background_nits"]
    expected = pipeline.apply(
        weights,
        frame,
        power,
        nits,
        display=panels.as_in_shaders(target.display),
        restore_color=restore_color,
    )
    description: Json = {
        "meaning": "From a zero state and the default uniforms, `frame` gives the light of "
        "`expected`: at least `share` of the pixels are within `codes` code values. The lean mode "
        "must first be left to settle. Upload the top row first.",
        "frame": "test_frame.png",
        "expected": "test_expected.png",
        "codes": 2,
        # Under a dither, the least difference in light flips some levels.
        "share": 0.9 if target.display.levels else 0.999,
    }
    pictures = {"test_frame.png": frame, "test_expected.png": np.asarray(expected)}
    return description, {name: images.encode(x, ".png") for name, x in pictures.items()}


def _page_panels(
    weights: Weights, target: Target, restore_color: float
) -> tuple[dict[str, str], dict[str, bytes]]:
    """Returns the file of each other kind of panel that the page offers, and those files."""
    listed: dict[str, str] = {}
    files: dict[str, bytes] = {}
    for name in presets.GLASSES:
        other = target._replace(display=presets.PRESETS[name])
        if panels.find(other.display) is not panels.find(target.display):
            prefix, listed[name] = f"page_{name}_", f"page_{name}.json"
            manifest, sources, models = _lean_kit(weights, other, restore_color, False, prefix)
            files |= models | {listed[name]: json.dumps(manifest | {"sources": sources}).encode()}
    return listed, files
