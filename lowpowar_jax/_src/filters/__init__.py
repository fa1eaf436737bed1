"""The bilateral grid, pyramids and interpolation."""
