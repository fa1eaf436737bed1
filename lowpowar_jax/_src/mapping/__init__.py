"""`tone_map`: checking input and choosing a method."""
