"""Training examples: an image's features, and the teacher's answers on a few of its pixels."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.render import constraints, tiling
from lowpowar_jax._src.student import pipeline
from lowpowar_jax._src.student.views import Decomposed, Features
from lowpowar_jax._src.student.weights import Config, design_of
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.problems import SPOT_CONTRAST
from lowpowar_jax._src.teacher.tone_mapping import Mapping

LATTICE = 32
_MOST_GAIN = 1e9  # Stands for no bound.


class Example(NamedTuple):
    """One image under `n` conditions. Pixel arrays cover the lattice `rows` by `columns`.

    Attributes:
      linear_rgb: as much of the pixels' light as the panel can show.
      darker: the pixels if each were slightly darker, which tells the contrast that it gets.
      cost: the power of each pixel, up to a factor. It is zero if gains cost nothing.
      bounds: `(2, ...)`, the least and the most gain that the panel allows, over dimming's.
      log_curve: `(n, count)`, the teacher's log(parameters / identity), averaged over anchors.
    """

    features: Features
    rows: jax.Array
    columns: jax.Array
    linear_rgb: jax.Array
    pixels: Decomposed
    darker: Decomposed
    cost: jax.Array
    bounds: jax.Array
    power: jax.Array
    background: jax.Array
    gain: jax.Array
    log_curve: jax.Array


def lattice(shape: tuple[int, ...], count: int, seed: int) -> list[np.ndarray]:
    """Returns rows and columns, one drawn from each of `count` equal bands."""
    jitter = np.random.default_rng(seed).random((2, count))
    return [
        ((np.arange(count) + u) * n / count).astype(np.int32)
        for u, n in zip(jitter, shape, strict=False)
    ]


@functools.partial(jax.jit, static_argnames=("config", "operator", "display", "filtered"))
def make(
    config: Config,
    operator: Operator,
    display: Display,
    image: jax.Array,
    mappings: Mapping,
    background: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
    filtered: bool = False,
) -> Example:
    """Builds an example from the image that the teacher solved and its `(n,)` stacked mappings.

    With `filtered` the lattice holds a small copy of the image, for a perceptual loss.
    """
    light = coding.decode(image[rows][:, columns])
    if filtered:
        light = jax.image.resize(coding.decode(image), light.shape, "linear")
    luminance = color.luminance(light)
    analysis = tone_mapping.analyse(operator, color.luminance(coding.decode(image)))
    pixels = tone_mapping.pixels_at(analysis, luminance, rows + 0.5, columns + 0.5)
    gain = jax.vmap(lambda mapping: tone_mapping.gain(operator, mapping, pixels))(mappings)
    log_curve = jnp.log(mappings.parameters.mean((2, 3)) / operator.identity() + 1e-3)

    grid, features, *_ = pipeline.analyse(config, image, display)
    y, x = ((index + 0.5) * tiling.zoom(image.shape) for index in (rows, columns))

    def decomposed(luminance: jax.Array) -> Decomposed:
        base, photo_share = luminance, jnp.ones_like(luminance)
        if grid is not None:
            settings = config.operator.decomposition or design_of(config).decomposition
            base, share = base_detail.slice_at(settings, grid, luminance, y, x)
            photo_share = share if settings.regional else photo_share
        return Decomposed(luminance, base if config.decompose else luminance, photo_share)

    panel, planes = panel_of(display), jnp.unstack(light, axis=-1)
    extremes = jnp.array([0.0, _MOST_GAIN])[:, None, None] + jnp.zeros_like(luminance)
    return Example(
        features=features._replace(map=features.map.astype(jnp.float16)),
        rows=y,
        columns=x,
        linear_rgb=jnp.stack(list(panel.visible(planes)), -1),
        pixels=decomposed(luminance),
        darker=decomposed(SPOT_CONTRAST * luminance),
        cost=costs.paid_gain(display, costs.relative_cost(display, panel.visible(planes)), 0.0),
        bounds=constraints.keep_highlights(
            extremes, light.max(-1), 1.0, coding.image_peak(image), display
        ),
        power=mappings.power,
        background=background,
        gain=gain,
        log_curve=log_curve,
    )


def flipped(example: Example, down: jax.Array, across: jax.Array, diagonal: jax.Array) -> Example:
    """Mirrors an example, which the teacher's answer follows."""
    small = example.features.map.astype(jnp.float32)
    small = jnp.where(down, small[::-1], small)
    small = jnp.where(across, small[:, ::-1], small)
    rows = jnp.where(down, tiling.CANVAS - example.rows, example.rows)
    columns = jnp.where(across, tiling.CANVAS - example.columns, example.columns)

    def turn(x: jax.Array, first: int = 0) -> jax.Array:
        return jnp.where(diagonal, x.swapaxes(first, first + 1), x)

    return example._replace(
        features=example.features._replace(map=turn(small)),
        rows=jnp.where(diagonal, columns, rows),
        columns=jnp.where(diagonal, rows, columns),
        linear_rgb=turn(example.linear_rgb),
        pixels=jax.tree.map(turn, example.pixels),
        darker=jax.tree.map(turn, example.darker),
        cost=turn(example.cost),
        bounds=turn(example.bounds, 1),
        gain=turn(example.gain, 1),
    )
