"""Dark mode, on drawn pages of one size so that they share a compiled program."""

import colorsys
import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont, ImageOps
from scipy import ndimage

import lowpowar_jax as lp
from lowpowar_jax._src.dark_mode import cells, recolor
from tests import scripts, truth

PAGE = lp.sample_image("page")
SIDE = len(PAGE)


def page(paper="white", height=SIDE):
    picture = Image.new("RGB", (SIDE, height), paper)
    draw = ImageDraw.Draw(picture)
    for y in range(500, height - 20, 24):
        write(draw, (20, y), "The last bus leaves the village at ten past six.", "#222")
    return picture, draw


def write(draw, place, text, colour, size=18, **options):
    draw.text(place, text, fill=colour, font=ImageFont.load_default(size), **options)


def photo(width, height, name="photo"):
    return ImageOps.fit(Image.fromarray(lp.sample_image(name)), (width, height))


def dark(picture):
    return np.asarray(lp.to_dark_mode(np.asarray(picture))).astype(int)


@pytest.mark.parametrize("paper", ["#fff", "#e9e9e9", "#fbf3dc", "#eceefb"])
def test_paper_turns_black_and_text_light(paper):
    picture, _ = page(paper)
    result = dark(picture)
    assert not result[:490].any() and result[500:].max((0, 1)).min() > 200
    assert 0.002 < truth.share(np.uint8(result), np.asarray(picture)) < 0.02


@pytest.mark.parametrize("ink", ["#0000ee", "#c01818", "#187a30", "#ffff00", "#14285a", "#aaa"])
def test_ink_keeps_its_hue_and_shows_on_black(ink):
    picture, draw = page()
    draw.rectangle((40, 100, 300, 103), ink)
    before, after = np.array(picture.getpixel((99, 101))), dark(picture)[101, 99]
    hues = [colorsys.rgb_to_hsv(*colour / 255)[0] for colour in (before, after)]
    assert hues[1] == pytest.approx(hues[0], abs=0.01) and cells.luma_of(after) > 115


@pytest.mark.parametrize("seed", range(6))
def test_a_photo_is_kept_to_the_pixel(seed):
    x, y, width, height = np.random.default_rng(seed).integers([9, 9, 80, 80], [300, 200, 280, 280])
    picture, _ = page(["#fff", "#f2f2f6"][seed % 2])
    picture.paste(inset := photo(width, height, ["photo", "cat"][seed // 3]), (x, y))
    expected = np.zeros((490, SIDE, 3))
    expected[y : y + height, x : x + width] = inset
    np.testing.assert_array_equal(dark(picture)[:490], expected)


def test_a_bold_label_stays_white_although_its_columns_are_mostly_paper():
    picture, draw = page()
    draw.rectangle((40, 100, 440, 190), "#1a73e8")
    write(draw, (60, 115), "Start timer", "white", 52, stroke_width=2)
    area = np.s_[110:180, 50:430]
    np.testing.assert_array_equal(dark(picture)[area], np.asarray(picture)[area])


def test_a_sky_as_white_as_the_page_stays_in_its_photo():
    picture, draw = page()
    picture.paste(photo(240, 200, "cat"), (101, 102))
    draw.rectangle((160, 102, 280, 160), "white")
    area = np.s_[102:302, 101:341]
    np.testing.assert_array_equal(dark(picture)[area], np.asarray(picture)[area])


@pytest.mark.parametrize(("side", "radius"), [(72, 36), (200, 14)])
def test_round_corners_have_no_fringe(side, radius):
    mask = Image.new("L", (4 * side, 4 * side))
    ImageDraw.Draw(mask).rounded_rectangle((0, 0, 4 * side - 1, 4 * side - 1), 4 * radius, 255)
    inset = photo(side, side, "cat").point(lambda code: code // 2)
    picture, on_black = page()[0], Image.new("RGB", (SIDE, 490))
    for each in (picture, on_black):
        each.paste(inset, (53, 62), mask.reduce(4))
    error = dark(picture)[:490] - np.asarray(on_black)
    assert error.max() < 48 and np.count_nonzero(error.any(-1)) < 16 * side


def test_bars_and_buttons_stay_and_bold_shapes_turn():
    picture, draw = page()
    draw.rectangle((0, 0, SIDE, 60), "#283593")
    write(draw, (-4, -8), "Cut by the frame", "white", 32)
    draw.rounded_rectangle((300, 100, 520, 150), 12, "#1a66d1")
    write(draw, (370, 114), "Share", "white")
    write(draw, (20, 170), "Beep 88", "black", 110, stroke_width=3)
    for x, width in zip(range(20, 400, 26), [3, 16, 8, 20, 5] * 3, strict=True):
        draw.rectangle((x, 340, x + width, 440), "black")
    before, after = np.asarray(picture).astype(int), dark(picture)
    for kept in (np.s_[:56], np.s_[106:144, 310:510]):
        np.testing.assert_array_equal(after[kept], before[kept])
    shapes = before[165:490, :, 0]
    assert np.all(after[165:490][shapes == 0] == 255) and not after[165:490][shapes == 255].any()


def test_a_small_portrait_is_not_inverted():
    mask = Image.new("L", (32, 32))
    ImageDraw.Draw(mask).ellipse((0, 0, 31, 31), 255)
    picture, _ = page()
    picture.paste(photo(512, 512).crop((160, 50, 290, 180)).resize((32, 32)), (41, 42), mask)
    face = np.s_[50:66, 49:65]
    np.testing.assert_array_equal(dark(picture)[face], np.asarray(picture)[face])


def test_a_brown_letter_is_not_a_portrait():
    picture, draw = page()
    for x in range(20, 560, 41):
        draw.ellipse((x, x // 2, x + 25, x // 2 + 25), outline="#7a4a2a", width=6)
    assert not dark(picture)[:490][np.asarray(picture)[:490, :, 2] == 255].any()


def test_the_veil_around_a_dialog_is_dark():
    picture, draw = page()
    draw.rectangle((0, 0, SIDE, 480), "#999")
    draw.rounded_rectangle((80, 80, 520, 400), 12, "white")
    result = dark(picture)
    assert np.all(result[:70] == result[0, 0]) and 20 < result[0, 0, 0] < 60
    assert not result[100:380, 100:500].any()


def test_a_compressed_page_is_still_a_page():
    Image.fromarray(PAGE).save(file := io.BytesIO(), "JPEG", quality=70)
    assert np.abs(dark(Image.open(file)) - dark(PAGE)).mean() < 3


def test_anything_else_is_left_alone():
    cut_out = Image.new("RGB", (SIDE, SIDE), "white")
    cut_out.paste(
        photo(400, 400),
        (100, 100),
        Image.radial_gradient("L").resize((400, 400)).point(lambda x: 255 * (x < 170)),
    )
    card = lp.sample_image("screen").copy()
    card[100:200] = 255
    for picture in (photo(SIDE, SIDE), photo(SIDE, SIDE, "cat"), cut_out, card, 0 * PAGE):
        np.testing.assert_array_equal(dark(picture), picture)


def test_a_scrolling_page_stays_dark_and_its_photo_whole():
    picture, draw = page(height=1400)
    draw.rectangle((0, 590, SIDE, 1250), "white")
    picture.paste(photo(570, 620), (15, 610))  # For a while, it leaves only the margins.
    tall, memory = np.asarray(picture), None
    assert np.array_equal(dark(tall[620 : 620 + SIDE]), tall[620 : 620 + SIDE])
    for top in range(40, 800, 29):
        frame, memory = recolor.convert(tall[top : top + SIDE], memory)
        rows = slice(max(610 - top, 0), 1230 - top)
        assert not np.asarray(frame)[:, :14].any()
        np.testing.assert_array_equal(frame[rows, 15:585], tall[top : top + SIDE][rows, 15:585])
    cut = np.asarray(photo(SIDE, SIDE))
    np.testing.assert_array_equal(recolor.convert(cut, memory)[0], cut)


def test_floats_of_any_size_work_under_jit_and_vmap():
    images = np.stack([PAGE, photo(SIDE, SIDE)])[:, 20:71, 20:133] / np.float32(255)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        turned, kept = jax.jit(jax.vmap(lp.to_dark_mode))(images)
    np.testing.assert_array_equal(kept, images[1])
    assert turned.dtype == jnp.float32
    np.testing.assert_allclose(turned.mean(-1), 1 - images[0].mean(-1), atol=0.17)


@pytest.mark.parametrize("image", [PAGE[..., 0], PAGE.astype(np.int32), PAGE * 1.0, PAGE[:0]])
def test_what_is_no_image_is_refused(image):
    with pytest.raises(lp.InputError, match="image"):
        lp.to_dark_mode(image)


def test_components_are_those_of_scipy():
    random = np.random.default_rng(0)
    mask, values = random.random((30, 40)) < 0.6, random.integers(1, 10**6, (30, 40))
    labels, count = ndimage.label(mask)
    expected = np.r_[0, ndimage.maximum(values, labels, range(1, count + 1))][labels]
    np.testing.assert_array_equal(jax.jit(cells.component_max)(values, mask), expected)


def test_the_script_counts_the_pages_and_draws_them(tmp_path):
    printed = scripts.call("check_dark_mode", f"--output={tmp_path}", "--rounds=1").stdout
    (path,) = tmp_path.iterdir()
    light, turned = np.hsplit(lp.read_image(path), 2)
    assert "Turned: 1 of 4" in printed and f"{truth.share(turned, light):.1%}" in printed
