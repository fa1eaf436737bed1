"""The last step of every method: one factor on its gains, so that the stored pixels fit the budget.

Powers are sums over pixels, and pixels are as `coding.packed` gives them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import fusion_barrier, program
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import search, tiling
from lowpowar_jax._src.render.tiling import Tile

# A `jax.tree_util.Partial`: (luminance (h, w), rows (h,), columns (w,)) -> factor on linear RGB.
Gain = Callable[[jax.Array, Any, Any], jax.Array]

_RANGE = math.log(3)
# Only the probe tells what restored colour saves, and a second attempt would cost more than this.
COLOR_MARGIN = 2e-3
_TINY = 1e-12
_NOTHING = np.zeros(3, np.float32)


class Fitted(NamedTuple):
    """An image within its budget, and the dynamic milliwatts of it and of the original."""

    image: Any
    dynamic_mw: Any
    original_mw: Any


class _Survey(NamedTuple):
    """A tile and its gains. `totals` so far: power before and after the gains, and luminance."""

    pixels: jax.Array
    gains: jax.Array
    totals: jax.Array


def fit(
    image: jax.Array,
    gain: Gain | jax.Array,
    power: ArrayLike,
    display: Display,
    scale: float = 1.0,
    restoration: Restoration | None = None,
) -> Fitted:
    """Applies `gain` and meets the fraction `power`. Pure, and compiled for each image size.

    `scale` turns the image's pixels into the positions that `gain` expects. `gain` may also be a
    finished `(height, width)` plane.
    """
    tile, count = tiling.whole(image, scale), image.size / 3
    tiles = [(each, _on(gain, each)) for each in (tile, tiling.probe(image, scale))]
    fixed = jax.lax.stop_gradient((tiles, count, power, restoration))
    (mapped,), factor, used, original = _fit(*fixed, display, _TRACED)
    if jnp.issubdtype(image.dtype, jnp.floating):
        # The search has no gradient, so the factor takes that of the ratio that it stands for.
        _, gains, totals = _survey(_NOTHING, *tiles[0], display)
        restoration = _informed(restoration, totals, display)
        spent = _add_power(0.0, emit(image, factor * gains, restoration, display), display)
        ratio = jnp.log(jnp.maximum(power * totals[0], _TINY) / (spent + _TINY))
        factor *= 1 + (ratio - jax.lax.stop_gradient(ratio))
        mapped = emit(image, factor * gains, restoration, display)
    kept = (jnp.asarray(power) >= 1) & (restoration is None or restoration.amount <= 0)
    used = jnp.where(kept, original, used)
    return Fitted(jnp.where(kept, image, mapped), used / count, original / count)


def fit_by_tiles(
    image: np.ndarray,
    gain: Gain | np.ndarray,
    power: float,
    display: Display,
    scale: float = 1.0,
    restoration: Restoration | None = None,
) -> Fitted:
    """Does the same on the host, with programs that serve every image size."""
    tiles = [(t, _on(gain, t)) for t in (*tiling.split(image, scale), tiling.probe(image, scale))]
    count = image.size / 3
    pieces, _, used, original = _fit(tiles, count, float(power), restoration, display, _ON_HOST)
    return Fitted(tiling.join(pieces, image.shape), float(used) / count, float(original) / count)


def dynamic_mw(image: np.ndarray, display: Display) -> float:
    """Returns the dynamic power of an image, with one program for every size."""
    totals = [_power_of(np.float32(0), tile.pixels, display) for tile in tiling.split(image, 1.0)]
    return sum(map(float, totals)) / (image.size / 3)


def constant(gain: ArrayLike) -> Gain:
    """Returns a gain that does not look at the pixels."""
    return jax.tree_util.Partial(_broadcast, gain)


def emit(
    pixels: jax.Array, gains: jax.Array, restoration: Restoration | None, display: Display
) -> jax.Array:
    """Returns the pixels times their gains, with their colour restored, and rounded."""
    light = coding.planes(pixels)
    gains = limit(gains, light)
    if restoration is not None:
        light = chroma.restored(light, gains, restoration, display)
    return coding.from_planes([gains * plane for plane in light], pixels.dtype)


def limit(gains: jax.Array, light: chroma.Planes) -> jax.Array:
    """Lets no channel pass 1, so that hue never changes."""
    return jnp.clip(gains, 0.0, 1 / jnp.maximum(functools.reduce(jnp.maximum, light), 1e-6))


def total_of(plane: jax.Array) -> jax.Array:
    # Column sums as a product: XLA's CPU reduction is slower, and one long float32 sum would lose
    # digits.
    return fusion_barrier(
        jnp.matmul(jnp.ones(len(plane), plane.dtype), plane, precision="highest")
    ).sum()


def _fit(
    tiles: list[tuple[Tile, Gain]],
    count: float,
    power: ArrayLike,
    restoration: Restoration | None,
    display: Display,
    steps: "_Steps",
) -> tuple[list[jax.Array], Any, Any, Any]:
    """Returns the tiles but the last, which is the probe, the factor, and both powers."""
    totals: Any = _NOTHING
    surveys = []
    for tile, gain in tiles[:-1]:
        surveys.append(steps.survey(totals, tile, gain, display))
        totals = surveys[-1].totals

    # Stored mappings owe their exact pixels to these numbers, where there is no colour.
    color = restoration.amount if restoration else 0.0
    aim, enough = search.FIRST_AIM - COLOR_MARGIN * color, 0.99 + 0.005 * color

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        goal = state[0].aim, power, count, totals, *tiles[-1]
        pieces, tally = [], steps.no_tally
        for pixels, gains, _ in surveys:
            piece, tally = steps.render(tally, pixels, gains, goal, restoration, display)
            pieces.append(piece)
        factor, expected, used, original = steps.xp.asarray(tally)
        budget = search.SAFETY * power * original
        verdict = search.judge(state[0], used, expected, budget, enough, 1e-3, steps.xp)
        return verdict, original, factor, pieces

    zero, unmapped = np.float32(0), [tile.pixels for tile, _ in tiles[:-1]]
    first = search.first(zero + aim), zero, zero, unmapped
    last, original, factor, pieces = steps.loop(lambda state: ~state[0].done, attempt, first)
    return pieces, factor, last.used, original


def _on(gain: Any, tile: Tile) -> Gain:
    """Cuts a finished plane, in NumPy or in JAX, to a tile."""
    if callable(gain):
        return gain
    for axis, positions in enumerate(tile[1:]):
        if not np.array_equal(index := positions.astype(int), np.arange(gain.shape[axis])):
            gain = gain.take(index, axis, mode="clip")
    return constant(gain)


def _broadcast(gain: jax.Array, luminance: jax.Array, *_: jax.Array) -> jax.Array:
    return jnp.broadcast_to(gain, luminance.shape)


def _survey(totals: Any, tile: Tile, gain: Gain, display: Display) -> _Survey:
    pixels = fusion_barrier(coding.packed(tile.pixels))
    luminance = fusion_barrier(coding.luminance(pixels))
    gains = gain(luminance, tile.rows, tile.columns).astype(jnp.float32)
    milliwatts = display.power_model(*coding.planes(pixels))
    weighted = jnp.einsum("yx,yx->y", milliwatts, gains, precision="highest").sum()
    sums = total_of(milliwatts), weighted, total_of(luminance)
    return _Survey(pixels, gains, totals + jnp.stack(sums))


def _informed(
    restoration: Restoration | None, totals: jax.Array, display: Display
) -> Restoration | None:
    return chroma.for_image(restoration, totals[2], totals[0], display) if restoration else None


def _choose(
    aim: jax.Array,
    power: jax.Array,
    count: jax.Array,
    totals: jax.Array,
    probe: Tile,
    gain: Gain,
    restoration: Restoration | None,
    display: Display,
) -> tuple[jax.Array, jax.Array]:
    """Returns the largest factor that the probe expects to fit, and that power."""
    pixels, gains, sampled = _survey(_NOTHING, probe, gain, display)
    weight, allowed = count / gains.size, jax.nn.relu(aim * power * totals[0])
    nominal, unsampled = allowed / (totals[1] + _TINY), totals[1] - weight * sampled[1]

    def expect(level: jax.Array) -> jax.Array:
        factor = nominal * jnp.exp(level)
        mapped = fusion_barrier(emit(pixels, factor * gains, restoration, display))
        return weight * _add_power(0.0, mapped, display) + factor * unsampled

    level, expected = search.bisect(expect, -_RANGE, _RANGE, allowed)
    return jnp.float32(nominal * jnp.exp(level)), expected


def _render(
    tally: jax.Array | None,
    pixels: jax.Array,
    gains: jax.Array,
    goal: tuple[Any, ...],
    restoration: Restoration | None,
    display: Display,
) -> tuple[jax.Array, jax.Array]:
    """Returns a finished tile, and a tally: the factor, and the expected, used and original power.

    The first tile, whose tally is `None` or negative, chooses the factor for all.
    """
    totals = goal[3]
    restoration = _informed(restoration, totals, display)

    def choose() -> jax.Array:
        return jnp.float32([*_choose(*goal, restoration, display), 0, totals[0]])  # type: ignore[call-arg]

    so_far = choose() if tally is None else jax.lax.cond(tally[0] < 0, choose, lambda: tally)
    mapped = fusion_barrier(emit(pixels, so_far[0] * gains, restoration, display))
    used = _add_power(so_far[2], mapped, display)
    return coding.unpacked(mapped), jnp.float32([*so_far[:2], used, so_far[3]])


def _add_power(total: ArrayLike, pixels: jax.Array, display: Display) -> jax.Array:
    return total_of(display.power_model(*coding.planes(pixels))) + total


def _host_loop(unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while unfinished(state):
        state = step(state)
    return state


class _Steps(NamedTuple):
    """The parts of `_fit`: traced as one program, or each a program of its own."""

    survey: Callable[..., _Survey]
    render: Callable[..., Any]
    loop: Callable[..., Any]
    no_tally: np.ndarray | None
    xp: Any


_TRACED = _Steps(_survey, _render, jax.lax.while_loop, None, jnp)
_ON_HOST = _Steps(
    program(_survey, "display"), program(_render, "display"), _host_loop, -np.ones(4, "f"), np
)
_power_of = program(_add_power, "display")
