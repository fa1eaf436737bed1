"""What imageio loses, for each decoder that goes round it. If one fails, that decoder can go."""

import io

import imagecodecs
import imageio.v3 as imageio
import numpy as np
import pytest

from tests.formats.files import (
    as_exr,
    as_heic,
    as_pfm,
    as_png,
    as_radiance,
    noise,
    planes,
    read,
    saved,
)


def through_imageio(data):
    return imageio.imread(data, plugin="pillow", index=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: as_png(noise(16)),
        lambda: imagecodecs.avif_encode(noise(10), 100, bitspersample=10),
        lambda: as_heic(noise(10, size=(64, 64)) << 6),
        lambda: b"P6 13 9 65535\n" + noise(16).astype(">u2").tobytes(),
    ],
    ids=["PNG", "AVIF", "HEIC", "PPM"],
)
def test_it_drops_deep_colour_to_8_bits(make):
    data = make()
    assert len(np.unique(through_imageio(data))) <= 256 < len(np.unique(read(data)))


def test_it_cannot_write_16_bit_png():
    with pytest.raises(TypeError):
        imageio.imwrite("<bytes>", noise(16), plugin="pillow", extension=".png")


def test_it_drops_the_alpha_of_bmp():
    assert through_imageio(saved(noise(8, 4), "BMP")).shape[-1] == 3


@pytest.mark.parametrize("make", [as_pfm, as_radiance, lambda light: as_exr(({}, planes(light)))])
def test_it_has_no_floats_without_ffmpeg(make):
    data = make(noise() / 255)
    with pytest.raises(OSError):
        through_imageio(data)
    assert read(data).shape == (9, 13, 3)


def test_through_ffmpeg_it_loses_the_primaries_of_exr():
    pytest.importorskip("av")
    wide = {"chromaticities": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329)}
    files = [as_exr((header, planes(noise() / 255))) for header in ({}, wide)]
    plain, tagged = (imageio.imread(io.BytesIO(f), plugin="pyav", index=0) for f in files)
    assert np.array_equal(plain, tagged) and not np.array_equal(*map(read, files))


def test_it_loses_the_rotation_of_video(tmp_path):
    from tests.formats import clips

    path = clips.make_clip(tmp_path / "in.mp4", clips.noise(), turn=(90,))
    assert imageio.imread(path, plugin="pyav").shape[1:3] == (32, 48)
    assert clips.read_all(path).shape[1:3] == (48, 32)


def test_it_blends_translucent_frames_of_png_wrongly(tmp_path):
    from PIL import Image

    from tests.formats import clips

    white, veil = (Image.new("RGBA", (4, 4), (255, 255, 255, alpha)) for alpha in (255, 128))
    white.save(tmp_path / "a.png", save_all=True, append_images=[veil], blend=[0, 1], duration=50)
    assert imageio.imread(tmp_path / "a.png", plugin="pillow")[1, ..., 3].max() < 200
    assert (clips.read_all(tmp_path / "a.png") == 255).all()
