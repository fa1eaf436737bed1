"""HDRNet (Gharbi et al. 2017): a local and a global path, fused into a grid of coefficients."""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.linen import nn
from lowpowar_jax._src.student.views import Features
from lowpowar_jax._src.student.weights import Config, Weights, design_of

_LARGEST_LOG_CHANGE = 3.0


class HdrNet(nn.Module):
    """Predicts, on a 13x13 grid, the logarithms of the scales on base segments and detail.

    Power and background join after the convolutions, so one pass over the image serves them all.

    Attributes:
      config: the network's shape.

    Example:
        >>> import lowpowar_jax as lp
        >>> weights = lp.load_weights()
        >>> def run(image):
        ...     conditions = jnp.array([0.2, 0.6]), jnp.array([0.1, 0.1])
        ...     variables = {"params": weights.parameters}
        ...     return HdrNet(weights.config).apply(variables, features(image), *conditions)
        >>> jax.eval_shape(run, lp.sample_image()).shape
        (2, 15, 13, 13)
    """

    config: Config

    @nn.compact
    @entry.with_default_settings
    def __call__(self, features: Features, power: jax.Array, background: jax.Array) -> jax.Array:
        """Runs the network on one image, under `n` conditions.

        Args:
          features: the image's, from `student.features`.
          power: `(n,)` fractions of the image's dynamic power.
          background: `(n,)` mean luminances of the background, as shares of the display's peak.

        Returns:
          `(n, config.outputs, 13, 13)` logarithms of factors on `config.operator.identity()`.
        """
        power = entry.numbers(power, "power", ("n",))
        background = entry.numbers(background, "background", power.shape)
        narrow, wide, dense = (round(n * self.config.width) for n in (32, 64, 384))
        outputs = self.config.outputs
        zeros = nn.initializers.zeros

        def convolve(x: jax.Array, channels: int, stride: int, name: str) -> jax.Array:
            return nn.silu(nn.Conv(channels, (3, 3), stride, name=name)(x))

        splat = convolve(convolve(features.map, narrow, 2, "splat1"), wide, 2, "splat2")
        local = nn.Conv(wide, (3, 3), name="local2")(convolve(splat, wide, 1, "local1"))
        summary = convolve(convolve(splat, wide, 2, "global1"), wide, 2, "global2").mean((0, 1))
        scene = jnp.concatenate([summary, splat.mean((0, 1)), features.histograms])
        scene = nn.silu(nn.Dense(dense, name="scene")(scene))

        power, background = design_of(self.config).condition(power, background)
        power, background = jnp.maximum(power, 0.03), jnp.minimum(background, 1.5)
        log_background = jnp.log(background + 1e-3) / 2 + 1.5
        light = jnp.log(power) + 1
        condition = jnp.stack(
            [log_background, light, log_background - light / 2, 4 * power - 2], axis=-1
        )
        if features.display is not None:
            condition = jnp.concatenate(
                [condition, jnp.tile(features.display, (len(power), 1))], -1
            )
        condition = nn.silu(nn.Dense(dense, name="condition")(condition))
        state = nn.Dense(dense, name="join")(scene) + condition
        for index in range(2):
            gate = 1 + nn.Dense(dense, kernel_init=zeros, name=f"gate{index}")(condition)
            state += gate * nn.Dense(dense, name=f"mix{index}")(nn.silu(state))
        state = nn.silu(state)

        fused = nn.silu(local + nn.Dense(wide, name="fuse")(state)[:, None, None])
        offsets = nn.Dense(outputs, kernel_init=zeros, name="offsets")(fused)
        shared = nn.Dense(outputs, kernel_init=zeros, name="shared")(state)[:, None, None]
        change = 0.3 * (shared + 0.3 * features.locality * offsets)
        change = _LARGEST_LOG_CHANGE * jnp.tanh(change / _LARGEST_LOG_CHANGE)
        # With no background, and on most panels at full power, plain dimming is the answer.
        fade = jnp.maximum(jnp.tanh(4 * (1 - power)), features.improves_at_full_power)
        fade *= background / (background + 2e-3)
        return (fade[:, None, None, None] * change).transpose(0, 3, 1, 2)


@entry.with_default_settings
def features(
    image: ArrayLike,
    *,
    config: Config = Config(),
    display: Display | str | os.PathLike[str] = Display(),
) -> Features:
    """Returns what `HdrNet` is told about an image and a display.

    Args:
      image: `(height, width, 3)` sRGB of any size: uint8, uint16, or float in [0, 1].
      config: the network's. Its `width` makes no difference.
      display: a `Display`, a preset's name or a JSON file.

    Returns:
      A pytree of arrays, whose shapes are the same for every image. Its `map` has local measures on
      a 50x50 grid, and its `histograms` has measures of the whole frame.

    Example:
        >>> image = jax.ShapeDtypeStruct((480, 640, 3), jnp.uint8)
        >>> jax.eval_shape(features, image).map.shape[:2]
        (50, 50)
    """
    return _features(entry.srgb_image(image), config, displays.resolve(display))


@functools.partial(jax.jit, static_argnames="config")
def _features(image: jax.Array, config: Config, display: Display) -> Features:
    design = design_of(config)
    return design.analyse(design.view(image, display), display).features


@functools.partial(jax.jit, static_argnames="config")
def initialize(config: Config, key: jax.Array) -> Weights:
    """Returns untrained weights, which dim uniformly.

    Args:
      config: the network's shape.
      key: a random key, as from `jax.random.key`.

    Returns:
      `Weights` for `student.apply`, `save_weights` or a training loop.

    Example:
        >>> shapes = jax.eval_shape(lambda: initialize(Config(width=0.25), jax.random.key(0)))
        >>> shapes.parameters["splat1"]["bias"].shape
        (8,)
    """
    black = features(np.zeros((1, 1, 3), np.uint8), config=config)
    return Weights(config, HdrNet(config).init(key, black, jnp.ones(1), jnp.ones(1))["params"])


def predict(
    weights: Weights, features: Features, power: jax.Array, background: jax.Array
) -> jax.Array:
    """Runs the network."""
    network = HdrNet(weights.config)
    return jnp.asarray(network.apply({"params": weights.parameters}, features, power, background))
