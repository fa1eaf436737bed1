"""Measures of the artefacts that a perceptual metric can overlook, taken on finished files.

Images are `(height, width, 3)` uint8 sRGB. The measures have no gradient and count colours, so they
are written in NumPy, which also spares a compilation for each image size.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import REC709, exact_linear, exact_srgb

_LIGHT_OF_CODE = exact_linear(np.arange(256) / 255)

_FLAT_MARGIN = 4  # Pixels beside an edge, where sharpening is no fault.
_FLAT_LEAST_SHARE = 0.05
_VISIBLE_LUMINANCE = 0.02
_CRUSHED_SHARE_OF_DIMMING = 0.25


def measure(original: np.ndarray, mapped: np.ndarray, power_fraction: float) -> dict[str, float]:
    """Compares a tone-mapped image with its original, and with uniform dimming to the same power.

    Args:
      original: the image before tone mapping.
      mapped: the image after it.
      power_fraction: the share of the original's dynamic power that `mapped` really uses.

    Returns:
      flat: the spread (99th less 1st percentile, in code values) of what was the commonest colour
        other than black, away from its edges; 0 if that is under 5% of the image.
      crush: the share of pixels brighter than 0.02 left under a quarter of uniform dimming's
        luminance; 0 if none is that bright.
      detail: the RMS luminance gradient over uniform dimming's; 1 if that has no gradient.
      hue: the distance (99.9th percentile, in code values) from scaling each pixel of the original.
    """
    original, mapped = np.asarray(original), np.asarray(mapped)
    for name, image in ("original", original), ("mapped", mapped):
        if image.dtype != np.uint8 or image.shape[2:] != (3,) or not image.size:
            raise InputError(
                f"{name} must be (height, width, 3) uint8, not {image.shape} {image.dtype}"
            )
    if original.shape != mapped.shape:
        raise InputError(f"mapped has shape {mapped.shape}, but the original {original.shape}")

    original_rgb, mapped_rgb = _LIGHT_OF_CODE[original], _LIGHT_OF_CODE[mapped]
    before, after = original_rgb @ REC709, mapped_rgb @ REC709
    dimmed = float(power_fraction) * before
    crushed = (after < _CRUSHED_SHARE_OF_DIMMING * dimmed)[before > _VISIBLE_LUMINANCE]
    dimmed_gradient = _rms_gradient(dimmed)
    return {
        "flat": _spread(after[_flat_area(original)]),
        "crush": float(crushed.mean()) if crushed.size else 0.0,
        "detail": _rms_gradient(after) / dimmed_gradient if dimmed_gradient else 1.0,
        "hue": _distance_from_scaling(original_rgb, mapped_rgb, mapped),
    }


def _flat_area(image: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(image.astype(np.uint32), -1, 0)
    packed = red << 16 | green << 8 | blue
    colors, counts = np.unique(packed, return_counts=True)
    counts[colors == 0] = 0
    area = (packed == colors[counts.argmax()]) & (packed != 0)
    for _ in range(_FLAT_MARGIN):
        windows = sliding_window_view(np.pad(area, 1), (3, 3))
        area = area & windows[..., 0, 1] & windows[..., 2, 1]
        area &= windows[..., 1, 0] & windows[..., 1, 2]
    return area if area.mean() >= _FLAT_LEAST_SHARE else np.zeros_like(area)


def _spread(luminance: np.ndarray) -> float:
    if not luminance.size:
        return 0.0
    return float(np.ptp(np.percentile(255 * exact_srgb(luminance), (1, 99))))


def _rms_gradient(luminance: np.ndarray) -> float:
    steps = luminance[1:] - luminance[:-1], luminance[:, 1:] - luminance[:, :-1]
    return float(np.sqrt(sum(np.square(step).mean() for step in steps if step.size)))


def _distance_from_scaling(
    original_rgb: np.ndarray, mapped_rgb: np.ndarray, mapped: np.ndarray
) -> float:
    # The strongest channel gives the scale with the least rounding error.
    before, after = (np.maximum.reduce(np.moveaxis(x, -1, 0)) for x in (original_rgb, mapped_rgb))
    scale = np.divide(after, before, out=np.zeros_like(after), where=before > 0)
    distance = np.abs(255 * exact_srgb(scale[..., None] * original_rgb) - mapped)
    return float(np.percentile(distance, 99.9))
