"""The displays that have names, and where their numbers come from."""

import types
from typing import NamedTuple

from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.power import BacklitPower, OledPower


class _Preset(NamedTuple):
    display: Display
    optics: str
    power: str


_VR_OLED = "measured on a VR headset's OLED (Duinkharjav et al. 2022)"

_PRESETS = {
    "paper": _Preset(
        Display(),
        optics="those of the paper's laboratory display, a monitor behind a beam splitter",
        power=f"the paper's model, {_VR_OLED}",
    ),
    "monocular_600": _Preset(
        Display(peak_nits=5000.0, black_nits=0.05, pixels_per_degree=42.0),
        optics="not measured; press figures for 600x600 monocular glasses, with an assumed black",
        power=f"from another device, {_VR_OLED}",
    ),
    "micro_oled_1080p": _Preset(
        Display(peak_nits=600.0, black_nits=0.006, pixels_per_degree=44.0),
        optics="not measured; press figures for 1080p micro-OLED glasses, with an assumed black",
        power=f"from another device, {_VR_OLED}",
    ),
    "lcos_600": _Preset(
        Display(
            peak_nits=5000.0,
            black_nits=0.05,
            pixels_per_degree=42.0,
            static_mw=2.7,
            power_model=BacklitPower(574.3),
        ),
        optics="not measured; press figures for the Meta Ray-Ban Display, with an assumed black",
        power="from another device, measured on an LC panel's backlight (Chen et al. 2024); "
        "the 181 to 197 mW of that panel's LC layer are left out",
    ),
    "green_microled": _Preset(
        Display(
            peak_nits=1200.0,
            black_nits=0.0,
            pixels_per_degree=23.0,
            static_mw=0.0,
            power_model=OledPower(green_mw=95.0),
            levels=16,
        ),
        optics="not measured; the peak and the 16 levels are published for the 576x288 Even "
        "Realities G2; the pixel density, a black of zero and linear levels are assumed",
        power="not measured; whole micro-LED engines are quoted at 60 to 95 mW, and we assume 95 "
        "for a full frame and none for a black one",
    ),
}
PRESETS = types.MappingProxyType({name: preset.display for name, preset in _PRESETS.items()})
"""The displays that have a name, by that name. `provenance` says where their numbers come from."""
GLASSES = ("monocular_600", "lcos_600", "green_microled")  # One for each kind of panel.


def power_caveat(display: Display) -> str:
    """Returns what to print beside a display's milliwatts, or "" if they are its own.

    It goes by the numbers, so it also finds those that a display inherits from a default, or keeps
    from the preset that it was copied from.
    """
    paper, green = PRESETS["paper"], PRESETS["green_microled"]
    if display == paper:
        return ""
    model = display.power_model
    if display.static_mw == paper.static_mw or _has_a_default_weight(display):
        source = "a VR headset's OLED"
    elif model == PRESETS["lcos_600"].power_model:
        source = "an LC panel's backlight"
    elif model == green.power_model:
        source = "quoted for micro-LEDs, not measured"
    else:
        return ""
    return f"mW from another device: {source}"


def _has_a_default_weight(display: Display) -> bool:
    model = display.power_model
    used = ("green_mw",) if display.levels else ("red_mw", "green_mw", "blue_mw")
    return isinstance(model, OledPower) and any(
        getattr(model, name) == getattr(OledPower, name) for name in used
    )


def sources(display: Display) -> str:
    """Returns a line on where the optics come from, and one on the power."""
    given = _Preset(display, "as given", power_caveat(display) or "as given")
    found = next((preset for preset in _PRESETS.values() if preset.display == display), given)
    return f"Optics: {found.optics}.\nPower: {found.power}."
