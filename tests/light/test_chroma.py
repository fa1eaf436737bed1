import jax
import numpy as np
import pytest

from lowpowar_jax import Display
from lowpowar_jax._src.light import chroma
from tests import truth

CODES = np.stack(np.meshgrid(*[np.arange(0, 256, 15)] * 3), -1).reshape(-1, 3).astype(np.uint8)
CUBE = truth.light(CODES)
CONDITIONS = [(0.2, 1 / 30), (0.3, 1 / 12), (0.6, 1 / 3), (0.05, 1.0)]


@jax.jit
def _restored(light, gain, *restoration):
    planes = chroma.restored(list(light.T), gain, chroma.Restoration(*restoration), Display())
    return jax.numpy.stack(planes, -1) * gain[:, None]


def shown(light, gain, power, background, amount=1.0):
    gain = np.minimum(gain, 1 / (light.max(-1) + 1e-9))
    return np.asarray(_restored(light, gain, amount, background, power), float)


@pytest.mark.parametrize(("power", "background"), CONDITIONS)
@pytest.mark.parametrize("boost", [0.4, 1.0, 1.5])
def test_hue_stays_power_never_rises_and_chroma_stops_at_the_originals(power, background, boost):
    plain = shown(CUBE, boost * power, power, background, 0.0)
    ours = shown(CUBE, boost * power, power, background)
    np.testing.assert_allclose(plain, boost * power * CUBE, rtol=1e-5, atol=1e-8)
    assert ours.min() >= 0 and ours.max() <= 1 + 1e-6
    # One hue is one plane through the grey axis.
    assert np.abs(np.cross(ours, CUBE).sum(-1)).max() < 1e-6
    assert np.all(ours @ truth.REC709 >= 0.3 * power * (CUBE @ truth.REC709) - 1e-7)
    cheap = CUBE @ truth.MILLIWATTS / truth.MILLIWATTS.sum() <= CUBE @ truth.REC709
    np.testing.assert_allclose(ours[cheap] @ truth.REC709, plain[cheap] @ truth.REC709, atol=1e-5)
    assert np.all(ours[cheap] @ truth.MILLIWATTS <= plain[cheap] @ truth.MILLIWATTS + 1e-2)
    before, after = (truth.chroma((x + background) / (power + background)) for x in (plain, ours))
    assert np.all(after >= before - 0.01) and after.mean() > 1.05 * before.mean()
    assert np.max(after - np.maximum(truth.chroma(CUBE), before)) < 1


def test_skin_gets_its_own_chroma_back():
    skin = truth.light(np.uint8([[224, 184, 160], [190, 150, 125]]))
    seen = (shown(skin, 0.2, 0.2, 1 / 30) + 1 / 30) / (0.2 + 1 / 30)
    np.testing.assert_allclose(truth.chroma(seen), truth.chroma(skin), rtol=0.08)
    np.testing.assert_allclose(chroma.cielab_chroma(list(skin.T)), truth.chroma(skin), atol=0.05)


def test_greys_stay_and_so_does_everything_in_the_dark():
    greys = truth.light(np.arange(256, dtype=np.uint8))[:, None] * np.ones(3)
    np.testing.assert_allclose(shown(greys, 0.2, 0.2, 0.3), 0.2 * greys, rtol=1e-4, atol=2e-7)
    np.testing.assert_allclose(shown(CUBE, 0.2, 0.2, 0.0), 0.2 * CUBE, atol=1e-6)


@pytest.mark.parametrize("colour", [(1, 0, 0), (0, 0, 1), (1, 1, 0)])
def test_a_ramp_of_saturation_does_not_clip(colour):
    ramp = 0.3 * (1 + np.linspace(0, 1, 256)[:, None] * (np.array(colour) - 1))
    weakest = shown(ramp, 0.6, 0.6, 1 / 3).min(-1)
    assert np.all(np.diff(weakest) < 0) and weakest[-2] > 0


@pytest.mark.parametrize("background", [0.0, 0.1])
def test_gradients_are_finite_for_every_colour(background):
    def total(light, gain, amount):
        return _restored(light, gain, amount, background, 0.3).sum()

    gains = np.resize(np.float32([0.01, 0.3, 1.0]), len(CUBE))
    gradients = jax.grad(total, (0, 1, 2))(np.float32(CUBE), gains, 1.0)
    assert all(np.isfinite(gradient).all() for gradient in gradients)


def test_a_restored_blue_is_darker_and_a_restored_green_is_not():
    light = np.array([[0.03, 0.03, 0.3], [0.03, 0.1, 0.03]])
    blue, green = shown(light, 0.3, 0.3, 1 / 12) @ truth.REC709 / (0.3 * light @ truth.REC709)
    assert 0.5 < blue < 0.9 and green == pytest.approx(1, abs=1e-3)
