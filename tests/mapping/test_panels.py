"""A frame and a brightness on every kind of panel, checked in double precision."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax.display import PRESETS, BacklitPower
from tests import truth

PHOTO = lp.sample_image()
LCOS = PRESETS["lcos_600"]
DIMMABLE = lp.Display(brightness_control=True)


class CurvedBacklight(BacklitPower):
    def __call__(self, red, green, blue):
        return super().__call__(red, green, blue) ** 1.5


def curved_oled(red, green, blue):
    return 100 * (red + green + 2 * blue) ** 1.4


def milliwatts(display, light):
    """The power of `(height, width, 3)` linear light, from the models' definitions."""
    if isinstance(display.power_model, BacklitPower):
        exponent = 1.5 if isinstance(display.power_model, CurvedBacklight) else 1
        return (display.power_model.full_mw * light.max()) ** exponent
    if display.power_model is curved_oled:
        return np.mean(100 * (light @ [1, 1, 2]) ** 1.4)
    return light.mean((0, 1)) @ truth.MILLIWATTS


PANELS = {
    "lcos": LCOS,
    "dimmable": DIMMABLE,
    "curved backlight": dataclasses.replace(LCOS, power_model=CurvedBacklight()),
    "curved oled": dataclasses.replace(DIMMABLE, power_model=curved_oled),
}


@pytest.mark.parametrize("name", PANELS)
def test_the_budget_holds_for_the_frame_at_its_brightness_and_for_the_picture(name):
    display, random = PANELS[name], np.random.default_rng(0)
    flat = np.full((700, 9, 3), (200, 30, 90), np.uint8)
    for image in (PHOTO, PHOTO // 2, flat):
        for power in (1.0, 0.002, *random.uniform(0.02, 1, 3)):
            result = lp.tone_map(image, power, method="uniform", display=display)
            budget = power * milliwatts(display, truth.light(image))
            sent = result.brightness * truth.light(result.frame)
            assert 0.99 * budget <= milliwatts(display, sent) <= budget * (1 + 1e-4 * (power == 1))
            assert result.dynamic_mw == pytest.approx(milliwatts(display, sent), rel=2e-4)
            assert milliwatts(display, truth.light(result.image)) <= budget
            assert np.abs(255 * truth.srgb(sent) - result.image).max() < 1.6
            assert result.frame.max() == 255 and 0 < result.brightness <= 1


@pytest.mark.parametrize("display", [LCOS, DIMMABLE])
def test_dimming_sends_the_image_itself_and_black_draws_nothing(display):
    result = lp.tone_map(PHOTO, 0.3, method="uniform", display=display)
    np.testing.assert_array_equal(result.frame, PHOTO)
    assert result.brightness == pytest.approx(0.3, rel=1e-3)
    np.testing.assert_array_equal(
        lp.tone_map(PHOTO, 1, method="uniform", display=display).image, PHOTO
    )
    black = lp.tone_map(0 * PHOTO, 0.3, display=display, restore_color=1)
    assert not black.frame.any() and black.dynamic_mw == black.brightness == 0


def test_a_released_preset_is_sent_its_picture():
    result = lp.tone_map(PHOTO, 0.3, display="monocular_600")
    assert result.frame is result.image and result.brightness == 1


def test_a_cap_in_milliwatts_sets_the_backlight():
    result = lp.tone_map(PHOTO, power_mw=150, display="lcos_600")
    assert 149 < result.total_mw <= 150
    assert result.brightness == pytest.approx((150 - 2.7) / 574.3, rel=1e-3)


def test_brighten_clips_a_twentieth_of_the_lit_pixels():
    ramp = np.linspace(0, 255, 600).round().astype(np.uint8)[:, None, None].repeat(3, 2)
    frame = lp.tone_map(ramp.repeat(8, 1), 0.3, method="brighten", display=LCOS).frame
    assert np.mean(frame == 255) == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_frames_keep_the_type_of_their_image(dtype):
    image = (PHOTO[::8, ::8] * (257.0 if dtype == np.uint16 else 1 / 255)).astype(dtype)
    result = lp.tone_map(image, 0.3, method="uniform", display=LCOS)
    assert result.frame.dtype == result.image.dtype == dtype
    assert 0.299 < truth.light(result.image).max() / truth.light(image).max() <= 0.3


def test_the_pure_renderer_has_a_gradient_on_a_backlit_panel():
    identity = lp.operators.Piecewise().identity()[:, None, None]

    def mean_code(shadows):
        mapping = lp.teacher.Mapping(identity.at[2].multiply(shadows), 0.3, 0.1, 0.3)
        return jnp.mean(
            lp.teacher.render(np.float32(PHOTO[::16, ::16] / 255), mapping, display=LCOS)
        )

    slope = jax.jit(jax.value_and_grad(mean_code))
    np.testing.assert_allclose(slope(1.2)[1], (slope(1.3)[0] - slope(1.1)[0]) / 0.2, rtol=0.05)


def test_the_teacher_follows_a_power_model_of_the_users():
    def light(model):
        display = lp.Display(power_model=model)
        mapped = lp.tone_map(image, 0.3, method="optimize", display=display).image
        used, full = (np.mean(model(*truth.light(x).T)) for x in (mapped, image))
        assert 0.99 * 0.3 * full <= used <= 0.3 * full
        dimmed = lp.tone_map(image, 0.3, method="uniform", display=display).image
        ours, dimmings = (
            lp.cvvdp.jod(360 * truth.light(x) + 12, 360 * truth.light(image))
            for x in (mapped, dimmed)
        )
        assert ours > dimmings + 0.05
        return truth.light(mapped).reshape(2, -1).mean(1)

    # A red half and a blue half of one picture. Each model makes one of them cheap.
    # At black, the first has no second derivative, and the second has no first.
    grey = PHOTO[::16, ::8, 1:2]
    image = np.uint8(np.concatenate([grey * (1, 0.4, 0.4), grey * (0.4, 0.4, 1)]))
    image[:8, :16] = 0
    cheap_red = light(lambda r, g, b: 10 * (r + g + 20 * b) ** 1.1)
    cheap_blue = light(lambda r, g, b: 10 * (20 * r + g + b) ** 0.9)
    red, blue = cheap_red / cheap_blue
    assert red > 1.02 * blue


def test_auto_power_at_night_keeps_every_code_of_the_frame():
    result = lp.tone_map(PHOTO, "auto", background_nits=0.5, display="lcos_600")
    assert result.power == pytest.approx(float(lp.display.auto_power(0.5, LCOS)), rel=0.01)
    assert result.power <= 0.02 and len(np.unique(result.frame)) >= 200


def test_auto_power_has_a_ceiling_and_says_what_it_cannot_do(caplog):
    options = {"display": LCOS, "method": "uniform"}
    assert lp.tone_map(PHOTO, "auto", background_nits=300, power_mw=60, **options).total_mw <= 60
    lp.tone_map(np.float32(PHOTO / 255), 0.01, method="uniform")  # Floats have no codes to lose.
    assert not caplog.records
    for nits in (900, 2000):
        assert lp.tone_map(PHOTO, "auto", background_nits=nits, **options).power > 0.999
        assert lp.tone_map(PHOTO, "auto", ratio=10 * nits, display="monocular_600").power < 0.02
    short, banding = caplog.messages
    assert "even full power" in short and "fewer than 48 codes" in banding
    with pytest.raises(lp.InputError, match="only for power"):
        lp.tone_map(PHOTO, 0.2, reference_ratio=5)
