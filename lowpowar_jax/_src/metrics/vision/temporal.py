"""Filters the last quarter of a second into three sustained channels and a transient one."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier, linear
from lowpowar_jax._src.metrics.vision.calibration import Calibration

History = list[jax.Array]  # For each opponent channel, a ring of `(frames, height, width)`.

_WINDOW_SECONDS = 0.25
_TRANSIENT_PEAK_HZ = 5.0
_HIGHEST_RATE = 1e6  # Frames a second. It bounds the filters' memory.


def window(frames_per_second: float) -> int:
    """Returns the number of frames that the filters span, which is odd."""
    if not 0 < frames_per_second <= _HIGHEST_RATE:
        raise InputError(
            f"frames_per_second must be above 0 and at most {_HIGHEST_RATE:,.0f}, "
            f"not {frames_per_second}"
        )
    return 2 * math.ceil(_WINDOW_SECONDS * frames_per_second / 2) + 1


def filters(frames_per_second: float, constants: Calibration, frames: int | None) -> np.ndarray:
    """Returns `(frames, 4)` weights, from the newest frame to the oldest.

    What comes before a clip is made of its own `frames`, so a short clip's filters can be short.
    """
    length = window(frames_per_second)
    exponents, widths = np.array([constants.beta_tf, constants.sigma_tf])[..., None]
    warped = np.linspace(0, frames_per_second / 2, length // 2 + 1) ** exponents
    warped[3] = (warped[3] - _TRANSIENT_PEAK_HZ ** exponents[3]) ** 2
    weights = np.fft.fftshift(np.fft.irfft(np.exp(-warped / widths), length), axes=1).T
    ages, last = np.arange(length), (frames or length) - 1
    ages = ages % max(2 * last, 1) if _mirrors(constants) else ages.clip(0, last)
    return np.stack([np.bincount(ages, channel) for channel in weights.T], 1).astype(np.float32)


def opening(length: int, constants: Calibration) -> int:
    """Returns how many of a clip's first frames `start` needs."""
    return length if _mirrors(constants) else 1


def start(frames: jax.Array, length: int) -> History:
    """Returns the history before a clip: its `opening` in opponent channels, mirrored."""
    before = [(length, 0), (0, 0), (0, 0)]
    mode = "reflect" if len(frames) > 1 else "edge"
    return [jnp.pad(frames[:, :, channel], before, mode)[:length] for channel in range(3)]


def _mirrors(constants: Calibration) -> bool:
    return constants.temporal_padding == "symmetric"


def advance(
    history: History, frame: jax.Array, index: jax.Array, weights: jax.Array
) -> tuple[History, jax.Array]:
    """Writes a frame over the oldest one, and returns the history and its four channels."""
    slot = index % len(weights)
    history = [
        fusion_barrier(jax.lax.dynamic_update_slice_in_dim(ring, frame[:, :, channel], slot, 0))
        for channel, ring in enumerate(history)
    ]
    by_slot = jnp.roll(weights[::-1], slot + 1, axis=0).T
    channels = [
        jnp.tensordot(taps, ring, 1, precision="highest")
        for taps, ring in zip(by_slot, [*history, history[0]], strict=True)
    ]
    return history, linear(fusion_barrier, fusion_barrier)(jnp.stack(channels, axis=1)[None])
