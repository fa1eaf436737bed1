from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.mapping import methods

MAP = "map", "in.png", "--output=out.png", "--method=optimize"


@pytest.fixture
def requests(lowpowar, monkeypatch):
    """What the solver is asked. Uniform dimming answers, so that nothing long compiles."""
    asked = []

    def recording(request):
        asked.append(request)
        return methods.METHODS["uniform"](request)

    monkeypatch.setitem(methods.METHODS, "optimize", recording)
    lp.write_image("in.png", lp.sample_image()[:256:8, ::8])
    Image.fromarray(np.uint8([[255, 51], [0, 102]])).save("mask.png")
    return asked


def test_the_files_reach_the_solver_and_the_preview_shows_the_optics(lowpowar, requests):
    np.save("optics.npy", [[[1.0, 0.5, 0.0]]])
    flags = "--importance=mask.png", "--optics=optics.npy", "--background_nits=0", "--preview=p.png"
    assert lowpowar(*MAP, *flags).status == 0
    np.testing.assert_allclose(requests[0].importance, [[1, 0.2], [0, 0.4]], rtol=1e-6)
    np.testing.assert_array_equal(requests[0].optics, [[[1, 0.5, 0]]])
    result = lp.read_image("p.png")[24:56, 2 * 268 : 2 * 268 + 64]
    assert result[..., 0].max() > 100 and result[..., 2].max() == 0


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("floats.tif", np.float32([[0.2, 0.6]])),
        ("floats.pfm", np.float32([[0.2, 0.6]])),
        ("deep.png", np.uint16([[13107, 39321]])),
        ("alpha.png", np.uint8([[[255, 255, 255, 51], [153, 153, 153, 255]]])),
        ("grey_and_alpha.png", np.uint8([[[255, 51], [255, 153]]])),
    ],
)
def test_a_files_values_get_no_gamma_however_they_are_stored(lowpowar, requests, name, samples):
    Image.fromarray(samples).save(name)
    assert lowpowar(*MAP, f"--importance={name}", f"--optics={name}").status == 0
    np.testing.assert_allclose(requests[0].importance, [[0.2, 0.6]], rtol=1e-5)
    np.testing.assert_allclose(requests[0].optics, [[[0.2] * 3, [0.6] * 3]], rtol=1e-5)


def test_a_mask_moves_with_its_picture_when_that_is_fitted_to_a_size(lowpowar, requests):
    assert lowpowar(*MAP, "--importance=mask.png", "--size=256x32").status == 0
    picture = requests[0].importance[:, 96:160]
    np.testing.assert_allclose(picture[::31, ::63], [[1, 0.2], [0, 0.4]], atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--importance=mask.png", "--method=network"], "network cannot use --importance"),
        (["--optics=mask.png", "--method=uniform"], "uniform cannot use --optics"),
        (["--importance=black.png"], "--importance=black.png is zero everywhere"),
        (["--importance=none.png"], "none.png: no such file"),
        (["--optics=percent.npy"], "--optics=percent.npy must lie in [0, 1]"),
        (["--optics=objects.npy"], "objects.npy: is not a NumPy array of numbers"),
        (["--importance=mask.png", "--output=mask.png"], "mask.png"),
    ],
)
def test_a_bad_side_input_gets_one_line(lowpowar, requests, flags, message):
    Image.new("L", (2, 2)).save("black.png")
    np.save("percent.npy", np.full((2, 2), 80.0))
    np.save("objects.npy", np.array([None]))
    run = lowpowar(*MAP, *flags)
    assert run.status and message in run.err and run.err.count("\n") == 1
    assert not requests and not Path("out.png").exists()
