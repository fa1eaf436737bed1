"""What the picture must look like: natural, colourful, and never worse than dimming."""

import jax
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import lowpowar_jax as lp
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.metrics import artefacts
from lowpowar_jax._src.render import tiling
from tests import truth

OURS = ["network", "optimize"]
GLASSES = lp.display.PRESETS["monocular_600"]


def page(paper, text, button, top=500):
    picture = Image.new("RGB", (600, 600), paper)
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(22)
    for row in range(7):
        draw.text((50, (top + 110 + 65 * row) % 580), "Turn left at the mill", text, font)
    draw.rounded_rectangle((24, top, 576, top + 60), 10, button)
    draw.text((240, top + 18), "Carry on", "white", font)
    return np.asarray(picture)


PAGES = {
    "blue button": page("#f8f9fa", "#5b6472", "#0d6efd"),
    "purple button": page("#f8f9fa", "#5b6472", "#6f42c1"),
    "button on top": page("white", "#444444", "#5c35b5", top=20),
    "dark blue": page("#1e2850", "white", "#34437f"),
    "saturated blue": page("#143cc8", "white", "#0000ff"),
}


@jax.jit
def _gain_on_glasses(ours, original, power):
    loss = lp.cvvdp.against(GLASSES.emitted_nits(original), GLASSES.pixels_per_degree)
    seen = GLASSES.perceived_nits(jax.numpy.stack([power * original, ours]), GLASSES.peak_nits / 12)
    return -jax.numpy.diff(jax.lax.map(loss, seen))[0]


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("restore_color", [0, 1])
@pytest.mark.parametrize("name", PAGES)
def test_a_page_that_fills_the_display_is_never_worse_than_dimmed(method, restore_color, name):
    options = {"method": method, "restore_color": restore_color, "display": GLASSES}
    result = lp.tone_map(PAGES[name], 0.3, ratio=12, **options)
    assert truth.share(result.image, PAGES[name]) <= 0.3
    lights = map(truth.light, (result.image, PAGES[name]))
    assert _gain_on_glasses(*lights, result.power) > -0.02


@pytest.mark.parametrize("method", OURS)
def test_a_lone_button_gets_its_colour_back_and_a_blue_screen_keeps_its_text(method):
    found = {}
    for name in ("purple button", "dark blue", "saturated blue"):
        options = {"method": method, "restore_color": 1, "display": GLASSES}
        result = lp.tone_map(PAGES[name], 0.3, ratio=12, **options)
        measures = artefacts.Reference(PAGES[name]).measure(
            result.image, result.power, ratio=12, restored=1
        )
        found[name] = measures
    assert found["purple button"]["faded"] < 0.55
    assert found["dark blue"]["detail"] >= 0.9 and found["saturated blue"]["detail"] >= 0.9


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("name", ["photo", "cat"])
@pytest.mark.parametrize("restore_color", [0, 1])
def test_skin_and_fur_keep_a_natural_contrast_and_colour(method, name, restore_color):
    image = lp.sample_image(name)
    result = lp.tone_map(image, 0.2, ratio=30, method=method, restore_color=restore_color)
    found = artefacts.Reference(image).measure(
        result.image, result.power, ratio=30, restored=restore_color
    )
    assert found["harsh"] <= 1.25 and found["garish"] <= 2.5 and found["hue"] <= 1.5
    assert found["crush"] <= 0.005 and found["detail"] > 1.1
    assert (found["faded"] < 0.85) == bool(restore_color)


@pytest.mark.parametrize("method", OURS)
def test_coloured_marks_are_not_darkened_along_with_the_text(method):
    image = PAGES["purple button"].copy()
    image[500:561] = image[0, 0]
    image[mark := np.s_[520:540, 290:310]] = 0, 0, 255
    options = {"method": method, "restore_color": 1, "display": GLASSES}
    mapped = lp.tone_map(image, 0.3, ratio=12, **options).image
    assert truth.light(mapped[mark])[..., 2].min() > 0.9 * 0.3


def test_a_photo_with_a_clipped_highlight_is_not_taken_for_a_screen():
    image = fitting.cover(lp.sample_image(), 600, 600).copy()
    image[:110, :110] = 255
    gains = []
    for method in OURS:
        result = lp.tone_map(image, 0.3, ratio=12, method=method, display=GLASSES)
        gains.append(_gain_on_glasses(*map(truth.light, (result.image, image)), result.power))
    assert gains[0] > 0.8 * gains[1] > 0.25


def on_glasses(codes, method):
    image = np.dstack(3 * [codes.round().clip(0, 255)]) if codes.ndim == 2 else codes
    result = lp.tone_map(np.uint8(image), 0.3, ratio=12, method=method, display=GLASSES)
    return truth.light(result.image)


def texture():
    """Noise with the spectrum of a photo, and a deviation of 1."""
    frequency = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(600)])).clip(1 / 600)
    noise = np.fft.ifft2(np.fft.fft2(np.random.default_rng(0).normal(size=(600, 600))) / frequency)
    return (noise.real - noise.real.mean()) / noise.real.std()


@pytest.mark.parametrize("method", OURS)
def test_a_sky_does_not_glow_beside_a_dark_tower(method):
    rows, columns = np.indices((600, 600))
    sky = 150 + rows / 12 + np.random.default_rng(1).normal(0, 1, (600, 600))
    is_land = (rows > 400) | ((rows > 150) & (abs(columns - 260) < 50))
    light = on_glasses(np.where(is_land, 60 + 22 * texture(), sky), method)[250:380]
    assert light[:, 311:317].mean() == pytest.approx(light[:, 520:590].mean(), rel=0.05)
    assert light[:, 220:300].mean() > 1.2 * 0.3 * truth.light(np.uint8(60))  # It is not dimming.


@pytest.mark.parametrize("method", OURS)
def test_a_photo_between_black_bars_is_mapped_much_as_it_is_alone(method):
    photo = fitting.cover(lp.sample_image(), 600, 600)[100:436]
    boxed, alone = (
        on_glasses(np.pad(photo, [(132, 132), (0, 0), (0, 0)], mode), method)[132:468]
        for mode in ("constant", "symmetric")
    )
    for edge in np.s_[:12], np.s_[-12:]:
        rims = [light[edge].mean() / light[60:-60].mean() for light in (boxed, alone)]
        assert rims[0] == pytest.approx(rims[1], rel=0.15)


@pytest.mark.parametrize("method", OURS)
def test_tones_do_not_depend_on_where_fine_lines_fall(method):
    scene, rows = 125 + 40 * texture(), np.arange(600)[:, None]
    frames = (on_glasses(np.where(rows % 4 == row, 0.5, 1) * scene, method) for row in (1, 2))
    first, second = (truth.srgb(x.reshape(25, 24, 25, 72).mean((1, 3))) for x in frames)
    assert 255 * np.abs(first - second).mean() < 2.5


@pytest.mark.parametrize("method", [*OURS, "uniform", "base_scaling"])
def test_every_method_restores_colour_by_degrees_within_the_budget(method):
    image, chromas = lp.sample_image(), []
    grey = np.ptp(image, axis=-1) == 0
    for amount in (0, 0.5, 1):
        mapped = lp.tone_map(image, 0.3, ratio=10, method=method, restore_color=amount).image
        assert 0.99 * 0.3 <= truth.share(mapped, image) <= 0.3
        assert grey.any() and not np.ptp(mapped[grey], axis=-1).any()
        chromas.append(truth.chroma(truth.light(mapped[::4, ::4]) + 0.1).mean())
    assert chromas[0] + 0.3 < chromas[1] < chromas[2] - 0.3


def test_colour_is_restored_at_full_power_too():
    image = lp.sample_image()
    full, nearly = (r.image for r in lp.tone_map(image, [1, 0.999], ratio=3, restore_color=1))
    assert truth.share(full, image) <= 1 and np.abs(full.astype(int) - image).max() > 20
    assert np.abs(full.astype(int) - nearly).mean() < 0.5


@pytest.mark.parametrize("side", [37, 400, 600, 800, 1900])
def test_the_canvas_counts_each_part_of_an_image_once(side):
    position = np.linspace(0, 255, side).astype(np.uint8)[:, None, None].repeat(3, 2)
    rows, _ = tiling.coverage(position.shape, 1)
    assert np.average(tiling.canvas(position)[:, 0, 0], weights=rows) == pytest.approx(127, abs=1)
