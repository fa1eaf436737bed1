"""The stages of ColorVideoVDP (Mantiuk et al. 2024), as in its authors' package `cvvdp` 0.5.7.

In order: `contrasts`, `sensitivity`, `masking` and `pooling`. The channels are achromatic,
red-green, yellow-violet and, for video, transient. Images are `(count, height, channels, width)`.
"""
