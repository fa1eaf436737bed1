"""Measures of the artefacts that a perceptual metric can overlook, taken on finished files.

Images are `(height, width, 3)` uint8 sRGB, and light is three float32 planes with white at 1. The
measures have no gradient and count colours, so they are written in NumPy, which also spares a
compilation for each image size.
"""

import numpy as np
from scipy import ndimage

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.color import exact_linear, exact_srgb, weigh

_LIGHT_OF_CODE = exact_linear(np.arange(256) / 255).astype(np.float32)
# CIE X, Y and Z of linear sRGB, each over white's.
_RELATIVE_XYZ = (0.43388, 0.37622, 0.1899), (0.2126, 0.7152, 0.0722), (0.01772, 0.10946, 0.87282)

_FLAT_MARGIN = 4  # Pixels beside an edge, where sharpening is no fault.
_FLAT_LEAST_SHARE = 0.05  # Of the image. A smaller area is no panel.
_LIT_LUMINANCE, _VISIBLE_LUMINANCE = 0.005, 0.02  # Of white. Darker pixels are mostly rounding.
_CRUSHED_SHARE_OF_DIMMING = 0.25
_FINE_SIGMA, _COARSE_SIGMA = 1, 8  # Pixels: the band in which local contrast is taken.
_BLACK_LUMINANCE, _LEAST_CONTRAST = 5e-4, 0.01  # They keep ratios of contrasts finite.
_OBJECT_CHROMA = 25  # In CIELAB. A coloured object has more.
_OBJECT_RADIUS, _OBJECT_LEAST_PIXELS = 6, 200  # Pixels. Text and specks are no objects.
_OBJECT_SIGMA = 10  # Pixels. Chroma is averaged over this, so that shading may change.
_HALO_CELL = 4  # Pixels. Means over such squares have little noise or dither.
_SMOOTH_CODES = 3  # The most that a smooth area's cells differ from their neighbours.
_HALO_REACH = 12  # Cells. A halo fades within about this distance of its edge.
_HALO_PERCENTILE, _HALO_LEAST_PAIRS = 99, 100
_AT_PEAK, _BELOW_PEAK = 0.985, 0.9  # Of an image's brightest channel.


class Reference:
    """An original, with the work that depends on it alone done once, for many mapped images."""

    def __init__(self, original: np.ndarray) -> None:
        self._light = _decoded(original, "original")
        self._luminance = weigh(*self._light)
        self._flat = _flat_area(np.asarray(original))
        self._gradient = _rms_gradient(self._luminance)
        self._lit = np.flatnonzero(self._luminance > _LIT_LUMINANCE)
        self._contrast = _local_contrast(self._luminance).take(self._lit)
        self._lit_xyz = self._xyz(self._light)
        self._colors = _a_b(self._lit_xyz)
        self._objects = _colored_objects(self._as_plane(abs(self._colors)))
        self._below_peak = _shaded_below_peak(self._light.max(0))
        self._cells = _cell_means(self._luminance)
        self._smooth_pairs = [_smooth_pairs(cells) for cells in (self._cells, self._cells.T)]

    def measure(
        self,
        mapped: np.ndarray,
        power_fraction: float,
        *,
        ratio: float | None = None,
        restored: bool = False,
    ) -> dict[str, float]:
        """Compares a tone-mapped image with the original, and with dimming to the same power.

        Args:
          mapped: the image after tone mapping.
          power_fraction: the share of the original's dynamic power that `mapped` really uses.
          ratio: the display's peak over a uniform background. It adds the last four measures, which
            are taken on what is seen, at pixels whose original is brighter than 0.005.
          restored: whether colour was restored, so that `hue` allows white to be added or taken
            away.

        Returns:
          flat: the spread (99th less 1st percentile, in code values) of what was the commonest
            colour other than black, away from its edges; 0 if that is under 5% of the image.
          crush: the share of pixels brighter than 0.02 left under a quarter of uniform dimming's
            luminance; 0 if none is that bright.
          detail: the RMS luminance gradient over uniform dimming's; 1 if that has no gradient.
          hue: the distance (99.9th percentile, in code values) from scaling each pixel of the
            original.
          blown: the share of the image that was shaded and under 0.9 of its peak, and is now at the
            mapped image's peak.
          halo: by what share the gain differs (99th percentile) between places of a smooth area
            that are 48 pixels apart and had the same luminance; 0 if there is no such area.
          harsh: local contrast over the original's (99th percentile).
          garish: CIELAB chroma less the original's (99th percentile), for an eye whose white is
            uniform dimming's plus the background.
          faded: the mean a*b* distance from the original's colours, over uniform dimming's.
          dulled: the chroma of coloured objects over uniform dimming's (5th percentile, averaged
            over 10 pixels); 1 if there are none.
        """
        light, power = _decoded(mapped, "mapped"), float(power_fraction)
        if light.shape != self._light.shape:
            shape = (*self._luminance.shape, 3)
            raise InputError(f"mapped has shape {np.shape(mapped)}, but the original {shape}")
        before, after = self._luminance, weigh(*light)
        crushed = (after < _CRUSHED_SHARE_OF_DIMMING * power * before)[before > _VISIBLE_LUMINANCE]
        flat, dimmed_gradient = 255 * exact_srgb(after[self._flat]), power * self._gradient
        found = {
            "flat": float(np.ptp(np.percentile(flat, (1, 99)))) if flat.size else 0.0,
            "crush": float(crushed.mean()) if crushed.size else 0.0,
            "detail": _rms_gradient(after) / dimmed_gradient if dimmed_gradient else 1.0,
            "hue": _hue_shift(self._light, light, restored),
            "blown": float(np.mean(self._below_peak & _at_peak(light.max(0)))),
            "halo": self._halo(after),
        }
        return found if ratio is None else found | self._as_seen(light, after, power, 1 / ratio)

    def _halo(self, luminance: np.ndarray) -> float:
        # The offset keeps a gain finite where a method has left black.
        gain = np.log((_cell_means(luminance) + _BLACK_LUMINANCE) / self._cells.clip(1e-9))
        both = zip((gain, gain.T), self._smooth_pairs, strict=True)
        steps = np.concatenate([(x[_HALO_REACH:] - x[:-_HALO_REACH])[pairs] for x, pairs in both])
        if steps.size < _HALO_LEAST_PAIRS:
            return 0.0
        return float(np.expm1(np.percentile(abs(steps), _HALO_PERCENTILE)))

    def _as_seen(
        self, light: np.ndarray, luminance: np.ndarray, power: float, background: float
    ) -> dict[str, float]:
        if not self._lit.size:
            return {"harsh": 1.0, "garish": 0.0, "faded": 1.0, "dulled": 1.0}
        contrast = _local_contrast(luminance + float(background)).take(self._lit)
        seen, dimmed = (
            _a_b((xyz + float(background)) / float(power + background or 1))
            for xyz in (self._xyz(light), power * self._lit_xyz)
        )
        # The 0.1 keeps a grey image, which has no colour to lose, at 1.
        ours, dimmings = (abs(each - self._colors).mean() + 0.1 for each in (seen, dimmed))
        return {
            "harsh": float(np.percentile(contrast / self._contrast, 99)),
            "garish": float(np.percentile(abs(seen) - abs(self._colors), 99)),
            "faded": float(ours / dimmings),
            "dulled": self._dulled(abs(seen), abs(dimmed)),
        }

    def _dulled(self, chroma: np.ndarray, dimmed_chroma: np.ndarray) -> float:
        if self._objects.sum() < _OBJECT_LEAST_PIXELS:
            return 1.0
        ours, dimmings = (
            ndimage.gaussian_filter(self._objects * self._as_plane(each), _OBJECT_SIGMA)
            for each in (chroma, dimmed_chroma)
        )
        # At no power, neither has any colour.
        return float(np.percentile(((ours + 1e-6) / (dimmings + 1e-6))[self._objects], 5))

    def _as_plane(self, lit_values: np.ndarray) -> np.ndarray:
        plane = np.zeros_like(self._luminance)
        plane.flat[self._lit] = lit_values
        return plane

    def _xyz(self, light: np.ndarray) -> np.ndarray:
        lit = light.reshape(3, -1).take(self._lit, 1)
        return np.einsum("ij,jn->in", np.array(_RELATIVE_XYZ, np.float32), lit)


def _decoded(image: np.ndarray, name: str) -> np.ndarray:
    image = np.asarray(image)
    if image.dtype != np.uint8 or image.shape[2:] != (3,) or not image.size:
        raise InputError(
            f"{name} must be (height, width, 3) uint8, not {image.shape} {image.dtype}"
        )
    return _LIGHT_OF_CODE.take(np.moveaxis(image, -1, 0))


def _flat_area(image: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(image.astype(np.uint32), -1, 0)
    packed = red << 16 | green << 8 | blue
    colors, counts = np.unique(packed, return_counts=True)
    counts[colors == 0] = 0
    area = (packed == colors[counts.argmax()]) & (packed != 0)
    area = ndimage.binary_erosion(area, iterations=_FLAT_MARGIN)
    return area if area.mean() >= _FLAT_LEAST_SHARE else np.zeros_like(area)


def _cell_means(luminance: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(luminance, _HALO_CELL)[2::_HALO_CELL, 2::_HALO_CELL]


def _smooth_pairs(cells: np.ndarray) -> np.ndarray:
    """Marks cells from which a lit area stays smooth and as bright, down to `_HALO_REACH` below."""
    if len(cells) <= _HALO_REACH or not cells.size:
        return np.zeros_like(cells[_HALO_REACH:], bool)
    codes = 255 * exact_srgb(cells.clip(0))
    is_smooth = ndimage.morphological_gradient(codes, size=3) <= _SMOOTH_CODES
    is_smooth &= cells > _VISIBLE_LUMINANCE
    between = np.lib.stride_tricks.sliding_window_view(is_smooth, _HALO_REACH + 1, axis=0).all(-1)
    return between & (abs(codes[_HALO_REACH:] - codes[:-_HALO_REACH]) <= _SMOOTH_CODES)


def _colored_objects(chroma: np.ndarray) -> np.ndarray:
    return ndimage.binary_opening(chroma > _OBJECT_CHROMA, iterations=_OBJECT_RADIUS)


def _shaded_below_peak(brightest: np.ndarray) -> np.ndarray:
    """Leaves out flat areas, which lose nothing if they are raised to the peak."""
    is_shaded = ndimage.morphological_gradient(brightest, size=5) > 0
    return is_shaded & (brightest < _BELOW_PEAK * brightest.max())


def _at_peak(brightest: np.ndarray) -> np.ndarray:
    return ndimage.binary_opening(brightest > _AT_PEAK * brightest.max())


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
    return 255 * float(np.percentile(np.abs(exact_srgb(allowed.clip(0)) - exact_srgb(after)), 99.9))


def _local_contrast(luminance: np.ndarray) -> np.ndarray:
    """Returns the `(height, width)` local RMS of a band of log luminance."""
    log = np.log(luminance + _BLACK_LUMINANCE)
    fine, coarse = (ndimage.gaussian_filter(log, sigma) for sigma in (_FINE_SIGMA, _COARSE_SIGMA))
    return np.sqrt(ndimage.gaussian_filter((fine - coarse) ** 2, _COARSE_SIGMA)) + _LEAST_CONTRAST


def _a_b(relative_xyz: np.ndarray) -> np.ndarray:
    """Returns CIELAB's a* + i b*, whose magnitude is the chroma."""
    toe = relative_xyz * (841 / 108) + 4 / 29
    x, y, z = np.where(relative_xyz > 216 / 24389, np.cbrt(relative_xyz), toe)
    return 500 * (x - y) + 200j * (y - z)
