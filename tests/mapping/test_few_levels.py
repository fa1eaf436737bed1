"""Panels with two or four levels."""

import dataclasses

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import lowpowar_jax as lp
from tests import truth


@pytest.fixture(params=[2, 4])
def frame_of(request):
    display = dataclasses.replace(lp.display.PRESETS["green_microled"], levels=request.param)

    def frame(image, method="uniform"):
        result = lp.tone_map(np.asarray(image), 0.3, method=method, display=display)
        assert result.power <= 0.3 and result.frame.max() == request.param - 1
        return result.frame / (request.param - 1)

    return frame


def page(ground, ink):
    """Returns a page that also holds black and white, and how far ink covers each of its pixels."""
    mask = Image.new("L", (300, 120))
    draw = ImageDraw.Draw(mask)
    draw.text((10, 10), "Turn left in 200 m, then keep right", 255, ImageFont.load_default(15))
    draw.line((10, 50, 280, 50), 255)
    image = Image.new("RGB", mask.size, ground)
    image.paste(ink, mask=mask)
    image.paste("white", (0, 90, 150, 120))
    image.paste("black", (150, 90, 300, 120))
    return image, np.asarray(mask)[:80] / 255


@pytest.mark.parametrize("ink", ["white", "#888", "#606060", "#3070ff"])
def test_text_and_a_thin_line_survive_on_black(frame_of, ink):
    image, coverage = page("black", ink)
    lit = frame_of(image)[:80] > 0
    assert lit[coverage > 0.6].all() and not lit[coverage < 0.1].any()


@pytest.mark.parametrize(("ground", "ink"), [("white", "#aaa"), ("#1a66d1", "white")])
def test_text_differs_from_all_that_is_next_to_it(frame_of, ground, ink):
    image, coverage = page(ground, ink)
    frame, strokes = frame_of(image)[:80], coverage > 0.9
    beside = ndimage.binary_dilation(strokes) & (coverage == 0)
    darker, lighter = (beside, strokes) if ink == "white" else (strokes, beside)
    assert frame[darker].max() < frame[lighter].min()


def test_plain_rounding_still_loses_grey_text(frame_of):
    assert not frame_of(page("black", "#606060")[0], "rounding")[:80].any()


def test_a_photo_keeps_its_tones_up_to_its_edges(frame_of):
    photo = lp.sample_image()[:400, :450]
    light, frame = truth.light(photo) @ truth.REC709, frame_of(photo)
    blurred, wanted = (ndimage.gaussian_filter(x / x.mean(), 4) for x in (frame, light))
    assert np.abs(blurred - wanted).mean() < 0.1
    assert frame[-2:].mean() == pytest.approx(frame[-12:-8].mean(), abs=0.06)
