"""Contrast sensitivity by luminance and spatial frequency, from the castleCSF table."""

import functools
import importlib.resources
import json
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.filters.interpolation import look_up
from lowpowar_jax._src.metrics.vision.calibration import DEFAULT, Calibration, load


def sensitivity(adaptation_nits: jax.Array, cycles_per_degree: float) -> jax.Array:
    """Returns the three sustained channels' `(3, h, w)` sensitivities for `(h, w)` luminances."""
    curves = _curves(cycles_per_degree, load(DEFAULT))
    return _along_luminance(curves[:3, None, None], adaptation_nits)


def achromatic(adaptation_nits: np.ndarray, cycles_per_degree: float) -> np.ndarray:
    """Returns the first channel of `sensitivity` in NumPy, for tables that are made once."""
    curves = _curves(cycles_per_degree, load(DEFAULT))
    return np.exp(np.interp(np.log10(adaptation_nits), _table()[0], curves[0]))


def of_bands(
    adaptation_nits: jax.Array, frequencies: Sequence[float], channels: int, constants: Calibration
) -> jax.Array:
    """Returns `(bands, h, channels, w)` sensitivities for `(bands, h, 1, w)` luminances."""
    curves = np.array([_curves(frequency, constants)[:channels] for frequency in frequencies])
    return _along_luminance(curves[:, None, :, None], adaptation_nits)


def _curves(cycles_per_degree: float, constants: Calibration) -> np.ndarray:
    """Returns the natural logarithm of sensitivity, by channel and luminance."""
    _, log_cpd, table = _table()
    # Linear in log frequency, and continued past the table's ends as the reference does.
    target = np.log10(cycles_per_degree)
    low = int(np.clip(np.searchsorted(log_cpd, target) - 1, 0, len(log_cpd) - 2))
    share = (target - log_cpd[low]) / (log_cpd[low + 1] - log_cpd[low])
    curves = table[..., low] + share * (table[..., low + 1] - table[..., low])
    return ((curves + constants.sensitivity_correction / 20) * np.log(10)).astype(np.float32)


def _along_luminance(curves: np.ndarray, nits: jax.Array) -> jax.Array:
    """Interpolates the last axis of `curves`. The others broadcast against `nits`."""
    log_nits, last = _table()[0], curves.shape[-1] - 1
    scale = float(last / (log_nits[-1] - log_nits[0]))
    position = jnp.clip((jnp.log10(nits) - float(log_nits[0])) * scale, 0, last)
    slopes = np.diff(curves, append=curves[..., -1:])

    def by_index(position: jax.Array) -> jax.Array:
        index = jnp.clip(position.astype(jnp.int32), 0, last)
        entry = index + np.arange(curves.size, dtype=np.int32).reshape(curves.shape)[..., 0]
        value, slope = (look_up(rows.ravel(), entry) for rows in (curves, slopes))
        return value + (position - index.astype(position.dtype)) * slope

    def by_ramps(position: jax.Array) -> jax.Array:
        def add(total: jax.Array, ramp: Sequence[ArrayLike]) -> tuple[jax.Array, None]:
            return total + jnp.clip(position - ramp[0], 0, 1) * ramp[1], None

        ramps = np.arange(last + 1, dtype=np.float32), np.moveaxis(slopes, -1, 0)
        return jax.lax.scan(add, curves[..., 0] + 0 * position, ramps, unroll=True)[0]

    # Accelerators add 32 ramps faster than they gather.
    return jnp.exp(jax.lax.platform_dependent(position, cpu=by_index, default=by_ramps))


@functools.cache
def _table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    text = importlib.resources.files(__package__).joinpath("sensitivity.json").read_text()
    table = json.loads(text)
    log_sensitivity = np.array(table["log10_sensitivity"])  # (channel, luminance, frequency)
    return np.log10(table["nits"]), np.log10(table["cycles_per_degree"]), log_sensitivity
