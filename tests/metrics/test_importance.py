import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import cvvdp

# An even and an odd side, where the pyramid's own rule does not keep a flat plane flat.
REFERENCE = np.float32(np.random.default_rng(0).uniform(40, 60, (32, 67, 3)))
LEFT = np.float32(np.indices((32, 67))[1] < 33)
# Fine stripes on the left alone.
TEST = REFERENCE + np.float32(8 * LEFT * (-1) ** np.arange(32)[:, None])[..., None]


def loss(importance):
    return float(cvvdp.loss(TEST, REFERENCE, 20.0, importance=importance))


@pytest.mark.parametrize("even", [np.full((32, 67), 1e-20), np.full((32, 67), 255, np.uint8)])
def test_an_even_mask_changes_nothing(even):
    assert loss(even) == pytest.approx(loss(None), rel=1e-5)


def test_a_mask_is_a_weighted_mean_of_the_squared_differences():
    """Half of the image holds all the error, so its mean square there is twice the whole's."""
    jod_exponent = 0.93
    assert loss(LEFT) / loss(None) == pytest.approx((67 / 33) ** (jod_exponent / 2), rel=0.02)
    assert loss(1 - LEFT) < 0.25 * loss(None)
    assert loss(np.kron([[True, False]], np.ones((5, 50), bool))) == pytest.approx(loss(LEFT), 0.01)


def test_every_function_takes_a_traced_mask_and_one_pixel_is_enough():
    dot = np.zeros_like(LEFT)
    dot[13, 7] = 1
    loss_of = jax.vmap(lambda mask: cvvdp.against(REFERENCE, 20.0, importance=mask)(TEST))
    np.testing.assert_allclose(loss_of(np.stack([LEFT, dot])), [loss(LEFT), loss(dot)], rtol=1e-4)
    assert 0 < loss(dot) < 10
    assert cvvdp.jod(TEST, REFERENCE, 20.0, importance=LEFT) == pytest.approx(10 - loss(LEFT))


def test_a_clip_counts_flicker_only_where_it_matters():
    test, reference = np.stack([TEST, REFERENCE]), np.stack([REFERENCE, REFERENCE])
    here, everywhere, elsewhere = (
        10 - cvvdp.video_jod(test, reference, 8.0, 20.0, importance=mask)
        for mask in (LEFT, np.ones_like(LEFT), 1 - LEFT)
    )
    assert 1.3 < here / everywhere < 1.45 and elsewhere < 0.3 * everywhere


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((4, 4, 3)), r"must have shape \(height, width\), not \(4, 4, 3\)"),
        (np.ones((0, 4)), "must have shape"),
        (np.zeros((4, 4)), "is zero everywhere"),
        (np.eye(4) - 0.5, "must not be negative"),
        ([[1, np.nan]], "has NaN or infinite"),
        ([[1, np.inf]], "has NaN or infinite"),
        ("mask.png", "must be an array of numbers"),
    ],
)
def test_a_bad_mask_gets_one_line(mask, message):
    with pytest.raises(lp.InputError, match=f"^importance {message}[^\n]*$"):
        loss(mask)
