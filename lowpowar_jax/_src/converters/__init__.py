"""Writes a JAX function as a model for ONNX Runtime or LiteRT."""
