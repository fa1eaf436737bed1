"""How the first two solvers and students told photos from screens: by exactly equal pixels."""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import smooth_step
from lowpowar_jax._src.operators.flatness import exactly_flat

_GLOBAL_FADE = (0.003, 0.02)  # Shares of flat pixels in the image, from local curves to one curve.
_SCREEN_FADE = (0.05, 0.45)  # Shares of flat pixels among the lit ones, from a photo to a screen.


def locality(samples: jax.Array) -> jax.Array:
    """Returns 1 where curves may vary across the image, and 0 if lit flat areas would show it."""
    return 1 - smooth_step(jnp.mean(exactly_flat(samples) * (samples > 0)), *_GLOBAL_FADE)


def screen_share(samples: jax.Array) -> jax.Array:
    """Returns 1 for a screen, whose lit pixels are mostly flat, and 0 for a photo."""
    lit = samples > 0
    return smooth_step(jnp.sum(exactly_flat(samples) * lit) / (lit.sum() + 1), *_SCREEN_FADE)
