import io

import imagecodecs
import ml_dtypes
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.in_memory import to_array
from tests import truth
from tests.formats.files import (
    ADOBE,
    CASES,
    FROM_2020,
    FROM_ADOBE,
    TWIN,
    as_png,
    assert_shows,
    assert_twin,
    chunk,
    codes,
    noise,
    over_black,
    pq,
    ramp,
    read,
    saved,
    twin_light,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "RGBX", "CMYK", "YCbCr", "HSV", "P", "PA"])
def test_colour_modes(mode):
    image = Image.fromarray(TWIN)
    assert_twin(to_array((image.quantize(6) if "P" in mode else image).convert(mode)), 4)


def test_lab():
    # CIELAB (D50) of sRGB's (200, 60, 40), which is (47.4, 55.1, 44.4), with a and b from 128.
    lab = Image.merge("LAB", [Image.new("L", (1, 1), code) for code in (121, 183, 172)])
    np.testing.assert_allclose(to_array(lab)[0, 0], [200, 60, 40], atol=2)


def test_bfloat16_is_mapped_within_the_budget():
    image = (ramp() / 255).astype(ml_dtypes.bfloat16)
    mapped = lp.tone_map(image, 0.3, ratio=ml_dtypes.bfloat16(30), method="uniform").image
    assert mapped.dtype == image.dtype and 0.29 < truth.share(mapped, image) <= 0.3
    np.testing.assert_allclose(lp.as_seen(image, 0), lp.as_seen(ramp(), 0).astype(int), atol=1)


def test_grey_and_alpha_modes():
    for grey, top in ((noise(8, 1), 255), (noise(16, 1), 65535), (noise(8, 1) > 99, 1)):
        assert_shows(to_array(Image.fromarray(grey[..., 0])), grey / top)
    big_endian = Image.frombytes("I;16B", (13, 9), noise(16, 1).astype(">u2").tobytes())
    assert_shows(to_array(big_endian), noise(16, 1) / 65535)
    assert_shows(to_array(Image.fromarray(noise(8, 4))), over_black(noise(8, 4), 255), 0.53)
    for mode, colour in (("LA", (255, 128)), ("La", (128, 128)), ("RGBa", (128,) * 4)):
        assert (to_array(Image.new(mode, (2, 2), colour)) == 188).all()


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF"])
def test_an_opened_file_has_its_profile_and_orientation(kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    adobe = np.rot90(codes(twin_light(FROM_ADOBE) ** (1 / 2.2), 8))
    options = {} if kind == "TIFF" else {"quality": 100, "subsampling": "4:4:4", "lossless": True}
    data = saved(adobe, kind, exif=exif, icc_profile=ADOBE, **options)
    image = to_array(Image.open(io.BytesIO(data)))
    np.testing.assert_array_equal(image, read(data))
    assert_twin(image, 10 if kind == "AVIF" else 4)  # One code in Adobe RGB can be 9 in sRGB.


@pytest.mark.parametrize("name", ["dcf_adobe.jpg", "linear_gama.png"])
def test_other_declarations_count_too(name):
    with Image.open(CASES / name) as image:
        assert_twin(to_array(image), 5)
        assert_twin(to_array(image.convert("RGBA")), 5)


def test_colour_codes_that_pillow_drops_are_taken_from_the_file(tmp_path):
    samples = codes(pq(twin_light(FROM_2020)), 8)
    png = as_png(samples, extra=chunk(b"cICP", bytes([9, 16, 0, 1])))
    for data in (png, imagecodecs.avif_encode(samples, 100, primaries=9, transfer=16, matrix=0)):
        (tmp_path / "file").write_bytes(data)
        with Image.open(tmp_path / "file") as image:
            for _ in ("before it is loaded", "and after"):
                np.testing.assert_array_equal(to_array(image), read(data))
        assert_twin(read(data), 8, hdr=True)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (lambda: Image.new("F", (2, 2)), "mode F"),
        (lambda: Image.new("I", (2, 2)), "mode I"),
        (lambda: Image.new("RGB", (0, 2)), "no pixels"),
        (lambda: Image.open(io.BytesIO(saved(ramp(), "JPEG")[:-99])), "truncated"),
        (lambda: [[1, 2], [3]], "cannot be read"),
    ],
)
def test_refusals(image, cause):
    with pytest.raises(InputError, match=f"^image .*{cause}"):
        to_array(image())
