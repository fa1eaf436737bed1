"""ColorVideoVDP of an image too large to hold as pyramids, with the values of the whole image.

The two finest bands are compared in overlapping strips, and the rest on the quarter-size copy that
the strips leave behind.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters import banded, pyramid
from lowpowar_jax._src.metrics.pairs import Pair
from lowpowar_jax._src.metrics.vision import comparing, contrasts, pooling
from lowpowar_jax._src.metrics.vision.calibration import Calibration
from lowpowar_jax._src.metrics.vision.comparing import Differences, Model

_STRIP_PIXELS = 2**23  # A 4K frame is one strip.
_MARGIN = 32  # Rows that the filters of two bands can reach, and a multiple of 4.


def score(
    nits_of: Callable[[slice], Pair],
    shape: tuple[int, ...],
    pixels_per_degree: float,
    constants: Calibration,
    with_map: bool = False,
) -> tuple[float, np.ndarray | None]:
    """Returns `jod` and, if asked for, `heat_map`. `nits_of` gives some rows of both images."""
    height, width = shape[:2]
    frequencies = contrasts.frequencies(shape, pixels_per_degree, 0)
    # Edge rules depend on parity, so each strip's height leaves the image's remainder.
    rows = max(_STRIP_PIXELS // width // 4 * 4, 6 * _MARGIN) + height % 4
    if height <= rows or len(frequencies) < 3:
        whole = _opponents(nits_of(slice(None)))
        return _pooled(constants, *_remaining(whole, Model(constants, frequencies), with_map))

    fine, copies = np.zeros((2, 3)), []
    distortion = np.zeros((height, width), np.float32) if with_map else None
    done, finest, rest = 0, Model(constants, frequencies[:3]), Model(constants, frequencies[2:], 2)
    while done < height:
        top = min(max(done - _MARGIN, 0), height - rows)
        end = height if top + rows == height else (top + rows - _MARGIN) // 4 * 4
        first, last = done - top, end - top
        energy, local, small = jax.device_get(
            _finest(nits_of(slice(top, top + rows)), first, last, finest, height, with_map)
        )
        fine += energy
        copies.append(np.stack(small)[:, :, first // 4 : -(-last // 4)])
        if distortion is not None:
            distortion[done:end] = local[first:last]
        done = end
    energy, coarse = _remaining(tuple(np.concatenate(copies, 2)), rest, with_map)
    if distortion is not None:
        distortion += np.asarray(_enlarged(coarse, (height, width)))
    return _pooled(constants, np.concatenate([fine, energy]), distortion)


@jax.jit
def _opponents(nits: Pair) -> Pair:
    test, reference = nits
    return contrasts.opponent(test), contrasts.opponent(reference)


@functools.partial(jax.jit, static_argnums=2)
def _remaining(channels: Pair, model: Model, with_map: bool) -> tuple[jax.Array, jax.Array | None]:
    test, reference = channels
    bands = comparing.compare(comparing.prepare(reference, model), test)
    return pooling.energies(bands), pooling.by_pixel(bands, model) if with_map else None


@functools.partial(jax.jit, static_argnums=(4, 5))
def _finest(
    nits: Pair, first: int, last: int, model: Model, height: int, with_map: bool
) -> tuple[jax.Array, jax.Array | None, list[jax.Array]]:
    """Returns what rows `first` to `last` add to two bands' energies, their map, and the copies."""
    small = test, reference = list(_opponents(nits))
    *bands, base = comparing.compare(comparing.prepare(reference, model), test)
    shares = []
    for level, (visible, [size]) in enumerate(bands):
        row = np.arange(size[0])[:, None, None] << level
        own = jnp.where((first <= row) & (row < last), visible, 0)
        shares.append(Differences(own, [(-(-height >> level), size[1])]))
        small = [banded.separable(image, *pyramid.halving(*size)) for image in small]
    no_base = Differences(jnp.zeros_like(base.visible), base.sizes)
    distortion = pooling.by_pixel([*bands, no_base], model) if with_map else None
    return pooling.energies(shares), distortion, small


@functools.partial(jax.jit, static_argnums=1)
def _enlarged(plane: jax.Array, size: tuple[int, int]) -> jax.Array:
    half = tuple(-(-side // 2) for side in size)
    return pyramid.expand(pyramid.expand(plane[None], half), size)[0]


def _pooled(
    constants: Calibration, energy: ArrayLike, distortion: ArrayLike | None
) -> tuple[float, np.ndarray | None]:
    heat = (
        None if distortion is None else np.asarray(jax.jit(pooling.jod_drop)(distortion, constants))
    )
    return 10 - float(jax.jit(pooling.image_loss)(energy, constants)), heat
