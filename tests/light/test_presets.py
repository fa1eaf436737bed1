import dataclasses

import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax._src.mapping import checks
from lowpowar_jax.display import PRESETS, BacklitPower, Display, OledPower, provenance


@pytest.mark.parametrize(
    ("display", "device"),
    [
        (PRESETS["monocular_600"], "VR headset"),
        (PRESETS["micro_oled_1080p"], "VR headset"),
        (PRESETS["lcos_600"], "backlight"),
        (PRESETS["green_microled"], "not measured"),
        (Display(peak_nits=900), "VR headset"),
        (Display(static_mw=5, power_model=OledPower(red_mw=9, green_mw=8)), "VR headset"),
        (Display(power_model=BacklitPower(90)), "VR headset"),
        (dataclasses.replace(PRESETS["lcos_600"], peak_nits=900), "backlight"),
    ],
)
def test_borrowed_milliwatts_are_marked(display, device):
    assert "another device" in power_caveat(display) and device in power_caveat(display)
    assert device in provenance(display).splitlines()[1]


@pytest.mark.parametrize(
    "fields",
    [
        {"power_model": OledPower(1, 2, 3)},
        {"power_model": BacklitPower(90)},
        {"power_model": OledPower(green_mw=40), "levels": 16},
        {"power_model": lambda red, green, blue: green},
    ],
)
def test_a_display_s_own_milliwatts_are_not(fields):
    assert not power_caveat(Display(static_mw=5, **fields))


def test_the_paper_s_display_says_what_its_model_was_measured_on():
    assert not power_caveat(Display()) and "VR headset" in provenance(Display())


def test_an_ordinary_budget_is_taken_or_explained():
    assert checks.dynamic_cap_mw(150, PRESETS["lcos_600"]) == pytest.approx(147.3)
    with pytest.raises(InputError, match=r"977\.3 mW.*static power.*another device.*calibrate"):
        checks.dynamic_cap_mw(150, PRESETS["monocular_600"])
