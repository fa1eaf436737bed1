"""ColorVideoVDP (Mantiuk et al. 2024) for images and video, matching the `cvvdp` package 0.5.7.

Images are `(height, width, 3)` and clips `(frames, height, width, 3)`, in linear sRGB and cd/m².
`pixels_per_degree` and `frames_per_second` set the sizes of filters, so they are Python numbers and
static under `jax.jit`. Use `jax.vmap` for batches. `version` chooses a later version of the metric.
"""

from lowpowar_jax._src.metrics.cvvdp import against, heat_map, jod, loss
from lowpowar_jax._src.metrics.cvvdp_video import video_jod

__all__ = ["against", "heat_map", "jod", "loss", "video_jod"]
