"""Meets the budget with the codes alone, by one factor on all the gains.

Powers here are sums over pixels, in milliwatts.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.sums import total_of
from lowpowar_jax._src.light import chroma, coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.render import patches, search
from lowpowar_jax._src.render.jobs import Fitted, Job, Part, Runner

_LOG_RANGE = math.log(3)  # Of the search, around the factor that would fit without rounding.
# Shares of the budget. Only the probe tells what restored colour saves, and a second attempt would
# cost more than the margin does. A first attempt that uses less than enough is repeated.
COLOR_MARGIN = 2e-3
_ENOUGH, _ENOUGH_MORE_WITH_COLOR = 0.99, 0.005
_CAUTION = 1e-3
_TINY = 1e-12


class _Totals(NamedTuple):
    original_mw: Any
    mapped_mw: Any
    luminance: Any


class _Survey(NamedTuple):
    """A tile's packed pixels and gains, and the totals of all the tiles so far."""

    pixels: jax.Array
    gains: jax.Array
    totals: _Totals


class _Progress(NamedTuple):
    attempt: search.Attempt
    factor: Any
    tiles: list[Any]


_ZERO = np.float32(0)
_NO_TOTALS = _Totals(_ZERO, _ZERO, _ZERO)


def fit(job: Job, display: Display, run: Runner) -> Fitted:
    """Returns the finished tiles, as `image`, and the powers."""
    pixels = job.parts[0].tile.pixels
    if not (isinstance(pixels, jax.Array) and jnp.issubdtype(pixels.dtype, jnp.floating)):
        return _search(job, display, run)[0]
    # The search has no gradient, so the factor takes that of the ratio that it stands for.
    fitted, factor = _search(jax.lax.stop_gradient(job), display, run)
    _, gains, totals = _survey(_NO_TOTALS, job.parts[0], display)
    _, spent = _render(_ZERO, pixels, gains, factor, totals, job.restoration, display)
    ratio = jnp.log(jnp.maximum(job.power * totals.original_mw, _TINY) / (spent + _TINY))
    factor *= 1 + (ratio - jax.lax.stop_gradient(ratio))
    mapped, _ = _render(_ZERO, pixels, gains, factor, totals, job.restoration, display)
    return fitted._replace(image=[mapped])


def _search(job: Job, display: Display, run: Runner) -> tuple[Fitted, Any]:
    """Chooses a factor on the probe, renders in full, and does both again if that missed."""
    totals, surveys = _NO_TOTALS, []
    for part in job.parts:
        surveys.append(run.step(_survey)(totals, part, display))
        totals = surveys[-1].totals
    color = job.restoration.amount if job.restoration else 0.0
    enough = _ENOUGH + _ENOUGH_MORE_WITH_COLOR * color

    def attempt(last: _Progress) -> _Progress:
        factor, expected = run.step(_choose)(
            last.attempt.aim, job._replace(parts=[]), totals, display
        )
        tiles, used = [], _ZERO
        for pixels, gains, _ in surveys:
            tile, used = run.step(_render)(
                used, pixels, gains, factor, totals, job.restoration, display
            )
            tiles.append(tile)
        used, expected, original = map(run.xp.asarray, (used, expected, totals.original_mw))
        budget = search.SAFETY * job.power * original
        verdict = search.judge(last.attempt, used, expected, budget, enough, _CAUTION, run.xp)
        return _Progress(verdict, factor, tiles)

    aim = _ZERO + (search.FIRST_AIM - COLOR_MARGIN * color)
    first = _Progress(search.first(aim), _ZERO, [part.tile.pixels for part in job.parts])
    last = run.while_loop(lambda progress: ~progress.attempt.done, attempt, first)
    used, original = (run.xp.asarray(mw) for mw in (last.attempt.used, totals.original_mw))
    return Fitted(last.tiles, used / job.pixel_count, original / job.pixel_count), last.factor


def _survey(totals: _Totals, part: Part, display: Display) -> _Survey:
    patch = patches.patch_of(part.tile)
    gains = part.gain(patch).astype(jnp.float32)
    milliwatts = display.power_model(*coding.planes(patch.pixels))
    mapped_mw = jnp.einsum("yx,yx->y", milliwatts, gains, precision="highest").sum()
    own = _Totals(total_of(milliwatts), mapped_mw, total_of(patch.luminance))
    return _Survey(patch.pixels, gains, jax.tree.map(jnp.add, totals, own))


def _choose(
    aim: jax.Array, job: Job, totals: _Totals, display: Display
) -> tuple[jax.Array, jax.Array]:
    """Returns the largest factor that the probe expects to fit, and the power that it expects."""
    pixels, gains, sampled = _survey(_NO_TOTALS, job.probe, display)
    weight = job.pixel_count / gains.size
    allowed = jax.nn.relu(aim * job.power * totals.original_mw)
    unrounded_factor = allowed / (totals.mapped_mw + _TINY)
    unsampled_mw = totals.mapped_mw - weight * sampled.mapped_mw

    def expect(log_change: jax.Array) -> jax.Array:
        factor = unrounded_factor * jnp.exp(log_change)
        _, probe_mw = _render(_ZERO, pixels, gains, factor, totals, job.restoration, display)
        return weight * probe_mw + factor * unsampled_mw

    log_change, expected = search.bisect(expect, -_LOG_RANGE, _LOG_RANGE, allowed)
    return jnp.float32(unrounded_factor * jnp.exp(log_change)), expected


def _render(
    used_mw: ArrayLike,
    pixels: jax.Array,
    gains: jax.Array,
    factor: jax.Array,
    totals: _Totals,
    restoration: Restoration | None,
    display: Display,
) -> tuple[jax.Array, jax.Array]:
    """Returns a finished tile, and `used_mw` with its power added."""
    if restoration:
        restoration = chroma.for_image(restoration, totals.luminance, totals.original_mw, display)
    mapped = fusion_barrier(patches.emit(pixels, factor * gains, restoration, display))
    own_mw = total_of(display.power_model(*coding.planes(mapped)))
    return coding.unpacked(mapped), jnp.float32(own_mw + used_mw)
