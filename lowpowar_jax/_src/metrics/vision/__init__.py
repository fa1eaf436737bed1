"""The stages of ColorVideoVDP's model of vision."""
