"""Declarations of colour, and HDR."""

import struct

import imagecodecs
import numpy as np
import OpenEXR
import pytest
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import in_memory
from tests.formats.files import (
    ADOBE,
    BT2020,
    FROM_2020,
    FROM_ADOBE,
    FROM_AP1,
    FROM_P3,
    FROM_XYZ,
    TWIN,
    as_exr,
    as_heic,
    as_pfm,
    as_png,
    as_radiance,
    as_tiff,
    assert_shows,
    assert_twin,
    chunk,
    codes,
    encoded,
    hlg,
    iccp,
    linear,
    noise,
    planes,
    pq,
    profile,
    read,
    saved,
    twin_light,
)

pytestmark = pytest.mark.filterwarnings("error")

LIGHT, WIDE = twin_light(), twin_light(FROM_2020)
IN_ADOBE = codes(twin_light(FROM_ADOBE) ** (1 / 2.2), 8)
ADOBE_XY, D65 = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06), (0.3127, 0.329)
AP1 = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)


def numbers(kind, *values):
    return chunk(kind, b"".join(struct.pack(">I", round(1e5 * value)) for value in values))


def cicp(*values):
    return chunk(b"cICP", bytes(values))


def camera_exif(colour_space, index):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: colour_space, 0xA005: {1: index}}
    return exif


def camera_tiff():
    """Pillow writes the pointer to the interoperability tags, but not the tags."""
    data = bytearray(saved(IN_ADOBE, "TIFF", exif=camera_exif(65535, "R03").tobytes()))
    struct.pack_into("<I", data, data.index(b"\x05\xa0\x04\0") + 8, len(data))
    return data + struct.pack("<HHHI4sI", 1, 1, 2, 4, b"R03", 0)


def tabled(encode, top):
    """A BT.2020 profile whose curve is a table, found by inverting `encode` on greys."""
    light = np.geomspace(1e-9, 1, 20000)
    signal = encode(top * np.repeat(light[:, None], 3, 1))[:, 0]
    return profile(BT2020, table=codes(np.interp(np.linspace(0, 1, 1024), signal, light)))


def retagged(icc, old, new, content):
    """Points a profile's tag at new content."""
    entry = icc.index(old, 132)
    icc = (
        icc[:entry]
        + struct.pack(">4sII", new, len(icc), len(content))
        + icc[entry + 12 :]
        + content
    )
    return struct.pack(">I", len(icc)) + icc[4:]


def bmp_v5(samples, kind, endpoints=(0,) * 9, gamma=0, icc=b""):
    plain = saved(samples, "BMP")
    extra = bytes(16) + kind[::-1] + struct.pack("<9i3I", *endpoints, *[round(gamma * 2**16)] * 3)
    extra += struct.pack("<4I", 4, len(plain) + 84 - 14, len(icc), 0)
    return plain[:10] + struct.pack("<II", 138, 124) + plain[18:54] + extra + plain[54:] + icc


def gif_with_profile(samples, icc):
    plain = saved(samples, "GIF")
    start = 13 + 3 * 2 ** ((plain[10] & 7) + 1)
    blocks = b"".join(
        bytes([len(icc[at : at + 255])]) + icc[at : at + 255] for at in range(0, len(icc), 255)
    )
    return plain[:start] + b"\x21\xff\x0bICCRGBG1012" + blocks + b"\0" + plain[start:]


def rationals(tag, values):
    return tag, 5, len(values), [n for value in values for n in (round(1e4 * value), 10**4)]


SDR = {
    "gAMA": lambda: as_png(codes(LIGHT ** (1 / 1.8)), extra=numbers(b"gAMA", 1 / 1.8)),
    "gAMA and cHRM": lambda: as_png(
        IN_ADOBE, extra=numbers(b"gAMA", 1 / 2.2) + numbers(b"cHRM", *D65, *ADOBE_XY)
    ),
    "cHRM with another white": lambda: as_png(
        codes(encoded(twin_light(FROM_AP1))), extra=numbers(b"cHRM", *AP1[6:], *AP1[:6])
    ),
    "narrow cICP": lambda: as_png(
        np.rint(4096 + 56064 / 255 * TWIN).astype(np.uint16), extra=cicp(1, 13, 0, 0)
    ),
    "narrow 8-bit cICP": lambda: as_png(
        np.rint(16 + 219 / 255 * TWIN).astype(np.uint8), extra=cicp(1, 13, 0, 0)
    ),
    "XYZ cICP": lambda: as_png(
        codes((twin_light(FROM_XYZ) * 48 / 52.37) ** (1 / 2.6)), extra=cicp(10, 17, 0, 1)
    ),
    "cICP over iCCP": lambda: as_png(
        codes(encoded(twin_light(FROM_P3))), extra=iccp(ADOBE) + cicp(12, 13, 0, 1)
    ),
    "iCCP over sRGB": lambda: as_png(IN_ADOBE, extra=iccp(ADOBE) + chunk(b"sRGB", b"\0")),
    "sRGB over gAMA": lambda: as_png(TWIN, extra=numbers(b"gAMA", 1) + chunk(b"sRGB", b"\0")),
    "a profile's table": lambda: as_png(codes(WIDE ** (1 / 3)), extra=iccp(tabled(np.cbrt, 1))),
    "EXIF in JPEG": lambda: saved(IN_ADOBE, "JPEG", quality=100, exif=camera_exif(65535, "R03")),
    "EXIF in WebP": lambda: saved(IN_ADOBE, "WEBP", lossless=True, exif=camera_exif(2, "R98")),
    "EXIF in TIFF": camera_tiff,
    "uncalibrated EXIF": lambda: saved(TWIN, "WEBP", lossless=True, exif=camera_exif(65535, "R98")),
    "a profile over EXIF": lambda: saved(
        TWIN,
        "WEBP",
        lossless=True,
        exif=camera_exif(65535, "R03"),
        icc_profile=imagecodecs.cms_profile("srgb"),
    ),
    "TIFF's tags": lambda: as_tiff(
        IN_ADOBE,
        extratags=[
            rationals(318, D65),
            rationals(319, ADOBE_XY),
            (301, 3, 256, codes(np.linspace(0, 1, 256) ** 2.2)),
        ],
    ),
    "BMP's profile": lambda: bmp_v5(IN_ADOBE, b"MBED", icc=ADOBE),
    "BMP's end points": lambda: bmp_v5(
        IN_ADOBE,
        bytes(4),
        np.rint(np.linalg.solve(FROM_XYZ, FROM_ADOBE).T.ravel() * 2**30).astype(int),
        2.2,
    ),
    "GIF's profile": lambda: gif_with_profile(IN_ADOBE, ADOBE),
}
SAYS_PQ = b"desc" + bytes(4) + struct.pack(">I", 21) + b"Rec. ITU-R BT.2100 PQ\0\0\0"
HDR = {
    "PQ PNG": lambda: as_png(codes(pq(WIDE)), extra=cicp(9, 16, 0, 1)),
    "HLG PNG": lambda: as_png(codes(hlg(WIDE)), extra=cicp(9, 18, 0, 1)),
    "PQ in P3": lambda: as_png(codes(pq(twin_light(FROM_P3))), extra=cicp(12, 16, 0, 1)),
    "HLG AVIF": lambda: imagecodecs.avif_encode(
        codes(hlg(WIDE), 12), 100, bitspersample=12, primaries=9, transfer=18, matrix=0
    ),
    "PQ HEIC": lambda: as_heic(
        codes(pq(WIDE), 10) << 6, color_primaries=9, transfer_characteristics=16
    ),
    "a profile's PQ table": lambda: as_tiff(codes(pq(WIDE)), iccprofile=tabled(pq, 10000 / 203)),
    "a profile's HLG table": lambda: as_tiff(codes(hlg(WIDE)), iccprofile=tabled(hlg, 1000 / 203)),
    "a profile's codes": lambda: as_tiff(
        codes(hlg(WIDE)), iccprofile=retagged(ADOBE, b"cprt", b"cicp", b"cicp\0\0\0\0\x09\x12\0\1")
    ),
    "a profile's name": lambda: as_tiff(
        codes(pq(WIDE)), iccprofile=retagged(profile(BT2020, 2.4), b"desc", b"desc", SAYS_PQ)
    ),
    "the W3C's name": lambda: as_png(
        codes(pq(WIDE)), extra=chunk(b"iCCP", b"ITUR_2100_PQ_FULL\0\0x")
    ),
    "half TIFF": lambda: as_tiff(LIGHT.astype(np.float16), photometric="rgb"),
    "double TIFF": lambda: as_tiff(LIGHT, photometric="rgb", byteorder=">"),
    "float TIFF with a profile": lambda: as_tiff(
        WIDE.astype("f"), photometric="rgb", iccprofile=profile(BT2020, 1.0)
    ),
    "float TIFF with sRGB's curve": lambda: as_tiff(
        (TWIN / 255).astype("f"), photometric="rgb", iccprofile=imagecodecs.cms_profile("srgb")
    ),
    "float TIFF with alpha": lambda: as_tiff(
        np.dstack([4 * LIGHT, np.full((64, 96), 0.25)]),
        photometric="rgb",
        extrasamples=["unassalpha"],
    ),
    "PFM": lambda: as_pfm(LIGHT),
    "big-endian PFM": lambda: as_pfm(LIGHT, ">"),
    "flat Radiance": lambda: as_radiance(LIGHT),
    "packed Radiance": lambda: imagecodecs.rgbe_encode(LIGHT.astype("f") * 1.002),
    "turned Radiance": lambda: as_radiance(LIGHT[::-1].swapaxes(0, 1), axes=b"+X %d +Y %d"),
    "Radiance's primaries": lambda: as_radiance(
        WIDE, b"PRIMARIES= .708 .292 .17 .797 .131 .046 .3127 .329\n"
    ),
    "half EXR": lambda: as_exr(
        ({"compression": OpenEXR.PIZ_COMPRESSION}, planes(LIGHT, dtype=np.float16))
    ),
    "tiled EXR": lambda: as_exr(
        ({"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}, planes(LIGHT))
    ),
    "EXR with alpha and depth": lambda: as_exr(
        ({}, planes(LIGHT) | dict.fromkeys("AZ", np.full((64, 96), 0.5, "f")))
    ),
    "ACES EXR": lambda: as_exr(({"chromaticities": AP1}, planes(twin_light(FROM_AP1)))),
    "EXR's named space": lambda: as_exr(({"colorInteropID": "lin_rec2020_scene"}, planes(WIDE))),
    "EXR's layers": lambda: as_exr(
        ({}, planes(1 - LIGHT, "View.Albedo.") | planes(LIGHT, "View.Combined."))
    ),
    "EXR's parts": lambda: as_exr(
        ({}, {"Z": LIGHT[..., 0].astype("f")}), ({}, planes(LIGHT)), ({}, planes(1 - LIGHT))
    ),
}


@pytest.mark.parametrize("kind", SDR)
def test_declarations_are_obeyed_in_order(kind, caplog):
    assert_twin(read(SDR[kind]()), 4 if "JPEG" in kind else 2)
    assert not caplog.messages


def test_exif_with_empty_chromaticities_says_nothing():
    exif = Image.Exif()
    exif[0x013F] = (0.0,) * 6
    np.testing.assert_array_equal(read(saved(TWIN, "WEBP", lossless=True, exif=exif)), TWIN)


def test_a_gamma_of_2_2_alone_means_srgb():
    srgb = numbers(b"gAMA", 0.45455) + numbers(b"cHRM", *D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
    np.testing.assert_array_equal(read(as_png(noise(), extra=srgb)), noise())


@pytest.mark.parametrize("kind", HDR)
def test_hdr_gives_the_twin_and_one_line(kind, caplog):
    # Radiance has 8 bits under one exponent, which leaves few for a weak channel.
    assert_twin(read(HDR[kind]()), 3 if "Radiance" in kind else 1, hdr=True)
    (message,) = caplog.messages
    assert message.startswith("name: HDR (")


def test_reference_white_is_58_percent_in_pq_and_75_in_hlg():
    for transfer, signal in ((16, 0.5807), (18, 0.75)):
        white = as_png(codes(np.full((1, 1, 3), signal)), extra=cicp(9, transfer, 0, 1))
        assert_shows(read(white), encoded(np.array(0.875)), 20)


def test_highlights_keep_their_hue_and_their_order():
    light = np.geomspace(0.05, 100, 60)[None, :, None] * np.array([1, 0.4, 0.1])
    shown = linear(read(as_pfm(light))[0] / 65535)
    np.testing.assert_allclose(shown / shown[:, :1], np.tile([1, 0.4, 0.1], (60, 1)), rtol=1e-3)
    is_plain = light[0, :, 0] <= 0.75
    np.testing.assert_allclose(shown[is_plain], light[0, is_plain], rtol=1e-3)
    assert np.all(np.diff(shown[:, 0]) > 0) and shown.max() < 1


def test_floats_that_are_not_light(caplog):
    assert read(as_pfm(np.array([[np.nan, -1, -np.inf, np.inf]])))[0, :, 0].tolist() == [
        0,
        0,
        0,
        65535,
    ]
    assert "NaN is read as 0" in caplog.text


@pytest.mark.parametrize(("left", "top"), [(3, 2), (-3, -2)])
def test_an_exr_shows_its_display_window(left, top):
    def window(x, y, width, height):
        return np.int32([x, y]), np.int32([x + width - 1, y + height - 1])

    light = noise(8, 1)[..., 0] / 400
    header = {"dataWindow": window(5 + left, 5 + top, 13, 9), "displayWindow": window(5, 5, 12, 10)}
    expected = np.roll(np.pad(light, 9), (top, left), (0, 1))[9:19, 9:21, None]
    assert_shows(read(as_exr((header, {"Y": light.astype("f")}))), encoded(expected), 0.6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: as_png(TWIN, extra=cicp(1, 99, 0, 1)), "transfer 99"),
        (lambda: as_png(TWIN, extra=cicp(1, 13, 1, 1)), "matrix 1 in its cICP"),
        (lambda: as_png(TWIN, extra=numbers(b"cHRM", *[0.3] * 8)), "gAMA or cHRM"),
        (lambda: bmp_v5(TWIN, b"LINK"), "profile in another file"),
        (lambda: as_exr(({"colorInteropID": "ocio:acescct"}, planes(LIGHT))), "ocio:acescct"),
        (lambda: as_exr(({}, planes(LIGHT, "a.") | planes(LIGHT, "b."))), "no main RGB layer.*a.B"),
        (lambda: as_exr(({}, planes(LIGHT, dtype=np.uint32))), "integer channels"),
    ],
)
def test_what_cannot_be_obeyed_is_named(make, cause):
    with pytest.raises(InputError, match=f"^name: .*{cause}"):
        read(make())


@pytest.mark.parametrize("alpha", [0, 1, 40])
@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP", "AVIF", "Pillow"])
def test_alpha_that_hides_the_whole_picture_gets_a_note(kind, alpha, caplog):
    rgba = np.dstack([TWIN, np.full((64, 96), alpha, np.uint8)])
    shown = (
        in_memory.to_array(Image.fromarray(rgba)) if kind == "Pillow" else read(saved(rgba, kind))
    )
    assert (shown.max() < 16) == ("alpha hides" in caplog.text) == (alpha < 2)
