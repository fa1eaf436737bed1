"""Measures of the artefacts that a perceptual metric can overlook, taken on finished files.

Images are `(height, width, 3)` uint8 sRGB, and light is three float32 planes with white at 1. The
measures have no gradient and count colours, so they are written in NumPy, which also spares a
compilation for each image size.
"""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import REC709, exact_linear

_LIGHT_OF_CODE = exact_linear(np.arange(256) / 255).astype(np.float32)
# CIE X, Y and Z of linear sRGB, each over white's.
_RELATIVE_XYZ = (0.43388, 0.37622, 0.1899), (0.2126, 0.7152, 0.0722), (0.01772, 0.10946, 0.87282)

_FLAT_MARGIN = 4  # Pixels beside an edge, where sharpening is no fault.
_FLAT_LEAST_SHARE = 0.05
_LIT_LUMINANCE, _VISIBLE_LUMINANCE = 0.005, 0.02
_CRUSHED_SHARE_OF_DIMMING = 0.25
_BLUR_REACH = 32
_UNPADDED = (slice(_BLUR_REACH, -_BLUR_REACH),) * 2


def measure(
    original: np.ndarray,
    mapped: np.ndarray,
    power_fraction: float,
    *,
    ratio: float | None = None,
    restored: bool = False,
) -> dict[str, float]:
    """Compares a tone-mapped image with its original, and with uniform dimming to the same power.

    Args:
      original: the image before tone mapping.
      mapped: the image after it.
      power_fraction: the share of the original's dynamic power that `mapped` really uses.
      ratio: the display's peak over a uniform background. It adds the last three measures, which
        are taken on what is seen, at pixels whose original is brighter than 0.005.
      restored: whether colour was restored, so that `hue` allows white to be added or taken away.

    Returns:
      flat: the spread (99th less 1st percentile, in code values) of what was the commonest colour
        other than black, away from its edges; 0 if that is under 5% of the image.
      crush: the share of pixels brighter than 0.02 left under a quarter of uniform dimming's
        luminance; 0 if none is that bright.
      detail: the RMS luminance gradient over uniform dimming's; 1 if that has no gradient.
      hue: the distance (99.9th percentile, in code values) from scaling each pixel of the original.
      harsh: local contrast over the original's (99th percentile).
      garish: CIELAB chroma less the original's (99th percentile), for an eye whose white is uniform
        dimming's plus the background.
      faded: the mean a*b* distance from the original's colours, over uniform dimming's.
    """
    return Reference(original).measure(mapped, power_fraction, ratio=ratio, restored=restored)


class Reference:
    """An original, with its share of the work done once for many mapped images."""

    def __init__(self, original: np.ndarray) -> None:
        self._light = _decoded(original, "original")
        self._luminance = _weighed(self._light, REC709)
        self._flat = _flat_area(np.asarray(original))
        self._gradient = _rms_gradient(self._luminance)
        self._lit = np.flatnonzero(self._luminance > _LIT_LUMINANCE)
        self._contrast = _local_contrast(self._luminance).take(self._lit)
        self._lit_xyz = self._xyz(self._light)
        self._colors = _opponents(self._lit_xyz)

    def measure(
        self,
        mapped: np.ndarray,
        power_fraction: float,
        *,
        ratio: float | None = None,
        restored: bool = False,
    ) -> dict[str, float]:
        light, power = _decoded(mapped, "mapped"), float(power_fraction)
        if light.shape != self._light.shape:
            shape = (*self._luminance.shape, 3)
            raise InputError(f"mapped has shape {np.shape(mapped)}, but the original {shape}")
        before, after = self._luminance, _weighed(light, REC709)
        crushed = (after < _CRUSHED_SHARE_OF_DIMMING * power * before)[before > _VISIBLE_LUMINANCE]
        flat, dimmed_gradient = _codes(after[self._flat]), power * self._gradient
        found = {
            "flat": float(np.ptp(np.percentile(flat, (1, 99)))) if flat.size else 0.0,
            "crush": float(crushed.mean()) if crushed.size else 0.0,
            "detail": _rms_gradient(after) / dimmed_gradient if dimmed_gradient else 1.0,
            "hue": _hue_shift(self._light, light, restored),
        }
        return found if ratio is None else found | self._as_seen(light, after, power, 1 / ratio)

    def _as_seen(
        self, light: np.ndarray, luminance: np.ndarray, power: float, background: float
    ) -> dict[str, float]:
        if not self._lit.size:
            return {"harsh": 1.0, "garish": 0.0, "faded": 1.0}
        contrast = _local_contrast(luminance + float(background)).take(self._lit)
        seen, dimmed = (
            _opponents((xyz + float(background)) / float(power + background or 1))
            for xyz in (self._xyz(light), power * self._lit_xyz)
        )
        # The 0.1 keeps a grey image, which has no colour to lose, at 1.
        ours, dimmings = (_length(each - self._colors).mean() + 0.1 for each in (seen, dimmed))
        return {
            "harsh": float(np.percentile(contrast / self._contrast, 99)),
            "garish": float(np.percentile(_length(seen) - _length(self._colors), 99)),
            "faded": float(ours / dimmings),
        }

    def _xyz(self, light: np.ndarray) -> np.ndarray:
        lit = light.reshape(3, -1).take(self._lit, 1)
        return np.stack([_weighed(lit, row) for row in _RELATIVE_XYZ])


def _decoded(image: np.ndarray, name: str) -> np.ndarray:
    image = np.asarray(image)
    if image.dtype != np.uint8 or image.shape[2:] != (3,) or not image.size:
        raise InputError(
            f"{name} must be (height, width, 3) uint8, not {image.shape} {image.dtype}"
        )
    return _LIGHT_OF_CODE.take(np.moveaxis(image, -1, 0))


def _weighed(planes: np.ndarray, weights: tuple[float, float, float]) -> np.ndarray:
    return weights[0] * planes[0] + weights[1] * planes[1] + weights[2] * planes[2]


def _codes(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 255 * 12.92 * light, 269.025 * _root(light, 2.4) - 14.025)


def _root(values: np.ndarray, degree: float) -> np.ndarray:
    # NumPy vectorises exp and log on more CPUs than it does pow and cbrt.
    return np.exp(np.log(np.maximum(values, 1e-3)) / degree)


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


def _rms_gradient(luminance: np.ndarray) -> float:
    steps = luminance[1:] - luminance[:-1], luminance[:, 1:] - luminance[:, :-1]
    return float(np.sqrt(sum(np.square(step).mean() for step in steps if step.size)))


def _hue_shift(before: np.ndarray, after: np.ndarray, restored: bool) -> float:
    # The extreme channels give the scale, and the white, with the least rounding error.
    high, top = before.max(0), after.max(0)
    low, bottom = (before.min(0), after.min(0)) if restored else (0, 0)
    if not restored:
        top = np.where(high > 0, top, 0)  # No scale lights a black pixel.
    allowed = top - (high - before) * ((top - bottom) / np.maximum(high - low, 1e-9))
    return float(np.percentile(np.abs(_codes(allowed) - _codes(after)), 99.9))


def _local_contrast(luminance: np.ndarray) -> np.ndarray:
    """Returns the local RMS of log luminance between 1 and 8 pixels, with a floor of 1%."""
    # By FFT, as matrix products would set BLAS's threads spinning against XLA's.
    # In doubles, as the root magnifies rounding errors in flat areas.
    log = np.pad(np.log(luminance + 5e-4, dtype=float), _BLUR_REACH, "symmetric")
    fine, coarse = (_gaussian_spectrum(log.shape, sigma) for sigma in (1, 8))
    band = np.fft.irfft2(np.fft.rfft2(log) * (fine - coarse), log.shape)[_UNPADDED]
    energy = np.pad(band**2, _BLUR_REACH, "symmetric")
    return np.sqrt(abs(np.fft.irfft2(np.fft.rfft2(energy) * coarse, log.shape)[_UNPADDED])) + 0.01


@functools.lru_cache(4)
def _gaussian_spectrum(shape: tuple[int, int], sigma: int) -> np.ndarray:
    """Is of a kernel that ends at four sigmas."""
    lines = []
    for side in shape:
        distance = np.minimum(np.arange(side), side - np.arange(side))
        taps = np.exp(-0.5 * (distance / sigma) ** 2) * (distance <= 4 * sigma)
        lines.append(np.fft.fft(taps / taps.sum()).real)
    return np.outer(lines[0], lines[1][: shape[1] // 2 + 1])


def _opponents(relative_xyz: np.ndarray) -> np.ndarray:
    """Returns CIELAB's a* and b*."""
    toe = relative_xyz * (841 / 108) + 4 / 29
    x, y, z = np.where(relative_xyz > 216 / 24389, _root(relative_xyz, 3), toe)
    return np.stack([500 * (x - y), 200 * (y - z)])


def _length(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)
