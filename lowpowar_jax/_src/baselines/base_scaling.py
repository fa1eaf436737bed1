"""Base-layer scaling: dims the base of the paper's decomposition and adds the detail back whole.

On dark, busy images the detail alone can exceed the budget, and a base of zero would leave only
outlines. So the base keeps at least a quarter of what uniform dimming gives it, and from there on
the detail is scaled down instead.
"""

from typing import NamedTuple

import jax

from lowpowar_jax._src.baselines import gains
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.render.plans import Patch

_LEAST_BASE_SHARE = 0.25
_PRINTED = Piecewise.as_printed()


class Scales(NamedTuple):
    base: jax.Array
    detail: jax.Array


def analyse(luminance: jax.Array) -> jax.Array | None:
    """Returns the bilateral grid of a `(height, width)` image."""
    return _PRINTED.analyse(luminance)


def gain(grid: jax.Array, scales: Scales, patch: Patch) -> jax.Array:
    """Returns the factor on the linear RGB of a patch's pixels."""
    _, luminance, rows, columns = patch
    return _gain_at(scales, luminance, _detail(grid, luminance, rows, columns))


def find_scales(
    grid: jax.Array,
    light: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
    power: jax.Array,
    display: Display,
) -> Scales:
    """Returns the scales at which these pixels use the fraction `power`."""
    luminance = color.luminance(light)
    detail = _detail(grid, luminance, rows, columns)
    least = _LEAST_BASE_SHARE * power

    def along_path(position: jax.Array) -> Scales:
        # From -1 to 0 the detail rises from `least` to 1, and from 0 to 1 the base does.
        return Scales(least ** (1 - position.clip(0, 1)), least ** -position.clip(-1, 0))

    def fits(position: jax.Array) -> jax.Array:
        scaled = _gain_at(along_path(position), luminance, detail)
        return gains.power_fraction(light, scaled, display) <= power

    return along_path(gains.bisect(fits, -1.0, 1.0))


def _detail(grid: jax.Array, luminance: jax.Array, *where: jax.Array) -> jax.Array:
    return _PRINTED.layers(grid, luminance, *where)[-1]


def _gain_at(scales: Scales, luminance: jax.Array, detail: jax.Array) -> jax.Array:
    mapped = scales.base * (luminance - detail) + scales.detail * detail
    return gains.between_luminances(luminance, mapped)
