"""`importance`, `optics` and a user's loss, on their way through `tone_map` and `as_seen`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.mapping import methods
from lowpowar_jax._src.render.plans import Request
from lowpowar_jax._src.teacher.problems import visible_optics
from tests import truth

IMAGE = lp.sample_image()[16:208:8, 128:384:8]
LEFT = np.float32(np.indices(IMAGE.shape[:2])[1] < 16)


def test_a_users_loss_gets_the_image_and_the_mask_as_they_are_and_where_they_are():
    seen = []

    def recording(reference, pixels_per_degree, halvings, importance):
        jax.debug.callback(lambda *arrays: seen.append(arrays), reference, importance)
        return lambda test: jnp.mean(importance[..., None] * jnp.log(test / reference) ** 2)

    anchors = lp.operators.Anchors(stride=16, sigma_range=1.0)
    solver = lp.teacher.Paper(
        operator=lp.operators.PerPixel(anchors=anchors),
        loss=recording,
        progressive=False,
        smoothness_weight=0.0,
    )
    mapped = lp.tone_map(IMAGE, 0.5, method=solver, importance=5 * LEFT).image
    ((reference, mask),) = seen
    np.testing.assert_allclose(reference, 0.18 + 359.82 * truth.light(IMAGE), rtol=1e-3)
    np.testing.assert_allclose(mask, LEFT, atol=1e-6)
    left, right = (truth.share(mapped[:, x : x + 8], IMAGE[:, x : x + 8]) for x in (0, 24))
    assert left > 1.5 * right and 0.495 < truth.share(mapped, IMAGE) <= 0.5


@pytest.mark.parametrize("shape", [(300, 200), (1000, 1601)])
@pytest.mark.parametrize("loss", [lp.cvvdp.against, lambda *_: jnp.mean], ids=["ours", "own"])
def test_side_inputs_of_any_resolution_lie_where_the_image_does_on_the_canvas(shape, loss):
    def ramps(height, width):
        rows, columns = np.indices((height, width)) + 0.5
        return np.float32(np.dstack([rows / height, columns / width, 0 * rows]))

    image, coarse = ramps(*shape), ramps(50, 70)
    request = Request(image, [0.3], image, lp.Display(), None, 0.0, coarse[..., 1], coarse)
    canvas, (scene, mask, optics, _) = methods._on_canvas(lp.teacher.Optimize(loss=loss), request)
    alone = (300, 200) if shape == (300, 200) else (500, 800)
    assert canvas.shape[:2] == ((800, 800) if loss is lp.cvvdp.against else alone)
    np.testing.assert_array_equal(scene, canvas)
    np.testing.assert_allclose(optics, canvas, atol=0.011)
    np.testing.assert_allclose(mask, canvas[..., 1], atol=0.011)


def test_an_even_mask_changes_no_pixel():
    plain, masked = (
        lp.tone_map(IMAGE, 0.9, method="optimize", importance=mask) for mask in (None, [[3, 3]])
    )
    np.testing.assert_array_equal(masked.image, plain.image)


@pytest.mark.parametrize("method", sorted(methods.METHODS.keys() - methods.SOLVERS.keys()))
@pytest.mark.parametrize("name", ["importance", "optics"])
def test_a_method_that_cannot_use_a_side_input_says_so(method, name):
    with pytest.raises(lp.InputError, match=f"the method {method} cannot use {name}; only optim"):
        lp.tone_map(IMAGE, 1.0, method=method, **{name: LEFT})


def test_as_seen_dims_the_panels_light_and_not_the_scenes():
    optics, scene = np.float32([[[0.5, 1.0, 0.25]]]), np.full(IMAGE.shape, 20.0)
    expected = truth.srgb((optics * (0.18 + 359.82 * truth.light(IMAGE)) + 20) / 380)
    np.testing.assert_allclose(lp.as_seen(IMAGE, scene, optics=optics), 255 * expected, atol=0.51)
    with pytest.raises(lp.InputError, match=r"has shape \(23, 32, 3\), not \(24, 32, 3\)"):
        lp.as_seen(IMAGE, scene[1:])


def test_a_green_panel_meets_only_the_optics_green():
    optics, green = jnp.array([[[0.1, 0.6, 0.9]]]), lp.display.PRESETS["green_microled"]
    np.testing.assert_allclose(visible_optics(optics, green), 0.6, rtol=1e-5)


def test_strict_promotion_changes_no_pixel():
    def pictures():
        return lp.tone_map(IMAGE, "auto").image, lp.as_seen(IMAGE, 9.0, optics=LEFT)

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = pictures()
    np.testing.assert_array_equal(strict, pictures())
