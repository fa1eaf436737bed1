"""Training examples: an image's features, and the teacher's answers on a few of its pixels."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.operators import base_detail
from lowpowar_jax._src.operators.operator import Operator
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.student import feature_maps, pipeline
from lowpowar_jax._src.student.feature_maps import Features
from lowpowar_jax._src.student.weights import Config
from lowpowar_jax._src.teacher import tone_mapping
from lowpowar_jax._src.teacher.problems import SPOT_CONTRAST
from lowpowar_jax._src.teacher.tone_mapping import Mapping

LATTICE = 32


class Example(NamedTuple):
    """One image under `n` conditions. Pixel arrays cover the lattice `rows` by `columns`.

    Attributes:
      darker_base: the base if each pixel were slightly darker, which tells the contrast it gets.
      log_curve: `(n, count)`, the teacher's log(parameters / identity), averaged over anchors.
    """

    features: Features
    rows: jax.Array
    columns: jax.Array
    linear_rgb: jax.Array
    base: jax.Array
    darker_base: jax.Array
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


def make(
    config: Config,
    operator: Operator,
    display: Display,
    image: np.ndarray,
    mappings: Mapping,
    background: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    filtered: bool = False,
) -> Example:
    """Builds an example from the image that the teacher solved and its `(n,)` stacked mappings.

    With `filtered` the lattice holds a small copy of the image, for a perceptual loss.
    """
    view = feature_maps.view(image, display)
    example = _make(config, operator, image, view, mappings, background, rows, columns, filtered)
    return jax.device_get(example)


@functools.partial(jax.jit, static_argnames=("config", "operator", "filtered"))
def _make(
    config: Config,
    operator: Operator,
    image: jax.Array,
    view: feature_maps.View,
    mappings: Mapping,
    background: jax.Array,
    rows: jax.Array,
    columns: jax.Array,
    filtered: bool,
) -> Example:
    light = coding.decode(image[rows][:, columns])
    if filtered:
        light = jax.image.resize(coding.decode(image), light.shape, "linear")
    luminance = color.luminance(light)
    analysis = tone_mapping.analyse(operator, color.luminance(coding.decode(image)))
    pixels = tone_mapping.pixels_at(operator, analysis, luminance, rows + 0.5, columns + 0.5)
    gain = jax.vmap(lambda mapping: tone_mapping.gain(operator, mapping, pixels))(mappings)
    log_curve = jnp.log(mappings.parameters.mean((2, 3)) / operator.identity() + 1e-3)

    grid, features, *_ = pipeline.analyse(config, view)
    y, x = ((index + 0.5) * tiling.zoom(image.shape) for index in (rows, columns))
    bases = [luminance, SPOT_CONTRAST * luminance]
    if (decomposition := config.operator.decomposition) and grid is not None:
        bases = [base_detail.slice_at(decomposition, grid, each, y, x)[0] for each in bases]
    features = features._replace(map=features.map.astype(jnp.float16))
    return Example(
        features, y, x, light, bases[0], bases[1], mappings.power, background, gain, log_curve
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
        base=turn(example.base),
        darker_base=turn(example.darker_base),
        gain=turn(example.gain, 1),
    )
