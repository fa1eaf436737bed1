"""Changes that nobody could see must not change the look, and regions are told apart."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import lowpowar_jax as lp
from lowpowar_jax._src.evaluation import steadiness
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.metrics import artefacts
from tests import truth

OURS = ["network", "optimize"]
GLASSES = {"ratio": 12, "display": "monocular_600"}
PHOTO = fitting.cover(lp.sample_image(), 600, 600)


def app(photo=None):
    picture = Image.new("RGB", (600, 600), "#eceff1")
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(20)
    for row in range(7):
        draw.text((30, 400 + 28 * row), "The ferry leaves from the north pier", "#37474f", font)
    draw.ellipse((480, 450, 530, 500), "#1020e0")
    if photo is not None:
        picture.paste(Image.fromarray(photo[20:380, 20:580]), (20, 20))
    return np.asarray(picture)


IMAGES = {"photo": PHOTO, "app": app(), "photo in app": app(PHOTO)}


def mapped(image, method, **options):
    return lp.tone_map(image, 0.3, method=method, **GLASSES, **options).image


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("name", IMAGES)
def test_noise_jpeg_and_nearly_black_bars_move_the_result_by_at_most_four_codes(method, name):
    [changes] = steadiness.measure(IMAGES[name], lambda image: [mapped(image, method)])
    assert max(changes.values()) <= 4, changes


@pytest.mark.parametrize("method", OURS)
def test_a_photo_in_an_app_gets_local_contrast_and_the_page_stays_even(method):
    image = IMAGES["photo in app"]
    before, after = (truth.light(x) @ truth.REC709 for x in (image, mapped(image, method)))
    log_gain = np.log((after + 1e-3) / (before + 1e-3))

    def spread_among_equals(rows, columns):
        """One curve gives equal luminances equal gains, wherever they are."""
        codes = np.rint(255 * truth.srgb(before[rows, columns]))
        levels = [level for level in range(60, 256) if (codes == level).sum() > 30]
        return np.mean(ndimage.standard_deviation(log_gain[rows, columns], codes, levels))

    assert spread_among_equals(slice(60, 340), slice(60, 540)) > 0.04
    assert spread_among_equals(slice(430, 600), slice(0, 450)) < 0.015


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("name", ["app", "cat"])
def test_coloured_objects_stay_nearly_as_vivid_as_under_dimming(method, name):
    image = IMAGES["app"] if name == "app" else fitting.cover(lp.sample_image(name), 600, 600)
    ours = mapped(image, method, restore_color=1)
    found = artefacts.Reference(image).measure(
        ours, truth.share(ours, image), ratio=12, restored=True
    )
    assert found["dulled"] >= 0.85 and found["flat"] <= 3.1


def test_white_text_on_a_label_in_a_photo_keeps_its_contrast():
    picture = Image.fromarray(PHOTO)
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 440, 260, 540), "#e8453c")
    draw.text((20, 465), "Low battery", "white", ImageFont.load_default(40))
    image = np.asarray(picture)
    text, label = ((image[440:540, :260] == rgb).all(-1) for rgb in (255, (232, 69, 60)))
    ours, dimmed = (
        truth.light(mapped(image, method)[440:540, :260]) @ truth.REC709 + 1 / 12
        for method in ("network", "uniform")
    )
    assert (
        ours[text].mean() / ours[label].mean() > 0.85 * dimmed[text].mean() / dimmed[label].mean()
    )


def test_a_screen_recording_does_not_flicker_between_two_looks(tmp_path):
    clips = pytest.importorskip("tests.formats.clips")
    frames = np.repeat(IMAGES["photo in app"][None], 12, 0)
    for index, frame in enumerate(frames):
        frame[570:580, 20 : 60 + 30 * index] = (20, 120, 60)
    clips.make_clip(tmp_path / "app.mp4", frames)
    with clips.av.open(tmp_path / "app.mp4") as clip:
        decoded = [frame.to_ndarray(format="rgb24") for frame in clip.decode()]
    # Frame by frame, so that no temporal filter hides a switch.
    looks = [mapped(frame, "network").mean(-1) - 0.58 * frame.mean(-1) for frame in decoded]
    still = ndimage.uniform_filter(np.array(looks)[:, :560], (1, 7, 7))
    assert np.percentile(np.ptp(still, axis=0), 99) <= 3
