"""Gives a solver's mapping the floor of `render/color_floor.py`, when colour is restored."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import lattice
from lowpowar_jax._src.filters.interpolation import tent
from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.operators.piecewise import is_regional, regional_decomposition
from lowpowar_jax._src.render import color_floor
from lowpowar_jax._src.render.color_floor import CELL, Floor
from lowpowar_jax._src.render.plans import Gain, Patch
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.tone_mapping import Analysis, Mapping


def have_floor(operator: Operator, display: Display) -> bool:
    return is_regional(operator) and panel_of(display).shows_color


def find_floor(image: jax.Array, analysis: Analysis, mapping: Mapping, display: Display) -> Floor:
    samples = base_detail.sample(image, regional_decomposition(analysis.operator))[::2, ::2]
    linear_rgb = coding.planes(samples)
    luminance = color.weigh(*linear_rgb)
    where = luminance, *(jnp.asarray(lattice.positions(side)) for side in luminance.shape)
    pixels = tone_mapping.pixels_at(analysis, *where)
    planes = (
        color_floor.coloredness(*coding.extremes(samples)),
        costs.relative_cost(display, linear_rgb),
        tone_mapping.gain(analysis.operator, mapping, pixels) / mapping.power,
        jnp.asarray(tone_mapping.photo_share(analysis, *where)),
    )
    colored, cost, gains, photo_share = (plane[None] for plane in planes)
    return color_floor.find(colored, cost, gains, photo_share, display)


def gain_with_floor(
    gain: Gain, analysis: Analysis, power: jax.Array, floor: Floor, amount: ArrayLike, patch: Patch
) -> jax.Array:
    """Returns `gain(patch)`, raised by the share `amount` towards the floor where it has colour."""
    pixels, *where = patch
    down, across = (
        tent(jnp.clip(positions / CELL - 0.5, 0.0, cells - 1.0), cells)
        for positions, cells in zip(where[1:], floor.lift.shape[1:], strict=True)
    )
    lift = jnp.einsum("iy,ij,jx->yx", down, floor.lift[0], across, precision="highest")
    photo_share = jnp.asarray(tone_mapping.photo_share(analysis, *where))
    grey = gain(patch)
    colored = power * color_floor.apply(grey / power, floor._replace(lift=lift), photo_share)
    return grey + amount * color_floor.coloredness(*coding.extremes(pixels)) * (colored - grey)
