import jax
import numpy as np
import pytest

from lowpowar_jax import Display, InputError, color
from lowpowar_jax._src.light import coding
from tests import truth


def test_srgb_matches_its_definition_and_inverts():
    values = np.linspace(0, 1, 1001)
    np.testing.assert_allclose(color.srgb_to_linear(values), truth.light(values), 3e-6)
    np.testing.assert_allclose(color.linear_to_srgb(truth.light(values)), values, atol=1e-6)
    for function in (color.srgb_to_linear, color.linear_to_srgb):
        assert np.isfinite(jax.grad(function)(0.0))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_every_code_survives_a_round_trip(dtype):
    codes = np.arange(np.iinfo(dtype).max + 1).astype(dtype)
    np.testing.assert_array_equal(coding.encode(coding.decode(codes), dtype), codes)


def test_bytes_are_the_nearest_code():
    linear = np.float32(np.linspace(0, 1, 100_001) ** 2)
    for codes in (coding.encode(linear, np.uint8), coding.encode_on_host(linear)):
        assert np.abs(np.asarray(codes) - 255 * truth.srgb(linear)).max() < 0.51


def test_the_papers_display():
    display = Display()
    np.testing.assert_allclose(display.perceived_nits(np.array([0, 1]), 12), [12.18, 372])
    np.testing.assert_allclose(display.dynamic_mw(np.eye(3)[:, None, None]), truth.MILLIWATTS, 1e-6)


@pytest.mark.parametrize("field", [{"peak_nits": 0}, {"black_nits": 400}, {"static_mw": np.nan}])
def test_impossible_displays_are_refused(field):
    with pytest.raises(InputError, match=next(iter(field))):
        Display(**field)
