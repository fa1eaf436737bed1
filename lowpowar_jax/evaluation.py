"""Compares methods, yours among them, at equal power. See docs/experiments.md."""

from lowpowar_jax._src.evaluation.comparison import Results, compare

__all__ = ["Results", "compare"]
