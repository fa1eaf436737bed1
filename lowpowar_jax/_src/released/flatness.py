"""Flatness by exact equality, which stored mappings and the first two students depend on.

Noise of one code defeats it, so `operators/flatness.py` has taken its place.
"""

import jax
import jax.numpy as jnp

from lowpowar_jax._src.filters.interpolation import smooth_step

# Shares of flat pixels: nearby, between which the detail layer fades out; in the image, between
# which it passes from local curves to one curve; of the lit ones, from a photo to a screen.
DETAIL_FADE, _GLOBAL_FADE, _SCREEN_FADE = (0.05, 0.3), (0.003, 0.02), (0.05, 0.45)


def locality(samples: jax.Array) -> jax.Array:
    """Returns 1 where curves may vary across the image, and 0 if lit flat areas would show it."""
    return 1 - smooth_step(jnp.mean(is_flat(samples) * (samples > 0)), *_GLOBAL_FADE)


def screen_share(samples: jax.Array) -> jax.Array:
    """Returns 1 for a screen, whose lit pixels are mostly flat, and 0 for a photo."""
    lit = samples > 0
    return smooth_step(jnp.sum(is_flat(samples) * lit) / (lit.sum() + 1), *_SCREEN_FADE)


def is_flat(samples: jax.Array) -> jax.Array:
    """Marks samples that equal four neighbours: around them, or in a line as on a gradient."""
    height, width = samples.shape
    around = jnp.pad(samples, 2, mode="edge")

    def change(down: int, across: int) -> jax.Array:
        before, after = (around[2 + s * down :, 2 + s * across :][:height, :width] for s in (-1, 1))
        return jnp.abs(before - samples) + jnp.abs(after - samples)

    vertical, horizontal = change(1, 0), change(0, 1)
    in_line = jnp.minimum(vertical + change(2, 0), horizontal + change(0, 2))
    return (jnp.minimum(vertical + horizontal, in_line) <= 1e-5 * samples).astype(jnp.float32)
