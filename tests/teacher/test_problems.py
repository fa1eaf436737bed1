import jax
import jax.numpy as jnp
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.teacher import problems


@pytest.mark.parametrize(
    ("display", "side", "copy_side"),
    [
        ("paper", 800, 100),
        ("monocular_600", 800, 200),
        ("lcos_600", 800, 200),
        ("green_microled", 800, 200),
        ("green_microled", 288, 144),
    ],
)
def test_no_kind_of_panel_is_solved_on_a_larger_copy_than_an_oled(display, side, copy_side):
    solver = lp.teacher.Optimize()

    def copy_of(image):
        options = {"operator": solver.operator, "loss": solver.loss, "halvings": None}
        preset = lp.display.PRESETS[display]
        return problems.build(image, jnp.float32(12), display=preset, **options).linear_rgb

    image = jax.ShapeDtypeStruct((side, side, 3), jnp.float32)
    assert jax.eval_shape(copy_of, image).shape == (3, copy_side, copy_side)
