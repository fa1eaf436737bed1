"""Chooses the power from the ambient light, with the perceived contrast of Kim et al. (2025).

One table holds the perceived contrast of a typical picture, by peak and background luminance. A
call reads the wanted contrast from it, and then the peak that gives that over another background.
"""

import functools
import math
import numbers
import os

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display, pixel_mw
from lowpowar_jax._src.metrics import perceived_contrast

# Close to the brighter of the two references that people matched, which was 8:1.
DEFAULT_REFERENCE_RATIO = 10.0

_STEPS_PER_OCTAVE = 4  # Of the table. Interpolation then moves the power by under 1%.
_DARK_NITS = 2.0**-10  # The lowest peak. It is added to backgrounds, so that 0 has a logarithm.
_PEAK_OCTAVES, _BACKGROUND_OCTAVES = 30, 40  # Above that: to 1e6 and 1e9 cd/m².
# The model is flat where nothing is visible, and falls a little where the display dazzles. This
# slope, in log10 contrast an octave, gives every contrast one peak, even in float32.
_LEAST_SLOPE = 1e-3


@entry.with_default_settings
def auto_power(
    background_nits: ArrayLike,
    display: Display | str | os.PathLike[str],
    reference_ratio: ArrayLike = DEFAULT_REFERENCE_RATIO,
) -> jax.Array:
    """Returns the least power that keeps a picture's perceived contrast over a background.

    The wanted contrast is that of full power over a background of `peak_nits / reference_ratio`.
    The function is pure, and rises with the background.

    Args:
      background_nits: luminances of any shape, in cd/m². A negative one counts as 0. NaN gives
        full power, since a picture that is too bright can still be read.
      display: a `Display`, a preset's name or a JSON file.
      reference_ratio: a higher one asks for more contrast, and so takes more power.

    Returns:
      Shares of full dynamic power, above 0 and at most 1, with the arguments' broadcast shape.

    Example:
        >>> night, office, street = auto_power(jnp.array([0.5, 50, 2000]), "lcos_600")
        >>> print(f"{night:.1%}, {office:.0%}, {street:.0%}")
        0.6%, 12%, 100%
    """
    display = displays.resolve(display)
    if isinstance(reference_ratio, numbers.Real) and not float(reference_ratio) > 0:
        raise InputError(f"reference_ratio must be above 0 (10 is 10:1), not {reference_ratio!r}")
    nits, ratio = (jnp.asarray(x, jnp.float32) for x in (background_nits, reference_ratio))
    return _auto_power(nits, ratio, display)


@jax.jit
def _auto_power(nits: jax.Array, ratio: jax.Array, display: Display) -> jax.Array:
    reference_nits = display.peak_nits / ratio
    needs_all = ~(nits < reference_nits)  # Also where either is NaN.
    # Values that are not used must still be finite, or their gradients would be NaN.
    nits = jnp.where(needs_all, 0, nits)
    share = jnp.vectorize(_matching_share)(nits, reference_nits, display.peak_nits)
    # For a linear power model, the share of the power is the share of the light.
    power = _white_mw(share, display) / _white_mw(jnp.ones((), share.dtype), display)
    return jnp.where(needs_all, 1, jnp.minimum(power, 1))


def _white_mw(share: jax.Array, display: Display) -> jax.Array:
    return pixel_mw(display, [share] * 3)


def _matching_share(nits: jax.Array, reference_nits: jax.Array, peak_nits: jax.Array) -> jax.Array:
    """Returns the share of the peak that looks over `nits` as the peak does over the reference."""
    octaves = _octaves(_PEAK_OCTAVES)
    peak_octave = jnp.log2(peak_nits / _DARK_NITS)
    wanted = jnp.interp(peak_octave, octaves, _contrast_by_peak(reference_nits))
    return jnp.exp2(jnp.interp(wanted, _contrast_by_peak(nits), octaves) - peak_octave)


def _contrast_by_peak(background_nits: jax.Array) -> jax.Array:
    """Interpolates the table's rows."""
    table = jnp.asarray(_table())
    octave = jnp.log1p(jnp.maximum(background_nits, 0) / _DARK_NITS) / math.log(2)
    position = jnp.minimum(octave * _STEPS_PER_OCTAVE, len(table) - 1)
    row = jnp.minimum(position.astype(jnp.int32), len(table) - 2)
    return table[row] + (position - row) * (table[row + 1] - table[row])


def _octaves(count: int) -> np.ndarray:
    return np.arange(count * _STEPS_PER_OCTAVE + 1, dtype=np.float32) / _STEPS_PER_OCTAVE


@functools.cache
def _table() -> np.ndarray:
    """Returns `(backgrounds, peaks)` contrasts, which fall with the one and rise with the other."""
    backgrounds, peaks = _octaves(_BACKGROUND_OCTAVES)[:, None], _octaves(_PEAK_OCTAVES)
    contrast = perceived_contrast.of_typical_picture(
        _DARK_NITS * 2**peaks, _DARK_NITS * (2**backgrounds - 1)
    )
    contrast = np.minimum.accumulate(np.maximum.accumulate(contrast, axis=1), axis=0)
    return (contrast + _LEAST_SLOPE * (peaks - backgrounds)).astype(np.float32)
