"""Teacher sets: their stored format, and generating and reading them."""
