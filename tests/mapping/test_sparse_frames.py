"""A few marks on black, as glasses mostly show, use their budget and no more."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import lowpowar_jax as lp
from tests import truth

POWERS = [0.2, 0.7, 0.9]


def sparse_frame(random):
    image = Image.new("RGB", (500, 400))
    x, y, size = (int(n) for n in (*random.integers(0, 350, 2), random.integers(8, 40)))
    colour = str(random.choice(["white", "lime", "orange", "darkgrey"]))
    draw, kind = ImageDraw.Draw(image), random.integers(3)
    if kind == 0:
        draw.text((x, y), "Turn left in 200 m", colour, ImageFont.load_default(size))
    elif kind == 1:
        draw.rectangle((x, y, x + 4 * size, y + 1), colour)
    else:
        draw.ellipse((x, y, x + size // 3, y + size // 3), colour)
    return np.asarray(image)


@pytest.mark.parametrize("display", ["monocular_600", "lcos_600", "green_microled"])
@pytest.mark.parametrize("method", ["uniform", "network"])
def test_on_every_panel(display, method):
    random = np.random.default_rng(0)
    for _ in range(25 if display == "monocular_600" else 5):
        frame = sparse_frame(random)
        results = lp.tone_map(frame, POWERS, ratio=12, display=display, method=method)
        for power, result in zip(POWERS, results, strict=True):
            assert 0.97 * power < result.power <= power
            if display == "monocular_600":
                assert truth.share(result.image, frame) == pytest.approx(result.power, rel=1e-4)


def test_a_frame_of_a_panels_size_has_its_own_program_and_the_same_result():
    image = Image.new("RGB", (600, 600))
    ImageDraw.Draw(image).text((38, 175), "Turn left in 200 m", "white", ImageFont.load_default(24))
    frame, options = np.asarray(image), {"ratio": 12, "display": "monocular_600"}
    whole = lp.tone_map(frame, 0.7, **options).image
    assert 0.99 * 0.7 < truth.share(whole, frame) <= 0.7 and whole.flags.writeable
    tiled = lp.tone_map(np.pad(frame, [(0, 1), (0, 0), (0, 0)]), 0.7, **options).image
    assert np.abs(tiled[:600].astype(int) - whole).max() <= 1
