"""Kinds of panel that the package does not know."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax.display import PRESETS, Backlit, BacklitPower, Emissive, Monochrome, OledPower
from tests import truth

PHOTO = lp.sample_image()[::8, ::8]


@dataclasses.dataclass(frozen=True)
class Rgbw(lp.Panel):
    """A white subpixel shows the grey part of a colour for less."""

    white_mw: float = 30.0

    def milliwatts(self, linear_rgb):
        grey = jnp.minimum(jnp.minimum(*linear_rgb[:2]), linear_rgb[2])
        return self.white_mw * grey + 50 * sum(channel - grey for channel in linear_rgb)


@dataclasses.dataclass(frozen=True)
class SixBits(Rgbw):
    def encode(self, linear_rgb, encoding):
        return jnp.round(63 * jnp.sqrt(jnp.stack(linear_rgb, -1))).astype(jnp.uint8)

    def decode(self, frame):
        return [(frame[..., channel] / 63) ** 2 for channel in range(3)]


def rgbw_mw(light):
    grey = light.min(-1)
    return np.mean(30 * grey + 50 * (light.sum(-1) - 3 * grey))


def test_every_method_meets_its_budget_and_the_teacher_beats_dimming():
    display, light = lp.Display(panel=Rgbw()), truth.light(PHOTO)
    scores = {}
    for method in ("uniform", "network", "optimize"):
        result = lp.tone_map(PHOTO, 0.3, method=method, display=display)
        seen = truth.light(result.image)
        assert 0.297 < rgbw_mw(seen) / rgbw_mw(light) <= 0.3
        assert result.dynamic_mw == pytest.approx(rgbw_mw(seen), rel=1e-4)
        scores[method] = lp.cvvdp.jod(360 * seen + 12, 360 * light)
    assert scores["optimize"] > scores["uniform"] + 0.05


def test_a_panel_with_frames_of_its_own_is_sent_them():
    result = lp.tone_map(PHOTO, 0.3, method="uniform", display=lp.Display(panel=SixBits()))
    sent = (result.frame / 63) ** 2
    assert result.frame.max() < 64 and result.brightness == 1
    assert 0.29 < rgbw_mw(sent) / rgbw_mw(truth.light(PHOTO)) <= 0.3
    assert np.abs(255 * truth.srgb(sent) - result.image).max() < 1.6


def test_the_three_kinds_are_the_displays_that_the_fields_describe():
    for name, panel in [
        ("paper", Emissive()),
        ("lcos_600", Backlit(BacklitPower(574.3))),
        ("green_microled", Monochrome(OledPower(green_mw=95.0), levels=16)),
    ]:
        preset = PRESETS[name]
        optics = {key: vars(preset)[key] for key in list(vars(preset))[:4]}
        assert lp.Display(**optics, panel=panel) == preset
    assert dataclasses.replace(PRESETS["green_microled"], panel=Rgbw()).levels is None
    assert lp.Display(panel=Rgbw()) == lp.Display(panel=Rgbw()) != lp.Display(panel=Rgbw(20))


def test_a_panels_numbers_have_a_gradient():
    def milliwatts(white_mw):
        return jax.jit(lp.Display.dynamic_mw)(lp.Display(panel=Rgbw(white_mw)), light)

    light = np.float32(truth.light(PHOTO))
    assert jax.grad(milliwatts)(30.0) == pytest.approx(light.min(-1).mean(), rel=1e-4)


def test_what_is_not_a_panel_is_refused():
    @dataclasses.dataclass
    class Mutable(lp.Panel):
        milliwatts = Rgbw.milliwatts

    for panel, cause in (Rgbw, "instance"), ("oled", "instance"), (Mutable(), "frozen"):
        with pytest.raises(lp.InputError, match=cause):
            lp.Display(panel=panel)
