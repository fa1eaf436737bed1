"""Image-quality measures other than ColorVideoVDP."""
