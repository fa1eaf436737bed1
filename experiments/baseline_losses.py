"""The training losses of the two learnt baselines.

Images are `(batch, height, width, 3)` sRGB in [0, 1], and powers `(batch,)`. Each loss returns its
total and its terms before weighting.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.baselines import eai, gains, mlpea
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display

# The blocks of VGG-16, each a list of 3x3 layers with a `kernel` and a `bias`.
Vgg = list[list[dict[str, Any]]]
Terms = dict[str, jax.Array]

_EAI_WEIGHTS = {"absolute": 1.0, "features": 0.5, "power": 10.0, "variation": 3.0}
_MLPEA_WEIGHTS = {"features": 0.5, "structure": 5.0, "power": 50.0}
_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)


def eai_loss(
    parameters: Any, vgg: Vgg, srgb: jax.Array, power: jax.Array
) -> tuple[jax.Array, Terms]:
    light = color.srgb_to_linear(srgb)
    luma = gains.luma(light)
    dimming = eai.dimming_map(parameters, luma, power, eai.summarize(luma))
    gain = gains.between_lumas(luma, luma - dimming)
    mapped = color.linear_to_srgb(gain[..., None] * light)
    terms = {
        "absolute": dimming.mean(),
        # Two blocks at half size, or VGG would cost many times more than the network itself.
        "features": feature_distance(vgg[:2], _halve(mapped), _halve(srgb)),
        "power": _power_error(light, gain, power, unit=power),
        "variation": sum(jnp.abs(jnp.diff(dimming, axis=axis)).mean() for axis in (1, 2)),
    }
    return weigh(terms, _EAI_WEIGHTS)


def mlpea_loss(
    parameters: Any, vgg: Vgg, srgb: jax.Array, power: jax.Array
) -> tuple[jax.Array, Terms]:
    light = color.srgb_to_linear(srgb)
    luma = gains.luma(light)
    gain = gains.between_lumas(luma, luma * mlpea.factor(parameters, srgb))
    mapped = color.linear_to_srgb(gain[..., None] * light)
    terms = {
        "features": feature_distance(vgg, mapped, srgb),
        "structure": 1 - ssim(mapped, srgb),
        "power": _power_error(light, gain, power, unit=1.0),
    }
    return weigh(terms, _MLPEA_WEIGHTS)


def feature_distance(vgg: Vgg, test: jax.Array, reference: jax.Array) -> jax.Array:
    """Returns the mean absolute difference of each block's last features, averaged over blocks."""

    def features(srgb: jax.Array) -> list[jax.Array]:
        x, found = (srgb - _IMAGENET_MEAN) / _IMAGENET_DEVIATION, []
        for block in vgg:
            for layer in block:
                x = jax.nn.relu(_convolve(x, layer["kernel"]) + layer["bias"])
            found.append(x)
            x = _blocks(x).max((2, 4))
        return found

    pairs = zip(features(test), features(reference), strict=True)
    return jnp.stack([jnp.abs(a - b).mean() for a, b in pairs]).mean()


def ssim(test: jax.Array, reference: jax.Array) -> jax.Array:
    """Returns the mean SSIM (Wang et al. 2004) over the 11x11 Gaussian windows that fit."""
    taps = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)

    def window(side: int) -> np.ndarray:
        return np.average([np.eye(side - 10, side, k) for k in range(11)], 0, taps)

    def mean(x: jax.Array) -> jax.Array:
        return jnp.einsum("iy,nyxc,jx->nijc", down, x, across, precision="highest")

    down, across = map(window, test.shape[1:3])
    a, b = mean(test), mean(reference)
    variances = mean(test**2 + reference**2) - a**2 - b**2
    covariance = mean(test * reference) - a * b
    brightness = (2 * a * b + 0.01**2) / (a**2 + b**2 + 0.01**2)
    return jnp.mean(brightness * (2 * covariance + 0.03**2) / (variances + 0.03**2))


def _power_error(
    light: jax.Array, gain: jax.Array, power: jax.Array, unit: jax.Array | float
) -> jax.Array:
    lit = light.max((1, 2, 3)) > 0
    return jnp.mean(lit * ((gains.power_fraction(light, gain, Display()) - power) / unit) ** 2)


def weigh(terms: dict[str, Any], weights: dict[str, float]) -> tuple[jax.Array, Terms]:
    return jnp.stack([weights[name] * term for name, term in terms.items()]).sum(), terms


def _convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
    layout = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=layout)


def _halve(x: jax.Array) -> jax.Array:
    return _blocks(x).mean((2, 4))


def _blocks(x: jax.Array) -> jax.Array:
    batch, height, width, channels = x.shape
    return x.reshape(batch, height // 2, 2, width // 2, 2, channels)
