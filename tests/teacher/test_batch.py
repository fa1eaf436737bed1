import dataclasses
import re

import jax
import jax.export
import numpy as np
import pytest

from experiments import operation_count
from lowpowar_jax import InputError, color, cvvdp, operators, teacher
from lowpowar_jax.display import Display
from tests.tpus import as_on_a_gpu, as_on_a_tpu

OPERATOR = operators.Piecewise(anchors=operators.Anchors(stride=16))
SOLVER = teacher.Optimize(operator=OPERATOR, steps=4)
POWERS, NITS = (0.65, 0.9), np.array([120.0, 0.0], np.float32)
# Programs that are compiled differently round differently, and the solver amplifies that.
TOLERANCE = 0.005


def picture(seed):
    random = np.random.default_rng(seed)
    blocks = np.kron(random.uniform(0.1, 0.8, (4, 4, 3)), np.ones((8, 8, 1)))
    return (blocks + random.uniform(0, 0.15, blocks.shape)).astype(np.float32)


def solve(*images):
    return jax.device_get(teacher.solve_batch(np.stack(images), POWERS, NITS, solver=SOLVER))


def test_each_item_matches_solving_rendering_and_scoring_it_alone():
    images, display = [picture(0), picture(1)], Display()
    samples = solve(*images)
    assert samples.ok.shape == (2, 2, 2) and samples.ok.all()
    score = jax.jit(
        lambda shown, light, nits: cvvdp.jod(
            display.perceived_nits(shown, nits), display.emitted_nits(light)
        )
    )
    ladder = teacher.stages(POWERS)
    for i, b in np.ndindex(2, 2):
        light = color.srgb_to_linear(images[i])
        alone = teacher.solve(light, ladder, NITS[b], solver=SOLVER)
        for s, stage in enumerate([-1, 0]):
            mapping = samples.mapping(i, b, s)
            for got, expected in zip(mapping, alone.stage(stage), strict=True):
                np.testing.assert_allclose(got, expected, rtol=TOLERANCE)
            shown = color.srgb_to_linear(teacher.render(images[i], mapping, operator=OPERATOR))
            power = float(display.dynamic_mw(shown) / display.dynamic_mw(light))
            assert samples.power[i, b, s] == pytest.approx(power, rel=1e-3)
            assert 0.98 * POWERS[s] < samples.power[i, b, s] <= POWERS[s]
            jod = float(score(shown, light, NITS[b]))
            assert samples.jod[i, b, s] == pytest.approx(jod, abs=2e-3)
            uniform = float(score(POWERS[s] * light, light, NITS[b]))
            assert samples.uniform_jod[i, b, s] == pytest.approx(uniform, abs=2e-3)


@pytest.mark.parametrize("compiled", [as_on_a_gpu, as_on_a_tpu])
def test_an_accelerators_program_gives_what_a_cpus_does(compiled):
    images = picture(0), picture(1)
    images[1][:12] = 0  # A CPU skips black strips.
    on_a_cpu = solve(*images)
    program = compiled(lambda x: teacher.solve_batch(x, POWERS, NITS, solver=SOLVER))
    on_a_chip = program(np.stack(images))
    assert on_a_chip.ok.all() and (on_a_chip.power <= np.float32(POWERS)).all()
    for got, expected in zip(on_a_chip.mappings, on_a_cpu.mappings, strict=True):
        np.testing.assert_allclose(got, expected, rtol=TOLERANCE)
    np.testing.assert_allclose(on_a_chip.power, on_a_cpu.power, rtol=1e-3)
    np.testing.assert_allclose(on_a_chip.jod, on_a_cpu.jod, atol=2e-3)
    np.testing.assert_allclose(on_a_chip.uniform_jod, on_a_cpu.uniform_jod, atol=1e-4)


def test_nothing_leaks_between_images_even_when_one_diverges():
    spoilt = picture(2)
    spoilt[5, 5] = np.nan
    healthy, mixed = solve(picture(0), picture(1)), solve(picture(0), spoilt)
    for before, after in zip(jax.tree.leaves(healthy), jax.tree.leaves(mixed), strict=True):
        np.testing.assert_array_equal(before[0], after[0])
    assert not mixed.ok[1].any() and np.isnan(mixed.jod[1]).all()


def test_a_black_image_uses_no_power():
    samples = solve(picture(0), np.zeros_like(picture(0)))
    assert samples.ok.all() and not samples.power[1].any()


@pytest.mark.parametrize("solver", [SOLVER, dataclasses.replace(teacher.Paper(), steps=2)])
def test_lowers_for_accelerators_at_full_precision_with_no_callbacks(solver):
    program = jax.jit(lambda images: teacher.solve_batch(images, POWERS, NITS, solver=solver))
    images = jax.ShapeDtypeStruct((2, 32, 32, 3), np.uint8)
    module = jax.export.export(program, platforms=["cuda", "tpu"])(images).mlir_module()
    assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed)", module)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", module)
    assert products
    assert [line for line in products if line.count("HIGHEST") != 2] == []


def test_the_forms_for_each_platform_agree_on_types_in_double_precision():
    images = jax.ShapeDtypeStruct((1, 70, 20, 3), np.uint8)
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):  # JAX 0.7
        samples = jax.eval_shape(lambda x: teacher.solve_batch(x, POWERS, NITS), images)
    assert samples.jod.shape == (1, 2, 2)


@pytest.mark.parametrize(
    ("images", "powers", "nits", "message"),
    [
        (np.zeros((8, 8, 3)), POWERS, NITS, "images must have shape"),
        (np.zeros((1, 8, 8, 3)), (20.0,), NITS, "powers must be"),
        (np.zeros((1, 8, 8, 3)), POWERS, 12.0, "background_nits must have shape"),
    ],
)
def test_bad_arguments_are_named(images, powers, nits, message):
    with pytest.raises(InputError, match=message):
        teacher.solve_batch(images, powers, nits)


def test_an_image_of_the_papers_set_needs_few_gathers_on_an_accelerator():
    def solve(images):
        return teacher.solve_batch(images, tuple(np.arange(2, 10) / 10), np.float32([12, 36, 120]))

    image = jax.ShapeDtypeStruct((1, 800, 800, 3), np.uint8)
    assert operation_count.indexed_elements(solve, image)[0] < 26e6  # A tenth of version 0.1's.
