"""Synthetic scenes to put behind the display: the three kinds that the paper takes from AR-DAVID.

They follow the usual definitions and are not that data set's files. Each is `(height, width, 3)`
float32 linear RGB, grey, with mean luminance 1: multiply it by the background's cd/m².
"""

import types

import numpy as np

_LEAVES_PER_ROUND = 256


def flat(height: int, width: int, *, seed: int = 0) -> np.ndarray:
    """Returns a uniform field, whatever the seed."""
    return _grey(np.ones((height, width)))


def pink_noise(height: int, width: int, *, seed: int = 0) -> np.ndarray:
    """Returns noise whose amplitude falls as 1/frequency, with an RMS contrast of about 1/3."""
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    frequency[0, 0] = np.inf
    white = np.random.default_rng(seed).standard_normal((height, width))
    noise = np.fft.irfft2(np.fft.rfft2(white) / frequency, (height, width))
    # Light cannot be negative; three standard deviations leave about 0.1% to clip.
    return _grey(np.maximum(1 + noise / (3 * noise.std() or 1), 0))


def dead_leaves(height: int, width: int, *, seed: int = 0) -> np.ndarray:
    """Returns overlapping discs of random grey.

    Radii run from 1/100 to 1/4 of the longer side, with the density 1/radius³ that makes the
    picture look alike at every scale (Lee, Mumford and Huang 2001).
    """
    rng = np.random.default_rng(seed)
    smallest = max(height / 100, width / 100, 1)
    largest = 25 * smallest
    picture = np.zeros((height, width))
    # Each leaf goes under the earlier ones, so we can stop once no ground shows.
    while not picture.all():
        radii = rng.uniform(largest**-2, smallest**-2, _LEAVES_PER_ROUND) ** -0.5
        # Centres also fall outside, or the borders would have fewer large leaves.
        centres = rng.uniform(-largest, np.add((height, width), largest), (_LEAVES_PER_ROUND, 2))
        greys = rng.uniform(0.05, 1, _LEAVES_PER_ROUND)
        for (y, x), radius, grey in zip(centres, radii, greys, strict=True):
            rows, columns = _span(y, radius, height), _span(x, radius, width)
            window = picture[rows, columns]
            if not window.all():
                ys, xs = np.ogrid[rows, columns]
                window[(np.hypot(ys - y, xs - x) <= radius) & (window == 0)] = grey
    return _grey(picture)


GENERATORS = types.MappingProxyType(
    {"dead_leaves": dead_leaves, "pink_noise": pink_noise, "flat": flat}
)


def _span(centre: float, radius: float, size: int) -> slice:
    return slice(*(min(max(int(edge), 0), size) for edge in (centre - radius, centre + radius + 1)))


def _grey(luminance: np.ndarray) -> np.ndarray:
    return np.dstack([luminance / luminance.mean()] * 3).astype(np.float32)
