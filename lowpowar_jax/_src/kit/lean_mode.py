"""The lean mode: one function for the compositor's last pass, and small passes that feed it."""

import textwrap
import tomllib
from collections.abc import Collection

from lowpowar_jax._src.kit import common, shaders
from lowpowar_jax._src.kit.common import BLOCK, SMALL, Json, Target, texture, volume
from lowpowar_jax._src.kit.panels import PanelShaders
from lowpowar_jax._src.kit.shaders import Texture
from lowpowar_jax._src.light.display import panel_of
from lowpowar_jax._src.student.gain_grids import CELLS, LEVELS

SAMPLES = 64  # A side. Each may cost a cache line, so more would be most of the frame's traffic.
_AUDIT_CELLS = 25  # Along the longer side, at most.
_CURSOR_PIXELS = 16  # The least side of a cell, so that a cursor touches four cells at most.
# The factors that a frame tries, as logarithms in steps of about a code. They fall ever faster.
_TRIALS = [0.7, 0.2, 0.0, -0.2, -0.5, -1.0, -2.0, -3.5, -6.0, -10.0, -20.0, -45.0]


def build(target: Target, panel: PanelShaders) -> tuple[Json, dict[str, str]]:
    """Returns this mode's part of kit.json, but for the models, and its sources by name."""
    part = tomllib.loads(shaders.asset("lean/manifest.toml"))
    groups, function = part.pop("fields"), part["function"]
    mapping = groups["mapping"] | groups[panel.fields[0]]
    rest = groups["rest"] | groups[panel.fields[1]]
    has_rate_control = "rate_control" in panel.libraries
    textures = _textures(target, part["textures"], mapping | rest) | panel.textures
    if not has_rate_control:
        del textures["planned"], textures["trials"]
    constants: shaders.Constants = {
        **common.constants(target),
        **{name.upper(): float(index) for index, name in enumerate(part["statuses"])},
        "SAMPLES": SAMPLES,
        "TRIALS": _TRIALS,
        "TRIAL_COUNT": len(_TRIALS),
        "HOLD": _TRIALS.index(0.0),
        "FADE_SECONDS": part["schedule"]["fade_seconds"],
        "CELL_BLOCKS": _cell_blocks(target),
        "AUDIT_CELLS": _audit_cells(target),
        **panel.constants,
    }
    files = ["color.glsl", *(f"lean/{name}.glsl" for name in ("library", *panel.libraries))]
    definitions = shaders.library(*map(shaders.asset, files), _state_source(mapping, rest))
    definitions |= shaders.declarations(constants, common.UNIFORMS | part["uniforms"], textures)
    sources = {function: shaders.to_paste(f"lean/{function}", definitions, panel.functions)}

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
    sources[name] = shaders.with_pasted("lean/compose.frag", sources[function])
    part |= {
        "example": shaders.describe(name, sources[name], "shown", {}),
        "brightness_control": target.display.brightness_control,
        "shows_color": panel_of(target.display).shows_color,
        "schedule": part["schedule"] | {"audits_while_moving": not has_rate_control},
        "passes": passes,
        "copies": copies,
        "audit": audit,
        "textures": textures,
    }
    return part, sources


def _cell_blocks(target: Target) -> int:
    """Returns the side of the audit's cells, in blocks."""
    return round(max(max(target.size) / _AUDIT_CELLS, _CURSOR_PIXELS) / BLOCK)


def _audit_cells(target: Target) -> tuple[int, int]:
    across, down = (-(-blocks // _cell_blocks(target)) for blocks in target.blocks)
    return across, down


def _textures(
    target: Target, listed: dict[str, list[str]], fields: dict[str, str]
) -> dict[str, Texture]:
    blocks = SAMPLES // BLOCK
    sizes = {
        "frame": target.size,
        "samples": (SAMPLES, SAMPLES),
        "survey": (blocks, 2 * blocks),
        "state": (-(-len(fields) // 4), 1),
        "small": (SMALL, SMALL),
        "blocks": target.blocks,
        "cells": _audit_cells(target),
        "trials": (blocks, (len(_TRIALS) // 4 + 1) * blocks),
    }
    found = {name: texture(sizes[size], *rest) for name, (size, *rest) in listed.items()}
    found["state"]["fields"] = [{"name": name, "meaning": text} for name, text in fields.items()]
    found["grids"] = volume((CELLS, LEVELS, CELLS), "RGBA16F", "Gains by column, level and row.")
    return found


def _state_source(mapping: Collection[str], rest: Collection[str]) -> str:
    """Returns GLSL for what is kept between frames: two structs, their readers, and `store`."""
    count, total = len(mapping), len(mapping) + len(rest)

    def reader(kind: str, numbers: int, arguments: str) -> str:
        texels = ", ".join(f"t{i} = sums_at(record, {i}, 0)" for i in range(-(-numbers // 4)))
        lines = _statement(f"vec4 {texels}"), _statement(f"return {kind}({arguments})")
        return f"{kind} {kind.lower()}_in(usampler2D record) {{\n{lines[0]}\n{lines[1]}\n}}"

    channels = [f"t{index // 4}.{'xyzw'[index % 4]}" for index in range(total)]
    first, later = ", ".join(channels[:count]), ", ".join(channels[count:])
    members = [*(f"now.mapping.{x}" for x in mapping), *(f"now.{x}" for x in rest)]
    members += ["0.0"] * (-total % 4)
    texels = ", ".join(f"vec4({', '.join(members[i : i + 4])})" for i in range(0, total, 4))
    return "\n\n".join(
        [
            f"struct Mapping {{\n{_statement('float ' + ', '.join(mapping))}\n}};",
            f"struct State {{\n  Mapping mapping;\n{_statement('float ' + ', '.join(rest))}\n}};",
            reader("Mapping", count, first),
            reader("State", total, f"Mapping({first}), {later}"),
            f"void store(State now) {{\n{_statement(f'vec4 texels[] = vec4[]({texels})')}\n"
            "  result = floatBitsToUint(texels[HERE.x]);\n}",
        ]
    )


def _statement(text: str) -> str:
    return textwrap.fill(f"{text};", 100, initial_indent="  ", subsequent_indent="      ")
