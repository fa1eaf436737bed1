"""Double-precision formulas that share no code with the package."""

import numpy as np

MILLIWATTS = np.array([231.5384684, 245.6795914, 530.7596369])
REC709 = np.array([0.2126729, 0.7151522, 0.0721750])


def light(image):
    image = np.asarray(image)
    v = image.astype(float) / (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1)
    return np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)


def srgb(linear):
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def milliwatts(image):
    return light(image).mean((0, 1)) @ MILLIWATTS


def share(mapped, original):
    return milliwatts(mapped) / milliwatts(original)


def bilateral(image, sigma_space, sigma_range):
    y, x = np.indices(image.shape)
    smooth = np.empty(image.shape)
    for row, column in np.ndindex(image.shape):
        space = ((y - row) ** 2 + (x - column) ** 2) / sigma_space**2
        weights = np.exp(-0.5 * (space + ((image - image[row, column]) / sigma_range) ** 2))
        smooth[row, column] = (weights * image).sum() / weights.sum()
    return smooth


def chroma(linear):
    """CIELAB's, for light whose white is 1."""
    to_xyz = np.array([[0.4124, 0.3576, 0.1805], REC709, [0.0193, 0.1192, 0.9505]])
    t = linear @ to_xyz.T / to_xyz.sum(1)
    f = np.where(t > (6 / 29) ** 3, np.cbrt(t), t / 3 * (29 / 6) ** 2 + 4 / 29)
    return np.hypot(500 * (f[..., 0] - f[..., 1]), 200 * (f[..., 1] - f[..., 2]))
