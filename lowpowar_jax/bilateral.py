"""The bilateral grid (Chen, Paris and Durand 2007): splat, blur and slice.

A grid is `(channels, levels, rows, columns)`. Its levels sample a guide in [0, 1] evenly, ends
included. Its cells are squares of `cell` pixels, and their values lie at their centres.
"""

from lowpowar_jax._src.filters.bilateral import bilateral_filter, blur, slice_at, splat

__all__ = ["bilateral_filter", "blur", "slice_at", "splat"]
