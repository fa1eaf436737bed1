"""The numbers that the lean mode keeps between frames, and the GLSL that reads and writes them."""

import textwrap
from typing import NamedTuple

from lowpowar_jax._src.kit import common
from lowpowar_jax._src.kit.shaders import Texture

STATUSES = ["adjusting", "resting", "verified"]


class Fields(NamedTuple):
    """Meanings by name: of what `lowpowar` reads for each pixel, and of the rest."""

    mapping: dict[str, str]
    rest: dict[str, str]


_MAPPING = {
    "scale": "The factor on the frame's light where the relative gain is 1.",
    "strength": "From 0 for uniform dimming to 1 for the predicted gains.",
    "blend": "The uniform.",
    "restore_color": "The uniform, clamped.",
}
_RESTORATION = {
    "background": "The background's luminance over that of the frame's white.",
    "dimming": "The factor on the frame's light under uniform dimming.",
    "blueness": "From 0 to 1: how far the frame's blues are darkened as they are restored.",
}
_HUES = dict.fromkeys(
    ("red", "yellow", "green", "cyan", "blue", "magenta"),
    "The lightness that this hue adds to a grey.",
)
_REST = {
    "status": "An index into `statuses`.",
    "original_mw": "The picture's dynamic power: an upper estimate, until it is verified.",
    "budget_mw": "The dynamic power that it is allowed.",
    "dynamic_mw": "The mapped picture's dynamic power: an estimate, until it is verified.",
    "power": "The uniform, clamped.",
    "cap_mw": "What the cap leaves for dynamic power.",
    "background_nits": "The uniform, clamped.",
    "share": "The share of the picture's dynamic power that both limits allow.",
    "white": "The brightness that the panel should have, as a multiple of the share.",
    "cuts": "A count of the cuts, from 1 to 1024 and round again.",
    "motion": "The largest share of the picture that a recent frame replaced, fading with time.",
    "staleness": "From 0 to 1: how much of the picture has changed since the last `copies`.",
    "unaudited": "From 0 to 1: how much of the picture has changed since the last audit.",
    "doubt": "The same for the picture and the mapping together.",
    "audits": "How many audits there have been since any change.",
}
_RATE_CONTROL = {
    "gain": "The light emitted where the relative gain is 1. With few levels, the brightness.",
    "sampled_ratio": "The samples' mapped power at full brightness, over their original power.",
    "ratio_error": "By how much the last audit found the picture's ratio higher, over `scale`.",
    "original_error": "By how much it found the original power higher than the samples', in mW.",
    "audited_blueness": "The blueness that it found.",
    "blueness_so_far": "The blueness, with a slew limit.",
}
_PEAK = {
    "followed_peak": "The light of the picture that the panel's top code stands for.",
    "target_peak": "Where that is heading.",
    "audited_peak": "The brightest light that the last audit found.",
    "recent_peak": "The brightest sample since the last audit.",
    "recent_robust_peak": "The same, leaving out the brightest few blocks of samples.",
    "scans": "How many audits there have been since the last cut or fall of the peak, up to 2.",
    "is_black": "1 if the picture is known to be black.",
}
EMISSIVE = Fields(_MAPPING | _RESTORATION, _REST | _RATE_CONTROL)
BACKLIT = Fields(_MAPPING | _RESTORATION, _REST | _PEAK)
MONOCHROME = Fields(_MAPPING | _HUES, _REST | _RATE_CONTROL)


def texture(fields: Fields) -> Texture:
    """Describes the texture that holds the state."""
    listed = [{"name": x, "meaning": text} for x, text in (fields.mapping | fields.rest).items()]
    meaning = "The mapping, the budget, and all that one run hands to the next."
    return {**common.texture((-(-len(listed) // 4), 1), "RGBA32UI", meaning), "fields": listed}


def source(fields: Fields) -> str:
    """Returns the structs `Mapping` and `State`, their readers, and `store`, which writes one."""
    count, total = len(fields.mapping), len(fields.mapping) + len(fields.rest)

    def reader(kind: str, numbers: int, arguments: str) -> str:
        texels = ", ".join(f"t{i} = sums_at(record, {i}, 0)" for i in range(-(-numbers // 4)))
        lines = _statement(f"vec4 {texels}"), _statement(f"return {kind}({arguments})")
        return f"{kind} {kind.lower()}_in(usampler2D record) {{\n{lines[0]}\n{lines[1]}\n}}"

    channels = [f"t{index // 4}.{'xyzw'[index % 4]}" for index in range(total)]
    mapping, rest = ", ".join(channels[:count]), ", ".join(channels[count:])
    members = [*(f"now.mapping.{x}" for x in fields.mapping), *(f"now.{x}" for x in fields.rest)]
    members += ["0.0"] * (-total % 4)
    texels = ", ".join(f"vec4({', '.join(members[i : i + 4])})" for i in range(0, total, 4))
    return "\n\n".join(
        [
            f"struct Mapping {{\n{_statement('float ' + ', '.join(fields.mapping))}\n}};",
            "struct State {\n  Mapping mapping;\n"
            f"{_statement('float ' + ', '.join(fields.rest))}\n}};",
            reader("Mapping", count, mapping),
            reader("State", total, f"Mapping({mapping}), {rest}"),
            f"void store(State now) {{\n{_statement(f'vec4 texels[] = vec4[]({texels})')}\n"
            "  result = floatBitsToUint(texels[HERE.x]);\n}",
        ]
    )


def _statement(text: str) -> str:
    return textwrap.fill(f"{text};", 100, initial_indent="  ", subsequent_indent="      ")
