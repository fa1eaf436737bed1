"""The last step of every method: one factor on its gains, so that the stored pixels fit the budget.

Rounding moves all the pixels of a flat area the same way, so no formula gives that factor. It is
searched for on a small probe, and the result is then measured in full and redone if it is over.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import tiling
from lowpowar_jax._src.render.tiling import Tile

# A `jax.tree_util.Partial`: (luminance (h, w), rows (h,), columns (w,)) -> factor on linear RGB.
Gain = Callable[[jax.Array, Any, Any], jax.Array]

# Covers the float32 sums, so that a check in any precision finds the budget met.
SAFETY = 1 - 2e-4
_FIRST_AIM = 1 - 1e-3
_SEARCH_RANGE, _SEARCH_STEPS = 3.0, 12
_TINY = 1e-12

_jit = functools.partial(jax.jit, static_argnames="display")


class Fitted(NamedTuple):
    """An image within its budget, and the dynamic milliwatts of it and of the original."""

    image: Any
    dynamic_mw: Any
    original_mw: Any


class _Attempt(NamedTuple):
    """`aim` is the share of the budget to try for next; powers are sums over pixels."""

    number: Any
    aim: Any
    factor: Any
    used: Any
    original: Any
    done: Any


def fit(image: jax.Array, gain: Gain, power: ArrayLike, display: Display, scale: float) -> Fitted:
    """Applies `gain` and meets the fraction `power`. Pure, and compiled for each image size.

    `scale` turns the image's pixels into the positions that `gain` expects.
    """
    tile, count = tiling.whole(image, scale), image.size / 3
    fixed = jax.lax.stop_gradient(([tile], tiling.probe(image, scale), count, gain, power))
    (mapped,), last = _fit(*fixed, display, jax.lax.while_loop)
    if jnp.issubdtype(image.dtype, jnp.floating):
        # The search has no gradient, so the factor takes that of the ratio that it stands for.
        _, gains, totals = _survey(jnp.zeros(2, jnp.float32), tile, gain, display)
        ratio = power * (totals[0] + _TINY) / (totals[1] + _TINY)
        factor = last.factor * (
            1 + (ratio - jax.lax.stop_gradient(ratio)) / jax.lax.stop_gradient(ratio)
        )
        mapped = emit(image, gains, factor)
    full = jnp.asarray(power) >= 1
    used = jnp.where(full, last.original, last.used)
    return Fitted(jnp.where(full, image, mapped), used / count, last.original / count)


def fit_by_tiles(
    image: np.ndarray,
    gain: Gain | np.ndarray,
    power: float,
    display: Display,
    scale: float,
    restoration: Restoration | None = None,
) -> Fitted:
    """Does the same on the host, with programs that serve every image size.

    `gain` may also be a finished `(height, width)` plane, with `scale` 1.
    """
    tiles, probe = tiling.split(image, scale), tiling.probe(image, scale)
    count = image.size / 3
    pieces, last = _fit(tiles, probe, count, gain, float(power), display, _host_loop, restoration)
    mapped = tiling.join(pieces, image.shape)
    return Fitted(mapped, float(last.used) / count, float(last.original) / count)


def dynamic_mw(image: np.ndarray, display: Display) -> float:
    """Returns the dynamic power of stored pixels, with one program for every image size."""
    totals = [_add_power(np.float32(0), tile.pixels, display) for tile in tiling.split(image, 1.0)]
    return sum(map(float, totals)) / (image.size / 3)


def constant(gain: ArrayLike) -> Gain:
    """Returns a gain that does not look at the pixels."""
    return jax.tree_util.Partial(_broadcast, gain)


def in_plane(plane: Any, _: Any, rows: Any, columns: Any) -> Any:
    """The gain of a finished `(height, width)` plane, in NumPy or in JAX."""
    wanted_rows = plane.take(rows.astype(int), axis=0, mode="clip")
    return wanted_rows.take(columns.astype(int), axis=1, mode="clip")


def _fit(
    tiles: list[Tile],
    probe: Tile,
    count: float,
    gain: Gain | np.ndarray,
    power: ArrayLike,
    display: Display,
    loop: Callable[..., Any],
    restoration: Restoration | None = None,
) -> tuple[list[jax.Array], _Attempt]:
    totals = zeros = np.zeros(2, np.float32)
    surveyed = []
    for tile in tiles:
        *pixels_and_gain, totals = _survey(totals, tile, _for_tile(gain, tile), display)
        surveyed.append(pixels_and_gain)
    *sampled, sampled_totals = _survey(zeros, probe, _for_tile(gain, probe), display)

    def attempt(state: tuple[_Attempt, Any]) -> tuple[_Attempt, Any]:
        factor, expected = _search(
            state[0].aim, power, count, totals, sampled_totals, *sampled, display, restoration
        )
        pieces = [emit(pixels, gains, factor, restoration) for pixels, gains in surveyed]
        used = zero
        for piece in pieces:
            used = _add_power(used, piece, display)
        return _judge(state[0]._replace(factor=factor), used, expected, power, totals), pieces

    zero = np.float32(0)
    first = _Attempt(zero, np.float32(_FIRST_AIM), zero, zero, zero, np.False_)
    unmapped = [pixels for pixels, _ in surveyed]
    last, pieces = loop(lambda state: ~state[0].done, attempt, (first, unmapped))
    return pieces, last


def _for_tile(gain: Gain | np.ndarray, tile: Tile) -> Gain:
    return constant(in_plane(gain, *tile)) if isinstance(gain, np.ndarray) else gain


def _broadcast(gain: jax.Array, luminance: jax.Array, *_: jax.Array) -> jax.Array:
    return jnp.broadcast_to(gain, luminance.shape)


def _host_loop(unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while unfinished(state):
        attempt, pieces = step(state)
        state = jax.device_get(attempt), pieces
    return state


@_jit
def _survey(
    totals: jax.Array, tile: Tile, gain: Gain, display: Display
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Adds to `totals` the tile's power, and that times its gain: the search corrects the rest."""
    gains = gain(coding.luminance(tile.pixels), tile.rows, tile.columns).astype(jnp.float32)
    milliwatts = _milliwatts(tile.pixels, display)
    # As a product too, so that XLA looks the milliwatts up in one pass and not in three.
    weighted = jnp.einsum("yx,yx->y", milliwatts, gains, precision="highest").sum()
    return tile.pixels, gains, totals + jnp.stack([total_of(milliwatts), weighted])


@jax.jit
def emit(
    pixels: jax.Array, gains: jax.Array, factor: jax.Array, restoration: Restoration | None = None
) -> jax.Array:
    if restoration is not None:
        planes = chroma.restored(coding.planes(pixels), limit(factor * gains, pixels), restoration)
        return coding.encode(jnp.stack(planes, -1).clip(0, 1), pixels.dtype)
    light = coding.decode(pixels) * limit(factor * gains, pixels)[..., None]
    return coding.encode(light, pixels.dtype)


@_jit
def _add_power(total: jax.Array, pixels: jax.Array, display: Display) -> jax.Array:
    return total + total_of(_milliwatts(pixels, display))


@_jit
def _search(
    aim: jax.Array,
    power: jax.Array,
    count: jax.Array,
    totals: jax.Array,
    sampled_totals: jax.Array,
    pixels: jax.Array,
    gains: jax.Array,
    display: Display,
    restoration: Restoration | None,
) -> tuple[jax.Array, jax.Array]:
    """Bisects for the largest factor that the probe expects to fit, and returns that power too."""
    weight = jnp.float32(count / gains.size)
    wanted = jnp.float32(aim * power * totals[0])
    unsampled = totals[1] - weight * sampled_totals[1]

    def halve(step: jax.Array, best: tuple[jax.Array, jax.Array]) -> Any:
        factor = best[0] * jnp.exp(math.log(_SEARCH_RANGE) * jnp.exp2(-jnp.float32(step)))
        expected = (
            weight * _add_power(0.0, emit(pixels, gains, factor, restoration), display)
            + factor * unsampled
        )
        fits = expected <= wanted
        return jnp.where(fits, factor, best[0]), jnp.where(fits, expected, best[1])

    lowest = wanted / (totals[1] + _TINY) / _SEARCH_RANGE
    return jax.lax.fori_loop(0, _SEARCH_STEPS, halve, (lowest, wanted))


@jax.jit
def _judge(
    last: _Attempt, used: jax.Array, expected: jax.Array, power: jax.Array, totals: jax.Array
) -> _Attempt:
    budget = SAFETY * power * totals[0]
    over = used > budget
    wasteful = (last.number == 0) & (used < 0.99 * budget) & (used < 0.997 * expected)
    corrected = jnp.clip(expected / (used + _TINY), 0.1, 4.0)
    # Each failure backs off three times as far as the last, and in the end reaches black.
    back_off = jnp.maximum(1 - 1e-3 * 3**last.number, 0.0)
    aim = jnp.where(over, jnp.minimum(corrected, last.aim), corrected) * back_off
    done = ~(over | wasteful) | (last.aim <= 0)
    numbers = last.number + 1, aim, last.factor, used, totals[0]
    return _Attempt._make([*(jnp.float32(number) for number in numbers), done])


def _milliwatts(pixels: jax.Array, display: Display) -> jax.Array:
    return display.power_model(*coding.planes(pixels))


def limit(gain: jax.Array, pixels: jax.Array) -> jax.Array:
    """Lets no channel pass 1, so that chromaticity never changes."""
    brightest = jnp.maximum(jnp.maximum(pixels[..., 0], pixels[..., 1]), pixels[..., 2])
    return jnp.clip(gain, 0.0, 1 / jnp.maximum(coding.decode(brightest), 1e-6))


def total_of(milliwatts: jax.Array) -> jax.Array:
    # Column sums as a product: XLA's CPU reduction is ten times slower after a table look-up, and
    # one long float32 sum would lose digits.
    return jnp.matmul(jnp.ones_like(milliwatts[:, 0]), milliwatts, precision="highest").sum()
