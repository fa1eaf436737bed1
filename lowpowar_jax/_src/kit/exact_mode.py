"""The exact mode: passes that measure every pixel of every frame, as its manifest.toml lists."""

import re
import string
import tomllib
from pathlib import Path
from typing import Any

from lowpowar_jax._src.kit import common, predictor, shaders
from lowpowar_jax._src.kit.common import BLOCK, SMALL, Json, Target, texture
from lowpowar_jax._src.kit.shaders import Texture
from lowpowar_jax._src.student.gain_grids import CELLS, LEVELS

_SAMPLES = 96  # Pixels a side: enough to tell a frame's power to about 1%.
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


def build(target: Target, predictor_files: list[str]) -> tuple[Json, dict[str, str]]:
    """Returns this mode's part of kit.json, and its shaders by name."""
    text = string.Template(shaders.asset("exact/manifest.toml"))
    part = tomllib.loads(text.substitute(cells=CELLS, block=BLOCK))
    textures = _textures(target, part["textures"])
    numbers, groups = common.constants(target) | {"SAMPLES": _SAMPLES}, part.pop("fields")
    for name, (meaning, *held) in part.pop("records").items():
        fields = [{"name": x, "meaning": groups[group][x]} for group in held for x in groups[group]]
        textures[name] = {**texture((len(fields), 1), "R32UI", meaning), "fields": fields}
        numbers |= {field["name"].upper(): index for index, field in enumerate(fields)}
    for last, name in part["state"].items():
        textures[last] = textures[name] | {"meaning": f"The last frame's `{_stored(name)}`."}

    library = shaders.library(shaders.asset("color.glsl"), shaders.asset("exact/library.glsl"))
    renamed, sources = {name: _stored(name) for name in textures}, {}
    for step in (step for step in part["passes"] if "shader" in step):
        shader, written, rebound = step["shader"], step["target"], step.pop("rebound", {})
        samplers = textures | {sampler: textures[name] for sampler, name in rebound.items()}
        definitions = library | shaders.declarations(numbers, common.UNIFORMS, samplers)
        source = shaders.fragment_shader(f"exact/{shader}.frag", definitions, textures[written])
        name = f"{_stored(shader)}.frag"
        sources[name] = re.sub(r"//.*|\w+", lambda word: renamed.get(word[0], word[0]), source)
        step.setdefault("optional", False)
        step |= shaders.describe(name, sources[name], written, rebound)

    model = part["predictor"]
    model["files"] = {Path(name).suffix[1:]: name for name in predictor_files}
    for name, tensor in (model["inputs"] | model["outputs"]).items():
        tensor["shape"] = predictor.SHAPES.get(name, predictor.GRID_SHAPE)
    return _stored(part | {"textures": textures}), sources


def _textures(target: Target, listed: dict[str, list[str]]) -> dict[str, Texture]:
    sizes = {
        "frame": target.size,
        "small": (SMALL, SMALL),
        "grid": (LEVELS * CELLS, CELLS),
        "blocks": target.blocks,
        "block_rows": (target.blocks[1], 1),
        "samples": (_SAMPLES, _SAMPLES),
        "sample_rows": (_SAMPLES, 1),
    }
    return {name: texture(sizes[size], *rest) for name, (size, *rest) in listed.items()}


def _stored(node: Any) -> Any:
    """Returns a word, or a tree of JSON, with the stored names."""
    if isinstance(node, dict):
        return {_stored(key): _stored(child) for key, child in node.items()}
    if isinstance(node, list):
        return [_stored(child) for child in node]
    return _STORED_NAMES.get(node, node)
