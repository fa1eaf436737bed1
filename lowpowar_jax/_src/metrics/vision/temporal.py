"""Filters the last quarter of a second into three sustained channels and a transient one."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import fusion_barrier, linear

History = list[jax.Array]  # For each opponent channel, a ring of `(frames, height, width)`.

_WINDOW_SECONDS = 0.25
_EXPONENTS = np.array([1.3314, 1.1196, 0.947901, 0.1898])[:, None]  # beta_tf, by channel.
_WIDTHS = np.array([5.79336, 14.1255, 6.63661, 0.12314])[:, None]  # sigma_tf.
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


def filters(frames_per_second: float, most_frames: int | None = None) -> np.ndarray:
    """Returns `(frames, 4)` weights, from the newest frame to the oldest.

    A clip's first frame stands for all earlier ones, so a short clip's filters can be short too.
    """
    length = window(frames_per_second)
    warped = np.linspace(0, frames_per_second / 2, length // 2 + 1) ** _EXPONENTS
    warped[3] = (warped[3] - _TRANSIENT_PEAK_HZ ** _EXPONENTS[3]) ** 2
    weights = np.fft.fftshift(np.fft.irfft(np.exp(-warped / _WIDTHS), length), axes=1).T
    return np.add.reduceat(weights, np.arange(length)[:most_frames]).astype(np.float32)


def start(frame: jax.Array, length: int) -> History:
    """Returns the history of having seen nothing but this frame's opponent channels."""
    return [jnp.repeat(frame[:, :, channel], length, axis=0) for channel in range(3)]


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
