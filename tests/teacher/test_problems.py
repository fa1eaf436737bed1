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
    preset, operator = lp.display.PRESETS[display], lp.teacher.Optimize().operator
    assert side >> problems.halvings_for((side, side), preset, operator, None) == copy_side
