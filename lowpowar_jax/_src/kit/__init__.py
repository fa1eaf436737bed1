"""The device kit: a static predictor, shaders, and a description of how to run them."""
