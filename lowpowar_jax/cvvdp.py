"""ColorVideoVDP (Mantiuk et al. 2024) for still images, matching the `cvvdp` package 0.5.7.

Images are `(height, width, 3)` linear sRGB in cd/m². `pixels_per_degree` sets the depth of the
pyramid, so it is a Python number and static under `jax.jit`. Use `jax.vmap` for batches.
"""

from lowpowar_jax._src.metrics.cvvdp import against, heat_map, jod, loss

__all__ = ["against", "heat_map", "jod", "loss"]
