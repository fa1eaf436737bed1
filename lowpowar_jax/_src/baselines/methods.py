"""The baselines as methods of `tone_map`. Each aims at its target by its own means."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.baselines import base_scaling, gains, pcsr, sparse_coding, windows
from lowpowar_jax._src.light import coding, color, costs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.plans import Method, Plan, Request, constant

# Two a side cover the canvas. A multiple of the patch, so that all windows share one patch grid.
_WINDOW = 432
_SAMPLE_SIDE = 192
_CLIPPED = 0.05  # The share of the lit pixels that `brighten` gives up.
ROUNDING = "rounding"

_jit = functools.partial(jax.jit, static_argnames="display")


def _base_scaling(request: Request) -> Iterator[Plan]:
    grid, zoom = _grid(tiling.canvas(request.image)), tiling.zoom(request.image.shape)
    index = _sample(request.image)
    where = (tiling.positions(line.ravel(), zoom) for line in index)
    sample = tiling.Tile(request.image[index], *where)
    for power in np.array(request.powers, np.float32).clip(1e-6):
        scales = _find_scales(grid, sample, power, request.display)
        yield Plan(jax.tree_util.Partial(base_scaling.gain, grid, scales), zoom)


def _brighten(request: Request) -> Iterator[Plan]:
    """The usual control of a backlight: brightens the image until some of its lit pixels clip."""
    brightest = coding.decode_on_host(request.image[_sample(request.image)].max(-1))
    lit = brightest[brightest > 0]
    boost = coding.image_peak(request.image) / np.quantile(lit, 1 - _CLIPPED) if lit.size else 1.0
    return (Plan(constant(np.float32(power * boost))) for power in request.powers)


def _rounding(request: Request) -> Iterator[Plan]:
    """Dims, and on a panel with few levels rounds luminance to the nearest."""
    return (Plan(constant(np.float32(power)), adapts=False) for power in request.powers)


def _pcsr(request: Request) -> Iterator[Plan]:
    image, index = request.image, _sample(request.image)
    rebuild = functools.partial(_rebuild, _dictionary(tiling.canvas(image)))
    sparse = windows.apply(rebuild, image, side=_WINDOW, reach=sparse_coding.PATCH)
    for power in np.array(request.powers, np.float32):
        eta = _find_eta(image[index], sparse[index], power, request.display)
        gain = functools.partial(_pcsr_gain, eta)
        yield Plan(windows.apply(gain, image, sparse, side=_WINDOW, reach=pcsr.REACH))


def _eai(request: Request) -> Iterator[Plan]:
    from lowpowar_jax._src.baselines import eai  # Flax is slow to import.

    parameters = jax.device_put(request.weights.parameters)
    summary = _summary(request.image[_sample(request.image)])
    for power in np.array(request.powers, np.float32):
        gain = functools.partial(_eai_gain, parameters, power, summary)
        yield Plan(windows.apply(gain, request.image, side=_WINDOW, reach=eai.REACH))


def _mlpea(request: Request) -> Iterator[Plan]:
    from lowpowar_jax._src.baselines import mlpea

    parameters = jax.device_put(request.weights.parameters)
    gain = functools.partial(_mlpea_gain, parameters)
    plane = windows.apply(gain, request.image, side=tiling.CANVAS, reach=mlpea.REACH)
    yield from (Plan(plane) for _ in request.powers)


def _sample(image: np.ndarray) -> tuple[np.ndarray, ...]:
    """Indexes pixels to estimate power on: irregularly spread, and denser than the probe."""
    spread = tiling.irregular(_SAMPLE_SIDE)
    return np.ix_(*((spread * side).astype(np.int32) for side in image.shape[:2]))


def _luma(pixels: jax.Array) -> jax.Array:
    return gains.luma(coding.decode(pixels))


@jax.jit
def _grid(canvas: jax.Array) -> jax.Array | None:
    return base_scaling.analyse(color.luminance(coding.decode(canvas)))


@_jit
def _find_scales(
    grid: jax.Array, sample: tiling.Tile, power: jax.Array, display: Display
) -> base_scaling.Scales:
    light, rows, columns = coding.decode(sample.pixels), *map(jnp.asarray, sample[1:])
    return base_scaling.find_scales(grid, light, rows, columns, power, display)


@jax.jit
def _dictionary(canvas: jax.Array) -> jax.Array:
    return sparse_coding.learn(_luma(canvas))


@jax.jit
def _rebuild(dictionary: jax.Array, pixels: jax.Array) -> jax.Array:
    return sparse_coding.reconstruct(dictionary, _luma(pixels))


@_jit
def _find_eta(
    pixels: jax.Array, sparse: jax.Array, power: jax.Array, display: Display
) -> jax.Array:
    return pcsr.find_eta(coding.decode(pixels), sparse, power, display)


@jax.jit
def _pcsr_gain(eta: jax.Array, pixels: jax.Array, sparse: jax.Array) -> jax.Array:
    return pcsr.gain(_luma(pixels), sparse, eta)


@jax.jit
def _summary(pixels: jax.Array) -> jax.Array:
    from lowpowar_jax._src.baselines import eai

    return eai.summarize(_luma(pixels)[None])


@jax.jit
def _eai_gain(
    parameters: Any, power: jax.Array, summary: jax.Array, pixels: jax.Array
) -> jax.Array:
    from lowpowar_jax._src.baselines import eai

    luma = _luma(pixels)
    dimming = eai.dimming_map(parameters, luma[None], power[None], summary)[0]
    return gains.between_lumas(luma, luma - dimming)


@jax.jit
def _mlpea_gain(parameters: Any, pixels: jax.Array) -> jax.Array:
    from lowpowar_jax._src.baselines import mlpea

    luma, srgb = _luma(pixels), pixels.astype(jnp.float32) / coding.white_code(pixels.dtype)
    return gains.between_lumas(luma, luma * mlpea.factor(parameters, srgb[None])[0])


def usual_for(display: Display) -> list[str]:
    """Returns the usual methods for a display besides dimming, which comparisons include."""
    is_grey = not panel_of(display).shows_color
    applies = {
        "brighten": costs.has_free_light(display),
        ROUNDING: is_grey,
    }
    return [name for name, is_usual in applies.items() if is_usual]


BASELINES: dict[str, Method] = {
    "base_scaling": _base_scaling,
    "brighten": _brighten,
    ROUNDING: _rounding,
    "pcsr": _pcsr,
    "eai": _eai,
    "mlpea": _mlpea,
}
