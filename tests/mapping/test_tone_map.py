import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.metrics import artefacts
from tests import truth

PHOTO = lp.sample_image()
OURS = ["network", "optimize"]


@jax.jit
def _jod(test, reference, background_nits):
    display = lp.Display()
    seen = display.perceived_nits(test, background_nits)
    return lp.cvvdp.jod(seen, display.emitted_nits(reference))


def gain_over_dimming(original, result, ratio):
    light = truth.light(original)
    ours, dimmed = truth.light(result.image), result.power * light
    return _jod(ours, light, 360 / ratio) - _jod(dimmed, light, 360 / ratio)


def awkward_image(random):
    height, width = random.choice([1, 2, 7, 64, 301, 650], 2)
    kind = random.choice(["noise", "flat", "dark", "sparse", "saturated", "stripes"])
    noise = random.integers(0, 256, (height, width, 3))
    image = {
        "noise": noise,
        "flat": 0 * noise + random.integers(1, 256, 3),
        "dark": noise % random.integers(2, 12),
        "sparse": noise * (random.random((height, width, 1)) < 0.001),
        "saturated": 255 * (noise > 127),
        "stripes": 0 * noise + np.where(np.arange(width)[:, None] % 2, 255, 20),
    }[kind]
    return image.astype(np.uint8)


@pytest.mark.parametrize(
    ("method", "cases"), [("uniform", 150), ("network", 150), ("optimize", 10)]
)
def test_the_budget_is_never_exceeded(method, cases):
    random = np.random.default_rng(0)
    for _ in range(cases):
        image, power = awkward_image(random), float(random.choice([0.001, 0.05, 0.5, 0.999]))
        power *= random.uniform(0.9, 1)
        ratio, color = 10 ** random.uniform(0, 3), random.integers(2)
        result = lp.tone_map(image, power, ratio=ratio, method=method, restore_color=color)
        assert (result.image.shape, result.image.dtype) == (image.shape, np.uint8)
        assert truth.milliwatts(result.image) <= power * truth.milliwatts(image)
        assert result.dynamic_mw == pytest.approx(truth.milliwatts(result.image), rel=1e-4)


@pytest.mark.parametrize("method", [*OURS, "uniform"])
def test_every_power_of_one_run_uses_its_budget(method):
    powers = [0.35, 1.0, 0.8, 0.05]
    for power, result in zip(powers, lp.tone_map(PHOTO, powers, method=method), strict=True):
        assert 0.99 * power <= truth.share(result.image, PHOTO) <= power
        assert result.total_mw == pytest.approx(truth.milliwatts(result.image) + 977.28, rel=1e-4)


@pytest.mark.parametrize("method", ["base_scaling", "pcsr", "eai"])
def test_the_baselines_get_the_same_power(method, optimised_pcsr):
    assert (
        0.297 <= truth.share(lp.tone_map(PHOTO[:99], 0.3, method=method).image, PHOTO[:99]) <= 0.3
    )


@pytest.mark.parametrize("dtype", [np.uint16, np.float16, np.float32, np.float64])
def test_other_types_come_back_as_they_went_in(dtype):
    image = PHOTO.astype(dtype) * 257 if dtype == np.uint16 else (PHOTO / 255).astype(dtype)
    result = lp.tone_map(image, 0.3, method="network")
    assert result.image.dtype == dtype
    assert 0.297 <= truth.share(result.image, image) <= 0.3
    in_bytes = lp.tone_map(PHOTO, 0.3, method="network").image
    assert np.abs(255 * truth.srgb(truth.light(result.image)) - in_bytes).max() < 1.5


@pytest.mark.parametrize("method", [*OURS, "uniform"])
def test_edge_cases(method):
    np.testing.assert_array_equal(lp.tone_map(PHOTO, 1.0, method=method).image, PHOTO)
    black = lp.tone_map(np.zeros((5, 5, 3), np.uint8), 0.2, method=method)
    assert not black.image.any() and black.power == 0
    for shape in ((1, 1), (3, 2000)):
        image = np.random.default_rng(0).integers(100, 256, (*shape, 3), np.uint8)
        assert 0.19 < truth.share(lp.tone_map(image, 0.2, method=method).image, image) <= 0.2


def test_a_cap_in_milliwatts_counts_the_static_power():
    assert 1049 < lp.tone_map(PHOTO, power_mw=1050).total_mw <= 1050
    assert lp.tone_map(PHOTO, 0.1, power_mw=1050).power == pytest.approx(0.1, rel=0.01)
    np.testing.assert_array_equal(lp.tone_map(PHOTO, power_mw=5000).image, PHOTO)


def test_a_power_model_need_not_be_linear():
    def drooping(red, green, blue):
        return 300 * (red + red**2 + green + 2 * blue**2)

    result = lp.tone_map(PHOTO, 0.3, display=lp.Display(power_model=drooping))
    used, full = (drooping(*truth.light(image).T).mean() for image in (result.image, PHOTO))
    assert 0.297 <= used / full <= 0.3


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize(("power", "ratio", "least"), [(0.2, 30, 0.15), (0.6, 3, 0.05)])
def test_a_photo_gains_without_artefacts(method, power, ratio, least):
    result = lp.tone_map(PHOTO, power, ratio=ratio, method=method)
    assert gain_over_dimming(PHOTO, result, ratio) > least
    measures = artefacts.Reference(PHOTO).measure(result.image, result.power)
    assert measures["crush"] <= 0.005 and measures["detail"] >= 0.95 and measures["hue"] <= 1.5


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("name", ["screen", "page"])
def test_text_gains_no_noise_and_panels_stay_flat(method, name):
    screen = lp.sample_image(name)[:512, :512]
    result = lp.tone_map(screen, 0.2, method=method)
    assert gain_over_dimming(screen, result, 30) > -0.02
    colours = screen.reshape(-1, 3) @ [65536, 256, 1]
    mapped = result.image.reshape(-1, 3).astype(int)
    for colour, count in zip(*np.unique(colours, return_counts=True), strict=True):
        spread = np.ptp(mapped[colours == colour], axis=0).max()
        if count > 10_000:  # Paper and panels keep one colour each, beside the letters too.
            assert spread <= 1
        elif name == "page":  # So, nearly, do dark text and its anti-aliased edges.
            assert spread <= 5


@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("width", [256, 768, 1024])
@pytest.mark.parametrize(("power", "ratio"), [(0.2, 30), (0.6, 3)])
def test_a_grey_ramp_stays_monotone_and_free_of_bands(method, width, power, ratio):
    ramp = np.zeros((300, width, 3), np.uint8) + (np.arange(width) * 256 // width)[:, None].astype(
        "B"
    )
    mapped = lp.tone_map(ramp, power, ratio=ratio, method=method).image[..., 1].astype(int)
    steps = np.diff(mapped)
    assert steps.min() >= 0 and steps.max() <= 2
    # No plateau: any twelve codes of the input still span two.
    assert (mapped[:, 12 * width // 256 :] - mapped[:, : -12 * width // 256]).min() >= 1


@pytest.mark.parametrize("method", [*OURS, "uniform"])
def test_a_new_size_power_or_background_compiles_nothing(method, compilations):
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations
    lp.tone_map(PHOTO, 0.8, method=method)
    compilations.clear()
    lp.tone_map(PHOTO[:77, :301], [0.73, 0.6], ratio=3, method=method)
    lp.tone_map(np.tile(PHOTO, (2, 3, 1)), 0.9, background_nits=[1, 2, 3], method=method)
    assert compilations == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power": 0}, "power must be above 0"),
        ({"power": 20}, "at most 1"),
        ({"power": np.nan}, "power must"),
        ({"power": "20%"}, "power must be a number"),
        ({"power_mw": 500}, "977.3 mW"),
        ({"restore_color": 1.5}, "restore_color must be a number from 0 to 1"),
        ({"ratio": -3}, "ratio must"),
        ({"ratio": 3, "background_nits": 5}, "not both"),
        ({"background_nits": np.ones((2, 2, 3))}, "background_nits has shape"),
        ({"method": "optimise"}, "did you mean optimize"),
        ({"method": "uniform", "weights": "w.npz"}, "takes no weights"),
        ({"display": "papr"}, "paper"),
        ({"image": np.full((2, 2, 3), np.nan)}, "NaN"),
        ({"image": np.full((2, 2, 3), 255.0)}, r"\[0, 1\]"),
        ({"image": np.zeros((3, 8, 8), np.uint8)}, "shape"),
        ({"image": np.zeros((8, 8, 3), int)}, "uint8"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(lp.InputError, match=message):
        lp.tone_map(**{"image": PHOTO, **arguments})


def test_double_precision_mode_gives_the_same_picture():
    image, light = PHOTO[::16, ::16], np.float32(truth.light(PHOTO[::16, ::16]))
    solver = lp.teacher.Optimize(
        loss=lambda reference, *_: lambda test: abs(test - reference).mean()
    )
    expected = lp.tone_map(image, 0.3).image.astype(int)
    enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # JAX 0.7
    with enable_x64(True):
        assert np.abs(lp.tone_map(image, 0.3).image - expected).max() <= 1
        assert (
            np.abs(
                np.asarray(lp.student.apply(lp.load_weights(), image, 0.3, 12.0)) - expected
            ).max()
            <= 1
        )
        assert lp.teacher.solve(light, [0.9], 12.0, solver=solver).ok.all()


def test_an_impossible_budget_ends_in_black():
    assert not lp.student.apply(lp.load_weights(), PHOTO[::16, ::16], -1.0, 12.0).any()
