"""Contrast sensitivity by luminance and spatial frequency, from the castleCSF table."""

import functools
import importlib.resources
import json

import jax
import jax.numpy as jnp
import numpy as np

_CORRECTION_DB = -0.2797423303127289


def sensitivity(adaptation_nits: jax.Array, cycles_per_degree: float) -> jax.Array:
    """Returns `(3, h, w)` sensitivities for `(h, w)` adapting luminances."""
    log_nits, log_cpd, table = _table()
    # Linear in log frequency, and continued past the table's ends as the reference does.
    target = np.log10(cycles_per_degree)
    low = int(np.clip(np.searchsorted(log_cpd, target) - 1, 0, len(log_cpd) - 2))
    share = (target - log_cpd[low]) / (log_cpd[low + 1] - log_cpd[low])
    curves = table[..., low] + share * (table[..., low + 1] - table[..., low])
    curves = ((curves + _CORRECTION_DB / 20) * np.log(10)).astype(np.float32)

    last = len(log_nits) - 1
    scale = float(last / (log_nits[-1] - log_nits[0]))
    position = jnp.clip((jnp.log10(adaptation_nits) - float(log_nits[0])) * scale, 0, last)
    index = jnp.minimum(position.astype(jnp.int32), last - 1)
    entry = index + (last + 1) * np.arange(3, dtype=np.int32)[:, None, None]
    value, slope = (
        jnp.take(rows.ravel(), entry, mode="clip")
        for rows in (curves, np.diff(curves, append=np.float32(0)))
    )
    return jnp.exp(value + (position - index) * slope)


@functools.cache
def _table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    text = importlib.resources.files(__package__).joinpath("sensitivity.json").read_text()
    table = json.loads(text)
    log_sensitivity = np.array(table["log10_sensitivity"])  # (channel, luminance, frequency)
    return np.log10(table["nits"]), np.log10(table["cycles_per_degree"]), log_sensitivity
