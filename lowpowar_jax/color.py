"""sRGB encoding and luminance.

`srgb` is encoded and `linear_rgb` is proportional to light. Both run from 0 to 1, and the last
axis of a colour array holds red, green and blue.
"""

from lowpowar_jax._src.light.color import linear_to_srgb, luminance, srgb_to_linear

__all__ = ["linear_to_srgb", "luminance", "srgb_to_linear"]
