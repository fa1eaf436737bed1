"""ML-PEA's U-Net (Chen et al. 2026): one network for one target.

It predicts a factor on encoded values. Images are `(batch, height, width, 3)` sRGB in [0, 1].
"""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.baselines import gains
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.linen import Parameters, nn

WIDTH = 64
_HALVINGS = 4
MULTIPLE = 2**_HALVINGS
# The receptive field's radius of 107, rounded up to keep the pooling of tiles aligned.
REACH = 7 * MULTIPLE


class UNet(nn.Module):
    """`width` channels at full size, doubled at each of four halvings."""

    width: int

    @nn.compact
    def __call__(self, srgb: jax.Array) -> jax.Array:
        def convolve_twice(x: jax.Array, level: int) -> jax.Array:
            for _ in range(2):
                layer = nn.Conv(
                    self.width << level, (3, 3), kernel_init=nn.initializers.he_normal()
                )
                x = nn.relu(layer(x))
            return x

        x, skips = srgb, []
        for level in range(_HALVINGS):
            skips.append(convolve_twice(x, level))
            x = nn.max_pool(skips[-1], (2, 2), (2, 2))
        x = convolve_twice(x, _HALVINGS)
        for level in reversed(range(_HALVINGS)):
            x = nn.ConvTranspose(self.width << level, (2, 2), (2, 2))(x)
            x = convolve_twice(jnp.concatenate([skips[level], x], -1), level)
        return jnp.tanh(nn.Dense(1)(x))[..., 0]


def initialize(key: jax.Array, width: int = WIDTH) -> Parameters:
    return UNet(width).init(key, jnp.zeros((1, MULTIPLE, MULTIPLE, 3)))


def factor(parameters: Parameters, srgb: jax.Array) -> jax.Array:
    """Returns `(batch, height, width)` factors from 0 to 1, for images of any size."""
    _, height, width, _ = srgb.shape
    padding = [(0, 0), (0, -height % MULTIPLE), (0, -width % MULTIPLE), (0, 0)]
    network = UNet(len(parameters["params"]["Conv_0"]["bias"]))
    output = jnp.asarray(network.apply(parameters, jnp.pad(srgb, padding, "symmetric")))
    return (output[:, :height, :width] + 1) / 2


@jax.jit
def gain(parameters: Parameters, pixels: jax.Array) -> jax.Array:
    """Returns the factor on the linear RGB of one image's stored pixels."""
    luma = gains.luma(coding.decode(pixels))
    srgb = pixels.astype(jnp.float32) / coding.white_code(pixels.dtype)
    return gains.between_lumas(luma, luma * factor(parameters, srgb[None])[0])
