import numpy as np
import pytest

from lowpowar_jax._src.evaluation import backgrounds


@pytest.mark.parametrize("name", backgrounds.GENERATORS)
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (45, 64)])
def test_light_is_never_negative_and_has_mean_one(name, size):
    scene = backgrounds.GENERATORS[name](*size, seed=3)
    assert (scene.shape, scene.dtype) == ((*size, 3), np.float32)
    assert scene.min() >= 0
    assert (scene @ [0.2126, 0.7152, 0.0722]).mean() == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("generate", [backgrounds.dead_leaves, backgrounds.pink_noise])
def test_the_seed_decides_the_picture(generate):
    first, again, other = (generate(32, 32, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_pink_noise_falls_as_one_over_frequency():
    amplitude = abs(np.fft.fft2(backgrounds.pink_noise(128, 192)[..., 0])).ravel()[1:]
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(192), np.fft.fftfreq(128))).ravel()[1:]
    assert np.polyfit(np.log(frequency), np.log(amplitude), 1)[0] == pytest.approx(-1, abs=0.05)


def test_dead_leaves_are_flat_patches_of_many_sizes():
    scene = backgrounds.dead_leaves(200, 200)[..., 0]
    _, areas = np.unique(scene, return_counts=True)
    assert (scene[1:] == scene[:-1]).mean() > 0.6
    assert len(areas) > 500 and areas.max() > 50 * np.median(areas)
