import functools
import io
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.formats import student_weights
from lowpowar_jax._src.render import tiling
from tests import truth
from tests.tpus import as_on_a_tpu

PHOTO = lp.sample_image()
SHIPPED = Path(lp.__file__).parent / "_src/formats/assets/student.npz"


def test_the_pure_function_under_vmap_matches_tone_map():
    frames, powers = np.stack([PHOTO[:350, :90], lp.sample_image("page")[:350, :90]]), [0.2, 0.7]
    apply = jax.vmap(lp.student.apply, (None, 0, 0, None))
    batch = apply(lp.load_weights(), frames, np.float32(powers), np.float32([12, 12, 12]))
    for frame, power, mapped in zip(frames, powers, batch, strict=True):
        assert truth.share(mapped, frame) <= power
        assert np.abs(lp.tone_map(frame, power).image - np.asarray(mapped, int)).max() <= 1


def test_a_tpus_rounding_keeps_the_budget_and_the_picture():
    frames = np.stack([PHOTO[:350, :90], lp.sample_image("page")[:350, :90]] * 2)
    powers = np.float32([0.03, 0.2, 0.5, 0.9])
    apply = functools.partial(
        lp.student.apply, lp.load_weights(), background_nits=12.0, restore_color=1.0
    )
    batch = as_on_a_tpu(jax.vmap(apply))(frames, powers)
    for frame, power, mapped in zip(frames, powers.tolist(), batch, strict=True):
        expected = lp.tone_map(frame, power, background_nits=12.0, restore_color=1.0).image
        assert 0.98 * truth.share(expected, frame) < truth.share(mapped, frame) <= power
        difference = np.abs(expected - np.asarray(mapped, int))
        assert difference.max() <= 2 and difference.mean() < 0.1


def test_the_amount_of_colour_can_be_mapped_over():
    frame, amounts = PHOTO[::16, ::16], np.float32([0, 1])
    apply = functools.partial(lp.student.apply, lp.load_weights(), frame, 0.3, 36.0)
    for amount, mapped in zip(
        amounts, jax.vmap(lambda a: apply(restore_color=a))(amounts), strict=True
    ):
        expected = lp.tone_map(frame, 0.3, ratio=10, restore_color=amount).image
        assert np.abs(expected - np.asarray(mapped, int)).max() <= 1


def test_gradients_are_finite_and_follow_the_budget():
    frame = np.float32(PHOTO[::16, ::16] / 255)

    def milliwatts(frame, power):
        mapped = lp.student.apply(lp.load_weights(), frame, power, 12.0, restore_color=1.0)
        return lp.Display().dynamic_mw(lp.color.srgb_to_linear(mapped))

    by_frame, by_power = jax.jit(jax.grad(milliwatts, (0, 1)))(frame, 0.3)
    assert np.isfinite(by_frame).all()
    assert float(by_power) == pytest.approx(truth.milliwatts(frame), rel=0.01)


def test_the_output_moves_smoothly_with_power_and_background(monkeypatch):
    monkeypatch.setattr(tiling, "TILE", (256, 256))  # A whole tile would be mostly overhang.
    frame = PHOTO[::2, ::2].astype(np.uint16) * 257
    by_power = [r.image for r in lp.tone_map(frame, np.linspace(0.05, 1, 191).tolist(), ratio=10)]
    by_light = [
        lp.tone_map(frame, 0.3, background_nits=n).image for n in [0, *np.geomspace(0.02, 360, 150)]
    ]
    for series, most in ((by_power, 6), (by_light, 3)):
        steps = np.abs(np.diff(np.float32(series) / 257, axis=0))
        assert 0 < steps.max() < most


def test_with_no_background_it_dims_uniformly():
    ours, dimmed = (
        lp.tone_map(PHOTO, 0.3, background_nits=0, method=m) for m in ("network", "uniform")
    )
    assert np.abs(ours.image.astype(int) - dimmed.image).max() <= 1


def test_own_weights_are_used(tmp_path):
    shipped = lp.load_weights()
    blank = lp.student.Weights(shipped.config, jax.tree.map(np.zeros_like, shipped.parameters))
    student_weights.save_weights(tmp_path / "w.npz", blank)
    dimmed = lp.tone_map(PHOTO, method="uniform").image.astype(int)
    assert np.abs(lp.tone_map(PHOTO, weights=tmp_path / "w.npz").image - dimmed).max() <= 1
    assert np.abs(lp.tone_map(PHOTO).image - dimmed).max() > 10
    assert SHIPPED.stat().st_size < 8e6


def edited(header=None, **arrays):
    stored = dict(np.load(SHIPPED))
    stored["header"] = json.dumps({**json.loads(str(stored["header"])), **(header or {})})
    content = io.BytesIO()
    np.savez(content, **{k: v for k, v in {**stored, **arrays}.items() if v is not None})
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: SHIPPED.read_bytes()[:-100], "damaged"),
        (
            lambda: SHIPPED.read_bytes().replace(SHIPPED.read_bytes()[9000:9016], bytes(16)),
            "damaged",
        ),
        (lambda: edited(extra=np.array([{}], object)), "damaged"),
        (lambda: edited({"version": 99}), "version 99"),
        (lambda: edited({"kind": "eai"}), "for eai, not for student"),
        (lambda: edited({"settings": {"width": 3}}), "has shape"),
        (lambda: edited({"settings": {"depth": 3}}), "settings are not usable"),
        (lambda: edited(**{"shared/bias": None}), "shared/bias is missing"),
        (lambda: edited(**{"shared/bias": np.load(SHIPPED)["shared/bias"] * np.nan}), "not finite"),
    ],
)
def test_damaged_or_mismatched_weights_are_named(tmp_path, content, message):
    (tmp_path / "w.npz").write_bytes(content())
    with pytest.raises(lp.InputError, match=f"w.npz: .*{message}"):
        lp.load_weights(tmp_path / "w.npz")


def test_the_public_module_works_under_strict_promotion_and_checks_its_conditions():
    weights = lp.load_weights()

    def run(image, power, background):
        features = lp.student.features(image, display="lcos_600")
        network = lp.student.HdrNet(weights.config)
        return network.apply({"params": weights.parameters}, features, power, background)

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(run, PHOTO, *np.ones((2, 3), np.float32)).shape == (3, 15, 13, 13)
        with pytest.raises(lp.InputError, match=r"power must have shape \(n,\)"):
            jax.eval_shape(run, PHOTO, 0.2, 0.1)
