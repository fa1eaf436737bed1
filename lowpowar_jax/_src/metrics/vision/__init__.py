"""The stages of ColorVideoVDP (Mantiuk et al. 2024), with the calibration of `cvvdp` 0.5.7.

In order: `contrasts`, `sensitivity`, `masking` and `pooling`. The comment on a calibrated constant
gives its name in that package. The channels are achromatic, red-green, yellow-violet and, for
video, transient. Images are `(count, height, channels, width)`.
"""
