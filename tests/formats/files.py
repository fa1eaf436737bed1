"""Image files made in memory by other libraries, and the values that they should give."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image

from lowpowar_jax._src.formats import images

CASES = Path(__file__).parents[1] / "data/cases"
PATCHES = np.array(
    [[(200, 60, 40), (40, 180, 70), (50, 70, 210)], [(128,) * 3, (235,) * 3, (30,) * 3]], np.uint8
)
TWIN = PATCHES.repeat(32, 0).repeat(32, 1)

# Linear RGB to linear sRGB, as CSS Color 4's matrices give them.
FROM_P3 = [[1.22494, -0.22494, 0], [-0.042057, 1.042057, 0], [-0.019638, -0.078636, 1.098274]]
FROM_ADOBE = [[1.398356, -0.398356, 0], [0, 1, 0], [0, -0.042929, 1.042929]]
# From ITU-R BT.2407, and from the ACES AP1 matrices with Bradford's adaptation.
FROM_2020 = [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
FROM_AP1 = [
    [1.70505, -0.62179, -0.08326],
    [-0.13026, 1.1408, -0.01055],
    [-0.024, -0.12897, 1.15297],
]
FROM_XYZ = [[3.2410, -1.5374, -0.4986], [-0.9692, 1.8760, 0.0416], [0.0556, -0.2040, 1.0570]]


def noise(bits=8, channels=3, size=(9, 13)):
    dtype = np.uint8 if bits <= 8 else np.uint16
    return np.random.default_rng(bits).integers(0, 2**bits, (*size, channels), dtype)


def ramp():
    y, x = np.mgrid[:64, :96]
    return np.dstack([30 + 2 * x, 40 + 3 * y, 200 - x - y]).astype(np.uint8)


def linear(srgb):
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def encoded(light):
    light = np.clip(light, 0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def over_black(rgba, top):
    return encoded(linear(rgba[..., :3] / top) * (rgba[..., 3:] / top))


def read(data):
    return images.decode(data, "name")


def assert_shows(image, unit, codes=0.51):
    expected = np.broadcast_to(unit * np.iinfo(image.dtype).max, image.shape)
    np.testing.assert_allclose(image, expected, rtol=0, atol=codes)


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def as_png(samples, bits=None, extra=b"", **options):
    height, width, channels = samples.shape
    options.setdefault("greyscale", channels < 3 and "palette" not in options)
    writer = png.Writer(
        width, height, bitdepth=bits or 8 * samples.itemsize, alpha=channels in (2, 4), **options
    )
    file = io.BytesIO()
    writer.write(file, samples.reshape(height, -1).tolist())
    return file.getvalue()[:33] + extra + file.getvalue()[33:]


def as_tiff(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **options)
    return file.getvalue()


def saved(image, kind, **options):
    file = io.BytesIO()
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    image.save(file, kind, **options)
    return file.getvalue()


def as_heic(*frames, **options):
    heif = pytest.importorskip("pillow_heif").HeifFile()
    for frame in frames:
        mode = "RGB;16" if frame.itemsize == 2 else "RGB"
        heif.add_frombytes(mode, frame.shape[1::-1], frame.tobytes())
    file = io.BytesIO()
    heif.save(file, quality=-1, chroma=444, matrix_coefficients=0, **options)
    return file.getvalue()


def profile(primaries, gamma=None, table=None):
    return imagecodecs.cms_profile(
        "rgb",
        whitepoint=[0.3127, 0.3290, 1],
        primaries=[value for x, y in primaries for value in (x, y, 1)],
        gamma=gamma,
        transferfunction=table,
    )


def iccp(icc):
    return chunk(b"iCCP", b"profile\0\0" + zlib.compress(icc))


ADOBE = profile([(0.64, 0.33), (0.21, 0.71), (0.15, 0.06)], 2.2)
BT2020 = [(0.708, 0.292), (0.170, 0.797), (0.131, 0.046)]


def twin_light(from_space=None):
    """The twin's linear light, in the space that this matrix leads from."""
    light = linear(TWIN / 255)
    return light if from_space is None else light @ np.linalg.inv(from_space).T


def pq(light):
    power = (light * 203 / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    shown = light * 203 / 1000
    scene = shown * (shown @ [0.2627, 0.6780, 0.0593])[..., None] ** (-0.2 / 1.2)
    bright = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), bright)


def codes(unit, bits=16):
    return np.rint(unit * (2**bits - 1)).astype(np.uint8 if bits == 8 else np.uint16)


def assert_twin(image, within=1.0, hdr=False):
    """In HDR the patch of 235 is above the knee: 0.8308 becomes 1 - 0.25² / 0.3308, or 232.5."""
    assert image.shape == TWIN.shape
    expected = np.where(PATCHES == 235, 232.5 if hdr else 235, PATCHES)
    actual = image[16::32, 16::32] / np.iinfo(image.dtype).max * 255
    np.testing.assert_allclose(actual, expected, rtol=0, atol=within)


def as_exr(*parts):
    """Each part is a header and its channels."""
    import OpenEXR

    file = io.BytesIO()
    made = [
        OpenEXR.Part(
            dict(header), {k: np.ascontiguousarray(v) for k, v in channels.items()}, f"p{i}"
        )
        for i, (header, channels) in enumerate(parts)
    ]
    OpenEXR.File(made).write(file)
    return file.getvalue()


def planes(light, layer="", dtype=np.float32):
    return {layer + name: light[..., index].astype(dtype) for index, name in enumerate("RGB")}


def as_radiance(light, header=b"", axes=b"-Y %d +X %d"):
    """Writes flat RGBE."""
    exponent = np.frexp(light.max(-1, keepdims=True))[1]
    rgbe = np.dstack([np.rint(light * 2.0 ** (8 - exponent)).clip(0, 255), exponent + 128])
    start = b"#?RADIANCE\n" + header + b"\n" + axes % light.shape[:2] + b"\n"
    return start + rgbe.astype(np.uint8).tobytes()


def as_pfm(light, order="<"):
    kind, scale = b"PF" if light.ndim == 3 else b"Pf", -1 if order == "<" else 1
    header = b"%b\n%d %d\n%.1f\n" % (kind, *light.shape[1::-1], scale)
    return header + light[::-1].astype(f"{order}f4").tobytes()
