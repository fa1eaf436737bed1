"""The GLSL that reads and writes the numbers that the lean mode keeps between frames."""

import textwrap
from collections.abc import Collection


def source(mapping: Collection[str], rest: Collection[str]) -> str:
    """Returns the structs `Mapping` and `State`, their readers, and `store`, which writes one."""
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
