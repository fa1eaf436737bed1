"""An EAI-style network (after Le Meur, Demarty and Blondé 2023): one small CNN for every target.

It predicts a dimming map that is subtracted from luma. Planes are `(batch, height, width)`, and
powers `(batch,)`.
"""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.baselines import gains
from lowpowar_jax._src.light import color
from lowpowar_jax._src.linen import Parameters, nn

_DILATIONS = (1, 2, 4)
# Two layers of stem, the widest branch and the head.
REACH = 2 + max(_DILATIONS) + 1


class Network(nn.Module):
    """A stem, a dilated pyramid, attention over channels and then over space, and a head."""

    def setup(self) -> None:
        self.first = nn.Conv(8, (3, 3), padding="VALID")
        self.second = nn.Conv(12, (3, 3), padding="VALID")
        self.branches = [
            nn.Conv(8, (3, 3), kernel_dilation=step, padding="VALID") for step in _DILATIONS
        ]
        self.squeeze, self.excite = nn.Dense(24), nn.Dense(8 * len(_DILATIONS))
        self.where = nn.Dense(1)
        self.head = nn.Conv(4, (3, 3), padding="VALID")
        self.last = nn.Dense(1, kernel_init=nn.initializers.zeros)

    def __call__(self, luma: jax.Array, power: jax.Array, summary: jax.Array) -> jax.Array:
        """Returns the dimming map, from 0 to `luma`."""
        power = power[:, None, None, None]
        padded = jnp.pad(luma, [(0, 0), (REACH, REACH), (REACH, REACH)], "symmetric")[..., None]
        planes = jnp.concatenate(jnp.broadcast_arrays(4 * padded - 2, 4 * power - 2), -1)
        stem = nn.leaky_relu(self.second(nn.leaky_relu(self.first(planes))))
        scales = [
            _trim(branch(stem), max(_DILATIONS) - step)
            for branch, step in zip(self.branches, _DILATIONS, strict=True)
        ]
        features = nn.leaky_relu(jnp.concatenate(scales, -1))
        context = jnp.concatenate([4 * summary[:, None, None] - 2, 4 * power - 2], -1)
        features *= 2 * nn.sigmoid(self.excite(nn.leaky_relu(self.squeeze(context))))
        features *= 2 * nn.sigmoid(self.where(features))
        change = self.last(jnp.tanh(self.head(features)))
        # No change is uniform dimming, so training starts near its target at every power.
        uniform = color.linear_to_srgb(power[..., 0] * color.srgb_to_linear(luma))
        odds = (jnp.maximum(luma - uniform, 0.0) + 1e-9) / (uniform + 1e-9)
        return luma * nn.sigmoid(jnp.log(odds) + change[..., 0])


def initialize(key: jax.Array) -> Parameters:
    luma = jnp.zeros((1, 8, 8))
    return Network().init(key, luma, jnp.ones(1), summarize(luma))


def summarize(luma: jax.Array) -> jax.Array:
    """Returns all that the network knows of the whole image: which lumas draw its power.

    It is apart from the network so that the tiles of one image can share it.
    """
    weight = jnp.square(luma) + 1e-8
    moments = [(weight * luma**order).mean((1, 2)) / weight.mean((1, 2)) for order in (1, 2, 4)]
    return jnp.stack([luma.mean((1, 2)), jnp.sqrt(weight.mean((1, 2))), *moments], -1)


def dimming_map(
    parameters: Parameters, luma: jax.Array, power: jax.Array, summary: jax.Array
) -> jax.Array:
    return jnp.asarray(Network().apply(parameters, luma, power, summary))


def gain(
    parameters: Parameters, power: jax.Array, summary: jax.Array, luma: jax.Array
) -> jax.Array:
    """Returns the factor on the linear RGB of one image, given its `(height, width)` luma."""
    dimming = dimming_map(parameters, luma[None], power[None], summary)[0]
    return gains.between_lumas(luma, luma - dimming)


def _trim(features: jax.Array, margin: int) -> jax.Array:
    _, height, width, _ = features.shape
    return features[:, margin : height - margin, margin : width - margin]
