import concurrent.futures
import io
import re
import struct
import subprocess
import sys
import tracemalloc

import imagecodecs
import ml_dtypes
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images
from tests.formats.files import (
    ADOBE,
    FROM_ADOBE,
    FROM_P3,
    as_exr,
    as_heic,
    as_pfm,
    as_png,
    as_radiance,
    as_tiff,
    assert_shows,
    chunk,
    encoded,
    iccp,
    linear,
    noise,
    over_black,
    planes,
    ramp,
    read,
    saved,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def nothing_is_logged_or_printed(caplog, capfd):
    yield
    assert not [record for record in caplog.get_records("call") if record.levelname != "DEBUG"]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(("bits", "channels"), [(1, 1), (2, 1), (4, 1), (16, 1), (8, 3), (16, 3)])
def test_png_depths(bits, channels, interlace):
    samples = noise(bits, channels)
    image = read(as_png(samples, bits, interlace=interlace))
    assert (image.dtype, image.shape) == (samples.dtype, (9, 13, 3))
    assert_shows(image, samples / (2**bits - 1))


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [[0, 0, 0, 1], [0, 1, 2, 3]])
def test_alpha_goes_over_black_in_linear_light(bits, channels):
    samples = noise(bits, channels[-1] + 1)
    assert_shows(read(as_png(samples)), over_black(samples[..., channels], 2**bits - 1), 0.53)


@pytest.mark.parametrize(("bits", "channels"), [(4, 1), (16, 1), (8, 3), (16, 3)])
def test_colour_keys_are_black(bits, channels):
    samples = noise(bits, channels)
    key = samples[0, 0]
    image = read(as_png(samples, bits, transparent=tuple(key.tolist())))
    assert_shows(image, samples / (2**bits - 1) * (samples != key).any(-1, keepdims=True))


def test_palettes():
    palette, indices = noise(8, 4)[0, :4], noise(2, 1)
    data = as_png(indices, 2, palette=[tuple(entry) for entry in palette.tolist()])
    assert_shows(read(data), over_black(palette[indices[..., 0]], 255))
    image = Image.fromarray(indices[..., 0])
    image.putpalette(palette[:, :3].tobytes())
    expected = palette[indices[..., 0], :3]
    for kind in ("BMP", "TIFF", "GIF"):
        np.testing.assert_array_equal(read(saved(image, kind)), expected)
    keyed = saved(image, "GIF", transparency=1)
    np.testing.assert_array_equal(read(keyed), expected * (indices != 1))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF"])
def test_orientation(kind):
    for orientation in range(0 if kind != "AVIF" else 1, 9):
        expected = Image.fromarray(ramp())
        exif = expected.getexif()
        exif[0x0112] = orientation
        data = saved(ramp(), kind, exif=exif.tobytes())
        assert_shows(read(data), np.asarray(ImageOps.exif_transpose(expected)) / 255, 12)


def test_broken_exif_is_passed_over_quietly_in_threads():
    broken = [b"Exif\0\0II*\0\x08\0\0\0\x09\0\x12\x01", b"Exif\0\0nonsense"]
    files = [saved(ramp(), "JPEG", exif=exif) for exif in broken]
    files.append(as_png(ramp(), interlace=True))
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for image in pool.map(read, files * 20):
            assert_shows(image, ramp() / 255, 12)


@pytest.mark.parametrize("bits", [8, 16])
def test_profiles_are_applied_at_full_depth(bits):
    samples = noise(bits)
    expected = encoded((samples / (2**bits - 1)) ** 2.2 @ np.transpose(FROM_ADOBE))
    for data in (as_png(samples, extra=iccp(ADOBE)), as_tiff(samples, iccprofile=ADOBE)):
        assert_shows(read(data), expected, 1 if bits == 8 else 24)


@pytest.mark.parametrize("kind", ["JPEG", "WEBP", "AVIF"])
def test_profiles_in_lossy_files(kind):
    plain = read(saved(ramp(), kind))
    expected = encoded((plain / 255) ** 2.2 @ np.transpose(FROM_ADOBE))
    assert_shows(read(saved(ramp(), kind, icc_profile=ADOBE)), expected, 1.5)


@pytest.mark.parametrize("bits", [8, 16])
def test_grey_profiles(bits, caplog):
    samples, icc = noise(bits, 1), imagecodecs.cms_profile("gray", gamma=1.8)
    expected = encoded((samples / (2**bits - 1)) ** 1.8)
    assert_shows(read(as_png(samples, extra=iccp(icc))), expected, 1 if bits == 8 else 24)
    # An RGB profile suits a grey image, but a grey profile says nothing about colour.
    expected = encoded((samples / (2**bits - 1)) ** 2.2)
    assert_shows(read(as_png(samples, extra=iccp(ADOBE))), expected, 1 if bits == 8 else 24)
    np.testing.assert_array_equal(read(as_png(noise(bits), extra=iccp(icc))), noise(bits))
    assert caplog.messages == [
        "name: its colour profile is for 'GRAY' pixels, so it does not apply"
    ]
    caplog.clear()


@pytest.mark.parametrize("bits", [8, 16])
def test_srgb_tags_change_nothing(bits):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for extra in (iccp(icc), chunk(b"cICP", bytes([1, 13, 0, 1]))):
        np.testing.assert_array_equal(read(as_png(noise(bits), extra=extra)), noise(bits))


def test_display_p3_by_colour_codes():
    def expected(unit):
        return encoded(linear(unit) @ np.transpose(FROM_P3))

    data = as_png(noise(16), extra=chunk(b"cICP", bytes([12, 13, 0, 1])))
    assert_shows(read(data), expected(noise(16) / 65535), 1.5)
    data = imagecodecs.avif_encode(noise(), 100, primaries=12, transfer=13, matrix=0)
    assert_shows(read(data.replace(b"nclx\0\2\0\2", b"nclx\0\x0c\0\x0d")), expected(noise() / 255))
    data = as_heic(ramp(), color_primaries=12, transfer_characteristics=13)
    assert_shows(read(data), expected(ramp() / 255))


def test_cmyk_without_a_profile():
    inks = Image.new("CMYK", (16, 16), (255, 51, 0, 102))
    for kind in ("JPEG", "TIFF"):
        assert_shows(read(saved(inks, kind)), np.array([0, 0.8 * 0.6, 0.6]), 2)


def test_tiff_layouts():
    rgb, rgba, grey = noise(16), noise(16, 4), noise(8, 1)
    planes = as_tiff(np.moveaxis(rgb, -1, 0), photometric="rgb", planarconfig="separate")
    for data in (
        planes,
        as_tiff(rgb, compression="lzw", predictor=True, byteorder=">"),
        as_tiff(rgb, tile=(16, 16), bigtiff=True),
    ):
        np.testing.assert_array_equal(read(data), rgb)
    assert_shows(read(as_tiff(grey[..., 0], photometric="miniswhite")), 1 - grey / 255)
    assert_shows(read(as_tiff(noise(12, 1)[..., 0], bitspersample=12)), noise(12, 1) / 4095)
    assert_shows(read(saved(grey[..., 0] > 99, "TIFF", compression="group4")), 1.0 * (grey > 99))
    assert_shows(read(as_tiff(ramp(), compression="jpeg")), ramp() / 255, 12)
    assert_shows(read(as_tiff(rgba, extrasamples=["unassalpha"])), over_black(rgba, 65535), 0.53)
    np.testing.assert_array_equal(read(as_tiff(rgba, extrasamples=["unspecified"])), rgba[..., :3])
    half_white = as_tiff(np.full((2, 2, 4), 128, np.uint8), extrasamples=["assocalpha"])
    assert (read(half_white) == 188).all()


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif(bits):
    image = read(imagecodecs.avif_encode(noise(bits), 100, bitspersample=bits))
    assert image.dtype == np.uint16
    assert_shows(image, noise(bits) / (2**bits - 1))


def test_heic_keeps_its_depth_and_is_turned_once():
    samples = noise(10, size=(64, 96))
    assert_shows(read(as_heic(samples << 6)), samples / 1023)
    exif = Image.Exif()
    exif[0x0112] = 6
    turned = read(as_heic(ramp(), exif=exif.tobytes()))
    np.testing.assert_array_equal(turned, np.rot90(ramp(), -1))


def test_without_pillow_heif_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(InputError, match="pip install pillow-heif"):
        read(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")


def several(kind):
    return saved(ramp(), kind, save_all=True, append_images=[Image.fromarray(255 - ramp())])


def test_further_frames_that_are_not_pictures():
    assert_shows(read(several("MPO")), ramp() / 255, 12)
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        tiff.write(ramp())
        tiff.write(ramp()[::4, ::4], subfiletype=1)
    np.testing.assert_array_equal(read(file.getvalue()), ramp())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: several("GIF"), "animated GIF of 2 frames"),
        (lambda: several("PNG"), "animated PNG of 2 frames"),
        (lambda: several("WEBP"), "animated WebP of 2 frames"),
        (lambda: several("AVIF"), "animated AVIF of 2 frames"),
        (lambda: several("TIFF"), "multi-page TIFF of 2"),
        (lambda: saved(ramp(), "PPM") * 2, "multi-page PPM"),
        (lambda: as_tiff(noise().astype(np.int16), photometric="rgb"), "int16 samples"),
        (lambda: as_tiff(noise(), photometric="cielab"), "CIELAB"),
        (lambda: (data := as_png(noise()))[:8] + chunk(b"CgBI", bytes(4)) + data[8:], "CgBI"),
        (lambda: as_png(noise(), extra=iccp(ADOBE[:200])), "damaged colour profile"),
        (lambda: b"v/1\x01" + bytes(64), "OpenEXR"),
        (lambda: b"#?RADIANCE\n", "Radiance"),
        (lambda: b"shopping list", "not an image"),
        (lambda: b"", "empty"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(InputError, match=f"^name: .*{cause}"):
        read(make())


MAKERS = {
    "HEIC": lambda: as_heic(ramp()),
    "EXR": lambda: as_exr(({}, planes(ramp() / 255))),
    "HDR": lambda: as_radiance(ramp() / 255),
    "PFM": lambda: as_pfm(ramp() / 255),
    "PPM16": lambda: b"P6 96 64 65535\n" + ramp().astype(">u2").tobytes(),
}


def made(kind):
    return MAKERS[kind]() if kind in MAKERS else saved(ramp(), kind)


@pytest.mark.parametrize(
    "kind", ["PNG", "JPEG", "WEBP", "TIFF", "AVIF", "GIF", "BMP", "TGA", "PPM", "PCX", *MAKERS]
)
def test_truncated_files(kind):
    data = made(kind)
    for length in np.geomspace(1, 0.85 * len(data), 25).astype(int):
        with pytest.raises(InputError, match=r"^name: [^\n]*$"):
            read(data[:length])


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_is_whole_if_its_scans_are(options):
    data = saved(noise(size=(48, 48)), "JPEG", **options)
    for end in (b"", b"\xff", bytes(99), b"ftyp\xff\xc0\xff\xd8\xff\xe1trailer"):
        np.testing.assert_array_equal(read(data[:-2] + end), read(data))
    # Cuts between scans and between restart intervals look the most like an end.
    start = data.index(b"\xff\xda") + 2
    cuts = [
        start + found.start() for found in re.finditer(rb"\xff[\xc4\xd0-\xd7\xda]", data[start:])
    ]
    for cut in [*cuts, len(data) // 2, len(data) - 30]:
        with pytest.raises(InputError, match="truncated"):
            read(data[:cut])


def test_a_cut_jpeg_with_an_end_marker_is_refused_but_a_grey_one_is_not():
    data = saved(noise(size=(48, 48)), "JPEG")
    with pytest.raises(InputError, match="truncated"):
        read(data[: len(data) * 2 // 3] + b"\xff\xd9")
    assert (read(saved(np.full((20, 20, 3), 128, np.uint8), "JPEG")) == 128).all()


def test_harmless_flaws():
    png_file, gif = as_png(ramp()), saved(ramp(), "GIF")
    bad_checksum = as_png(ramp(), extra=chunk(b"tEXt", b"a\0b")[:-4] + bytes(4))
    lossless = saved(ramp(), "WEBP", lossless=True)
    for data in (png_file[:-12], png_file + b"junk", bad_checksum, lossless + b"junk"):
        np.testing.assert_array_equal(read(data), ramp())
    np.testing.assert_array_equal(read(gif[:-1]), read(gif))


def test_a_png_that_ends_within_its_pixels_is_refused():
    whole = as_png(noise(8, 3))
    for lost in range(17, 48):  # IEND and the last checksum take 16 bytes.
        with pytest.raises(InputError, match="truncated"):
            read(whole[:-lost])


def test_the_primary_picture_need_not_come_first(caplog):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        tiff.write(ramp()[::4, ::4], subfiletype=1)
        tiff.write(ramp())
    np.testing.assert_array_equal(read(file.getvalue()), ramp())
    np.testing.assert_array_equal(read(as_heic(255 - ramp(), ramp(), primary_index=1)), ramp())
    assert caplog.messages == ["name: the primary of its 2 pictures is read"]
    caplog.clear()


@pytest.mark.parametrize("kind", ["BMP", "TGA"])
def test_the_fourth_byte_is_alpha_unless_it_is_unused(kind):
    rgba = noise(8, 4)
    data = bytearray(saved(rgba, kind))
    assert_shows(read(data), over_black(rgba, 255), 0.53)
    if kind == "BMP":
        struct.pack_into("<i", data, 22, -len(rgba))  # Rows from the top.
        assert_shows(read(data), over_black(rgba[::-1], 255), 0.53)
    rgba[..., 3] = 0
    data = bytearray(saved(rgba, kind))
    data[17] &= 0xF0  # Targa's count of alpha bits.
    np.testing.assert_array_equal(read(data), rgba[..., :3])


def test_targa_layouts():
    for options in (
        {},
        {"compression": "tga_rle", "orientation": 1},
        {"id_section": b"ten letter"},
    ):
        np.testing.assert_array_equal(read(saved(noise(), "TGA", **options)), noise())
    assert_shows(read(saved(noise(8, 1)[..., 0], "TGA")), noise(8, 1) / 255)

    def extended(samples, gamma, alpha_kind):
        body = saved(samples, "TGA")[:-26]
        area = bytes(478) + struct.pack("<HH12xB", gamma, 10, alpha_kind)
        return read(body + area + struct.pack("<II", len(body), 0) + b"TRUEVISION-XFILE.\0")

    assert (extended(np.full((2, 2, 4), 128, np.uint8), 0, 4) == 188).all()
    np.testing.assert_array_equal(extended(noise(8, 4), 22, 2), noise(8, 4)[..., :3])
    assert_shows(extended(noise(), 10, 0), encoded(noise() / 255))


@pytest.mark.parametrize("white", [15, 255, 1000, 65535])
@pytest.mark.parametrize(("kind", "channels"), [(2, 1), (3, 3), (5, 1), (6, 3)])
def test_netpbm(kind, channels, white):
    samples = noise(16, channels) % np.int32(white + 1)
    text = " ".join(map(str, samples.ravel())).encode() + b"\n"
    binary = samples.astype("u1" if white < 256 else ">u2").tobytes()
    image = read(b"P%d\n# 1 2 3\n13 9\n%d\n" % (kind, white) + (text if kind < 4 else binary))
    assert image.itemsize == 1 + (white > 255)
    assert_shows(image, samples / white)


def test_formats_that_need_only_imageio():
    np.testing.assert_array_equal(read(saved(ramp(), "PCX")), ramp())
    assert_shows(read(saved(noise()[..., 0] > 99, "PPM")), 1.0 * (noise()[..., :1] > 99))


def test_paths(tmp_path):
    path = tmp_path / "猫 écran.JPG"
    path.write_bytes(as_png(noise()))
    np.testing.assert_array_equal(images.read(path), noise())
    with pytest.raises(InputError, match="is a folder"):
        images.read(tmp_path)
    with pytest.raises(InputError, match=r"absent\.png: no such file"):
        images.read(tmp_path / "absent.png")


@pytest.mark.parametrize("side", [11_000, 60_000])
@pytest.mark.parametrize(
    "kind", ["PNG", "JPEG", "BMP", "GIF", "TIFF", "TGA", "PPM", "PPM16", "PFM", "HDR", "EXR"]
)
def test_huge_images_are_refused_from_the_header(tmp_path, kind, side):
    data = bytearray(
        re.sub(
            rb"96 64|(?<=-Y )64 \+X 96",
            lambda found: re.sub(rb"\d+", b"%d" % side, found[0]),
            made(kind),
            count=1,
        )
    )
    for layout, position in {
        "PNG": [(">II", 16)],
        "JPEG": [(">HH", data.find(b"\xff\xc0") + 5)],
        "BMP": [("<II", 18)],
        "GIF": [("<HH", 6)],
        "TIFF": [("<I", 18), ("<I", 30)],
        "TGA": [("<HH", 12)],
        "EXR": [("<ii", data.find(b"dataWindow") + 29)],
    }.get(kind, []):
        struct.pack_into(layout, data, position, *[side] * (len(layout) - 1))
    (tmp_path / "huge").write_bytes(data + bytes(2**23))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit of 110 megapixels"):
            images.read(tmp_path / "huge")
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_50_megapixel_photo():
    image = read(saved(Image.new("L", (8192, 6144), 77), "JPEG"))
    assert image.shape == (6144, 8192, 3)
    assert image.min() == image.max() == 77


@pytest.mark.parametrize("suffix", images.WRITE_SUFFIXES)
def test_writing(suffix):
    data = images.encode(noise(), suffix.upper())
    with Image.open(io.BytesIO(data)) as written:
        assert written.format == Image.registered_extensions()[suffix]
        assert not written.info.get("icc_profile")
        assert 0x0112 not in written.getexif()
        assert np.array_equal(written, noise()) != images.is_lossy(suffix)
    # Subsampled chroma would be far from colour noise.
    assert np.abs(read(data) - noise().astype(int)).mean() < 5
    if images.holds_16_bits(suffix):
        np.testing.assert_array_equal(read(images.encode(noise(16), suffix)), noise(16))
    else:
        with pytest.raises(ValueError, match="cannot hold a uint16"):
            images.encode(noise(16), suffix)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float16", "bfloat16", "float64"])
def test_write_takes_what_tone_map_takes(tmp_path, dtype):
    top = {"uint8": 255, "uint16": 65535}.get(dtype, 1)
    image = (noise(16) / 65535 * top).astype(getattr(ml_dtypes, dtype, dtype))
    for name, bits in (("new/a.PNG", 8 if top == 255 else 16), ("a.webp", 8)):
        images.write(tmp_path / name, image)
        assert images.read(tmp_path / name).itemsize == bits // 8
        assert_shows(images.read(tmp_path / name), image.astype(float) / top)


@pytest.mark.parametrize(
    ("name", "image", "cause"),
    [
        ("a.xyz", noise(), "a.xyz: cannot write '.xyz' images"),
        ("a.png", noise()[..., 0], "must have shape"),
        ("a.png", noise() / 2, r"must lie in \[0, 1\]"),
        ("a.png/b.png", noise(), "b.png: cannot write"),
    ],
)
def test_a_refused_write_changes_nothing(tmp_path, name, image, cause):
    (tmp_path / "a.png").write_text("old")
    with pytest.raises(InputError, match=cause):
        images.write(tmp_path / name, image)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_writing_refusals():
    with pytest.raises(InputError, match=r"cannot write '\.gif'"):
        images.encode(noise(), ".gif")
    with pytest.raises(InputError, match="16383 pixels a side"):
        images.encode(noise(size=(1, 16384)), ".webp")


def test_importing_and_reading_leave_pillows_settings(tmp_path):
    (tmp_path / "a.gif").write_bytes(saved(ramp(), "GIF"))
    script = (
        "from PIL import GifImagePlugin as gif, Image, ImageFile\n"
        "state = lambda: (Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES, "
        "gif.LOADING_STRATEGY, [*Image.OPEN])\n"
        "before = state()\n"
        "from lowpowar_jax._src.formats import images\n"
        "assert state() == before\n"
        f"images.read({str(tmp_path / 'a.gif')!r})\n"
        "assert state()[:3] == before[:3]\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pngsuite_against_pypng(shared_data):
    paths = sorted((shared_data / "formats/pngsuite").glob("[!xe]*.png"))
    assert len(paths) > 100
    for path in paths:
        width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
        samples = np.array(list(rows)).reshape(height, width, -1)
        if info["planes"] == 1 and not info["greyscale"]:
            palette = np.array([(*entry, 255)[:4] for entry in info["palette"]])
            rgba = palette[samples[..., 0]] / 255
        else:
            rgba = np.ones((height, width, 4))
            unit = samples / (2 ** info["bitdepth"] - 1)
            rgba[..., :3] = unit[..., : 1 if info["greyscale"] else 3]
            if info["alpha"]:
                rgba[..., 3] = unit[..., -1]
            elif "transparent" in info:
                rgba[..., 3] = (samples != info["transparent"]).any(-1)
        # These two state primaries, which are tested with the other declarations.
        if path.name.startswith("ccwn"):
            continue
        alpha, gamma = rgba[..., 3:], info.get("gamma", 0.45)
        light = linear(rgba[..., :3]) if abs(gamma - 0.45) < 0.01 else rgba[..., :3] ** (1 / gamma)
        image = images.read(path)
        # With a gamma, colour is rounded once before alpha is applied and once after.
        is_twice = "gamma" in info and (alpha < 1).any()
        assert_shows(image, encoded(light * alpha), 1.03 if is_twice else 0.53)


def test_third_party_files_are_read_or_refused_by_name(shared_data, caplog):
    pytest.importorskip("pillow_heif")
    refused, shapes = set(), {}
    for path in (shared_data / "formats").glob("*/*"):
        if path.suffix in images.READ_SUFFIXES:
            try:
                shapes[path.name] = images.read(path).shape[:2]
            except InputError:
                refused.add(path.name)
    assert refused == {"anim.webp", "ball.png"}
    assert len(caplog.messages) == 2  # A floating-point TIFF, and a HEIC of three pictures.
    caplog.clear()
    assert len({shapes[f"Portrait_{orientation}.jpg"] for orientation in range(9)}) == 1
    assert shapes["kimono.rotate90.avif"] == shapes["kimono.avif"]
    assert shapes["kimono.crop.avif"] == (330, 385)
    assert shapes["arrow.heic"] == (4032, 3024)


def test_third_party_profiles(shared_data):
    folder = shared_data / "formats/icc-profiles"

    def with_profile(name, samples):
        return read(as_png(samples, extra=iccp((folder / name).read_bytes())))

    for name in ("sRGB-v2-micro.icc", "sRGB-v4.icc"):
        np.testing.assert_array_equal(with_profile(name, noise(16)), noise(16))
    assert_shows(with_profile("sGrey-v4.icc", noise(16, 1)), noise(16, 1) / 65535)
    expected = encoded(linear(noise() / 255) @ np.transpose(FROM_P3))
    assert_shows(with_profile("DisplayP3-v4.icc", noise()), expected, 1)

    press = folder / "CGATS001Compat-v2-micro.icc"
    inks = Image.frombytes("CMYK", (13, 9), noise(8, 4).tobytes())
    expected = ImageCms.profileToProfile(
        inks,
        str(press),
        ImageCms.createProfile("sRGB"),
        outputMode="RGB",
        flags=ImageCms.Flags.NOOPTIMIZE,
    )
    image = read(saved(inks, "TIFF", icc_profile=press.read_bytes()))
    assert_shows(image, np.asarray(expected) / 255, 1)


def paletted_bmp(indices, palette, bits, is_os2):
    """Writes rows from the bottom up, each padded to four bytes."""
    height, width = indices.shape
    rows = np.packbits(
        np.unpackbits(indices[::-1, :, None], -1)[..., -bits:].reshape(height, -1), 1
    )
    pixels = np.pad(rows, [(0, 0), (0, -rows.shape[1] % 4)]).tobytes()
    if is_os2:
        header = struct.pack("<IHHHH", 12, width, height, 1, bits)
    else:
        header = struct.pack("<IiiHH16xII", 40, width, height, 1, bits, len(palette), 0)
    header += np.pad(palette[:, ::-1], [(0, 0), (0, 1 - is_os2)]).tobytes()
    start = 14 + len(header)
    return struct.pack("<2sI4xI", b"BM", start + len(pixels), start) + header + pixels


@pytest.mark.parametrize("is_os2", [False, True])
@pytest.mark.parametrize("bits", [1, 4, 8])
def test_a_bmp_shows_its_palette_at_any_depth(bits, is_os2):
    greys = [[0], [0, 255], [255, 0], range(2**bits)]
    colours = noise(size=(1, 2**bits))[0]
    for palette in [*(np.repeat(np.uint8(each)[:, None], 3, 1) for each in greys), colours]:
        indices = np.random.default_rng(0).integers(0, len(palette), (5, 11), np.uint8)
        np.testing.assert_array_equal(
            read(paletted_bmp(indices, palette, bits, is_os2)), palette[indices]
        )


def test_two_colours_as_pillow_saves_them():
    lit = noise(1)[..., 0]
    picture = Image.fromarray(lit)
    picture.putpalette([0, 0, 0, 255, 255, 255])
    np.testing.assert_array_equal(read(saved(picture, "BMP")), np.dstack([255 * lit] * 3))
