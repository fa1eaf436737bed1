"""Completes a shader with just the constants, uniforms and library functions that it uses.

Both modes are linked from the same library, `assets/color.glsl`, and each adds its own.
"""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

ASSETS = Path(__file__).parent / "assets"

# A name's definition in GLSL. Each may use the others.
Definitions = dict[str, str]
# A tuple becomes a vector, and a list an array. Whole numbers become `int`.
Constant = float | tuple[float, ...] | list[float]
Constants = dict[str, Constant]

_CONSTANT = re.compile(r"^const \w+ (\w+) = .*$", re.M)
_VERSION = "#version 300 es"
_PRECISION = "".join(f"precision highp {x};\n" for x in ("float", "int", "sampler2D", "usampler2D"))
_PREFIX = "lowpowar"
_BINDING = """\
// For Vulkan, Metal or HLSL, first define this as `layout(binding = n)`, or as suits your layout.
#ifndef LOWPOWAR_BINDING
#define LOWPOWAR_BINDING(n)
#endif
"""


class Texture(TypedDict):
    """A texture, as kit.json describes it. `fields` name the numbers that it holds."""

    width: int
    height: int
    format: str
    filter: str
    meaning: str
    depth: NotRequired[int]
    fields: NotRequired[list[dict[str, str]]]


def asset(name: str) -> str:
    return (ASSETS / name).read_text("utf-8")


def library(*sources: str) -> Definitions:
    """Parses one-line constants, and other definitions that are parted by blank lines.

    A later definition replaces an earlier one of the same name.
    """
    source = "\n\n".join(sources)
    texts = re.split(r"\n{2,}", _CONSTANT.sub("", source).strip())
    others = {re.findall(r"^(?:#define|\w+) (\w+)", text, re.M)[0]: f"\n{text}" for text in texts}
    return {line[1]: line[0] for line in _CONSTANT.finditer(source)} | others


def declarations(
    numbers: Constants, uniforms: Iterable[str], textures: Mapping[str, Texture]
) -> Definitions:
    """Declares constants, float uniforms, and a sampler for each texture."""
    return {
        **{name: _constant(name, value) for name, value in numbers.items()},
        **{name: f"uniform float {name};" for name in uniforms},
        **{name: f"uniform {_sampler(spec)} {name};" for name, spec in textures.items()},
    }


def fragment_shader(name: str, definitions: Definitions, target: Texture) -> str:
    """Returns the whole source of the shader in a file, for drawing to a texture."""
    title, body = asset(name).split("\n\n", 1)
    result = "out uvec4 result;" if target["format"].endswith("UI") else "out vec4 result;"
    used = _definitions_used(body, definitions | {"result": result})
    return f"{_VERSION}\n{title}\n\n{_PRECISION}\n{_join(used)}\n\n{body}"


def to_paste(name: str, definitions: Definitions, extra: Sequence[str] = ()) -> str:
    """Returns a file's functions and those named `extra`, in a form that suits any other shader."""
    title, body = asset(name).split("\n\n", 1)
    used = _definitions_used(" ".join([body, *extra]), definitions)
    samplers = [name for name, text in used.items() if text.startswith("uniform")]
    for index, sampler in enumerate(sorted(samplers, key=lambda name: name != "state")):
        used[sampler] = f"LOWPOWAR_BINDING({index}) {used[sampler]}"
    prefixed = {x: _with_prefix(x) for x in used if not x.startswith(_PREFIX)}
    source = f"{_BINDING}\n{_PRECISION}\n{_join(used)}\n\n{body}"
    # Comments and the members of structs keep their words.
    renamed = re.sub(r"//.*|\.?\w+", lambda word: prefixed.get(word[0], word[0]), source)
    return f"{title}\n\n{renamed}"


def with_pasted(name: str, pasted: str) -> str:
    """Returns the shader in a file, with some source after its version."""
    title, body = asset(name).split("\n\n", 1)
    return f"{_VERSION}\n{title}\n\n{pasted}\n{body}"


def describe(name: str, source: str, target: str, rebound: Mapping[str, str]) -> dict[str, object]:
    """Describes a draw. A sampler reads the texture of its name, unless `rebound` names another."""
    samplers = re.findall(r"\buniform (?:highp )?u?sampler\dD (\w+);", source)
    return {
        "type": "draw",
        "meaning": source.splitlines()[1].removeprefix("// "),
        "shader": name,
        "target": target,
        "samplers": {x: rebound.get(x, x.removeprefix(f"{_PREFIX}_")) for x in samplers},
        "uniforms": re.findall(r"^uniform float (\w+);", source, re.M),
    }


def _definitions_used(body: str, definitions: Definitions) -> Definitions:
    """Returns the definitions that a text uses, each after those that it uses in turn."""
    found: Definitions = {}

    def visit(text: str, within: set[str]) -> None:
        code = re.sub("//.*", "", text)
        words = re.findall(r"\b[A-Z]\w*" if "struct " in code else r"(?<![.\w])\w+", code)
        for word in words:
            if word in definitions and word not in found and word not in within:
                visit(definitions[word], within | {word})
                found[word] = definitions[word]

    visit(body, set())
    return found


def _join(used: Definitions) -> str:
    """Puts the one-line declarations first, by kind, and the functions after them."""
    lines = [text for text in used.values() if not text.startswith("\n")]
    functions = [text for text in used.values() if text.startswith("\n")]
    return "\n".join([*sorted(lines, key=lambda text: not text.startswith("const")), *functions])


def _with_prefix(name: str) -> str:
    if name.isupper():
        return f"{_PREFIX.upper()}_{name}"
    return f"{_PREFIX.title()}{name}" if name[0].isupper() else f"{_PREFIX}_{name}"


def _sampler(texture: Texture) -> str:
    if "depth" in texture:
        return "highp sampler3D"
    return "usampler2D" if texture["format"].endswith("UI") else "sampler2D"


def _constant(name: str, value: Constant) -> str:
    items = value if isinstance(value, list | tuple) else [value]
    is_whole = isinstance(items[0], int)
    kind = "int" if is_whole else "float"
    text = ", ".join(str(x if is_whole else np.float32(x)) for x in items)
    if isinstance(value, list | tuple):
        vector = f"ivec{len(items)}" if is_whole else f"vec{len(items)}"
        kind = vector if isinstance(value, tuple) else f"{kind}[{len(items)}]"
        text = f"{kind}({text})"
    return textwrap.fill(f"const {kind} {name} = {text};", 100, subsequent_indent="    ")
