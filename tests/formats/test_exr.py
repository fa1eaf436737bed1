"""OpenEXR as renderers and compositors write it."""

import io
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import OpenEXR
import pytest

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders import quiet
from tests.formats.files import (
    FROM_2020,
    FROM_AP1,
    FROM_P3,
    FROM_XYZ,
    TWIN,
    as_exr,
    assert_twin,
    linear,
    planes,
    read,
)

LIGHT = linear(TWIN / 255)
OTHER = 1 - LIGHT
# From the ACES AP0 matrices with Bradford's adaptation.
FROM_AP0 = [[2.5217, -1.1341, -0.3876], [-0.2765, 1.3727, -0.0962], [-0.0154, -0.153, 1.1684]]


def parts(**channels):
    file = io.BytesIO()
    OpenEXR.File([OpenEXR.Part({}, each, name) for name, each in channels.items()]).write(file)
    return file.getvalue()


def layers(**lights):
    return as_exr(({}, {k: v for n, x in lights.items() for k, v in planes(x, f"{n}.").items()}))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (
            lambda: layers(**{"A.Combined": OTHER, "Composite.Combined": LIGHT}),
            "Composite.Combined",
        ),
        (lambda: layers(**{"Composite.AO": OTHER, "View.Combined": LIGHT}), "View.Combined"),
        (lambda: layers(**{"BG.Combined": LIGHT, "FG.Combined": OTHER}), "BG.Combined"),
        (lambda: layers(**{"V.Combined.left": LIGHT, "V.AO.left": OTHER}), "V.Combined.left"),
        (lambda: layers(diffuse=LIGHT), "diffuse"),
        (lambda: layers(**{"ViewLayer.Combined": LIGHT}), None),
        (lambda: as_exr(({}, planes(LIGHT) | planes(OTHER, "albedo."))), "RGB"),
        (lambda: parts(diffuse=planes(OTHER), rgba=planes(LIGHT)), "rgba"),
        (lambda: parts(N=planes(OTHER), beauty=planes(LIGHT, "beauty.")), "beauty"),
        (lambda: parts(BG=planes(OTHER), Composite=planes(LIGHT)), "Composite"),
        (
            lambda: parts(
                **{
                    name: planes(light, f"{name}.")
                    for name, light in (("BG.Combined", OTHER), ("Composite.Combined", LIGHT))
                }
            ),
            "Composite.Combined",
        ),
        (
            lambda: as_exr(
                ({}, dict(zip(("red", "green", "blue"), planes(LIGHT).values(), strict=True)))
            ),
            None,
        ),
    ],
)
def test_the_finished_picture_is_chosen_and_a_choice_is_named(make, named, caplog):
    assert_twin(read(make()), 1, hdr=True)
    (message,) = caplog.messages
    assert f"the layer '{named}' is read" in message if named else "layer" not in message


@pytest.mark.parametrize(
    ("names", "to_srgb"),
    [
        ("Linear|scene_linear|lin_srgb|lin_rec709_scene|Linear Rec.709 (sRGB)|Raw", np.eye(3)),
        ("Utility - Linear - sRGB|scene-linear Rec.709-sRGB|Linear BT.709", np.eye(3)),
        ("ACEScg|acescg|ACES - ACEScg|lin_ap1|lin_ap1_scene|Linear ACEScg", FROM_AP1),
        ("ACES2065-1|ACES - ACES2065-1|lin_ap0_scene|Linear ACES", FROM_AP0),
        ("Linear Rec.2020|lin_rec2020|lin_rec2020_display", FROM_2020),
        ("Linear P3-D65|lin_p3d65_scene|lin_displayp3|Linear DCI-P3 D65", FROM_P3),
        ("lin_ciexyzd65_scene|Linear CIE-XYZ D65", FROM_XYZ),
    ],
)
@pytest.mark.parametrize("attribute", ["oiio:ColorSpace", "colorInteropID"])
def test_colour_spaces_by_name(names, to_srgb, attribute):
    channels = planes(LIGHT @ np.linalg.inv(to_srgb).T)
    for name in names.split("|"):
        assert_twin(read(as_exr(({attribute: name}, channels))), 1, hdr=True)


@pytest.mark.parametrize(
    ("name", "samples"),
    [("sRGB", TWIN / 255), ("sRGB - Texture", TWIN / 255), ("Gamma2.2", LIGHT ** (1 / 2.2))],
)
def test_curves_by_name(name, samples):
    assert_twin(read(as_exr(({"oiio:ColorSpace": name}, planes(samples)))), 1, hdr=True)


@pytest.mark.parametrize("name", ["ACEScct", "ACEScc", "Filmic Log", "Linear ARRI Wide Gamut 3"])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(InputError, match=f"colour space '{name}'"):
        read(as_exr(({"oiio:ColorSpace": name}, planes(LIGHT))))


def test_the_first_part_states_the_colours_of_all():
    depth, wide = {"Z": LIGHT[..., 0].astype("f")}, planes(LIGHT @ np.linalg.inv(FROM_AP1).T)
    assert_twin(read(as_exr(({"oiio:ColorSpace": "ACEScg"}, depth), ({}, wide))), 1, hdr=True)


def test_a_contradiction_and_a_data_window_are_named(caplog):
    header = {
        "oiio:ColorSpace": "ACEScg",
        "chromaticities": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329),
        "dataWindow": (np.int32([-2, -2]), np.int32([97, 65])),
        "displayWindow": (np.int32([0, 0]), np.int32([95, 63])),
    }
    overscanned = np.pad(LIGHT, [(2, 2), (2, 2), (0, 0)])
    assert_twin(read(as_exr((header, planes(overscanned)))), 1, hdr=True)
    assert "name 'ACEScg'" in caplog.text and "data window, 100x68 at (-2, -2)" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        {},
        {"compression": OpenEXR.NO_COMPRESSION},
        {"compression": OpenEXR.PIZ_COMPRESSION},
        {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()},
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_damage_prints_nothing_and_truncation_is_always_found(header, count, capfd):
    data = as_exr(*[(header, planes(LIGHT))] * count)
    for place in [*np.geomspace(9, len(data) - 1, 30).astype(int), len(data) - 40]:
        with pytest.raises(InputError, match=r"^name: [^\n]*$"):
            read(data[:place])
        try:
            read(data[:place] + b"\xee" * 8 + data[place + 8 :])
        except InputError as error:
            assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")


def test_what_other_threads_print_meanwhile_is_kept(capfd):
    with quiet.codec_logs(), quiet.exr_reports(), ThreadPoolExecutor(1) as other:
        other.submit(print, "a result", flush=True).result()
        other.submit(os.write, 2, b"a note\n").result()
    assert capfd.readouterr() == ("a result\n", "a note\n")
