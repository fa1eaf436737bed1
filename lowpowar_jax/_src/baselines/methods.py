"""The baselines as methods of `tone_map`. Each aims at its target by its own means."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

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


def _base_scaling(request: Request) -> Iterator[Plan]:
    grid, zoom = _grid(tiling.canvas(request.image)), tiling.zoom(request.image.shape)
    sample = tiling.probe(request.image, zoom, _SAMPLE_SIDE)
    for power in np.array(request.powers, np.float32).clip(1e-6):
        scales = _find_scales(grid, sample, power, request.display)
        yield Plan(Partial(base_scaling.gain, grid, scales), zoom)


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
    dictionary = _of_luma(Partial(sparse_coding.learn), tiling.canvas(image))
    rebuild = Partial(_of_luma, Partial(sparse_coding.reconstruct, dictionary))
    sparse = windows.apply(rebuild, image, side=_WINDOW, reach=sparse_coding.PATCH)
    for power in np.array(request.powers, np.float32):
        eta = pcsr.find_eta(image[index], sparse[index], power, request.display)
        gain = Partial(_of_luma, Partial(pcsr.gain, eta))
        yield Plan(windows.apply(gain, image, sparse, side=_WINDOW, reach=pcsr.REACH))


def _eai(request: Request) -> Iterator[Plan]:
    from lowpowar_jax._src.baselines import eai  # Flax is slow to import.

    parameters = jax.device_put(request.weights.parameters)
    summary = _of_luma(Partial(eai.summarize), request.image[_sample(request.image)][None])
    for power in np.array(request.powers, np.float32):
        gain = Partial(_of_luma, Partial(eai.gain, parameters, power, summary))
        yield Plan(windows.apply(gain, request.image, side=_WINDOW, reach=eai.REACH))


def _mlpea(request: Request) -> Iterator[Plan]:
    from lowpowar_jax._src.baselines import mlpea

    gain = Partial(mlpea.gain, jax.device_put(request.weights.parameters))
    plane = windows.apply(gain, request.image, side=tiling.CANVAS, reach=mlpea.REACH)
    yield from (Plan(plane) for _ in request.powers)


def _sample(image: np.ndarray) -> tuple[np.ndarray, ...]:
    """Indexes pixels to estimate power on: irregularly spread, and denser than the probe."""
    spread = tiling.irregular(_SAMPLE_SIDE)
    return np.ix_(*((spread * side).astype(np.int32) for side in image.shape[:2]))


@jax.jit
def _of_luma(function: Partial, pixels: jax.Array, *planes: jax.Array) -> jax.Array:
    """Calls `function` on the luma of stored pixels. It compiles once for each function."""
    return function(gains.luma(coding.decode(pixels)), *planes)


@jax.jit
def _grid(canvas: jax.Array) -> jax.Array | None:
    return base_scaling.analyse(color.luminance(coding.decode(canvas)))


@functools.partial(jax.jit, static_argnames="display")
def _find_scales(
    grid: jax.Array, sample: tiling.Tile, power: jax.Array, display: Display
) -> base_scaling.Scales:
    light, rows, columns = coding.decode(sample.pixels), *map(jnp.asarray, sample[1:])
    return base_scaling.find_scales(grid, light, rows, columns, power, display)


def usual_for(display: Display) -> list[str]:
    """Returns the usual methods for a display besides dimming, which comparisons include."""
    is_grey = not panel_of(display).shows_color
    applies = {"brighten": costs.has_free_light(display), ROUNDING: is_grey}
    return [name for name, is_usual in applies.items() if is_usual]


BASELINES: dict[str, Method] = {
    "base_scaling": _base_scaling,
    "brighten": _brighten,
    ROUNDING: _rounding,
    "pcsr": _pcsr,
    "eai": _eai,
    "mlpea": _mlpea,
}
