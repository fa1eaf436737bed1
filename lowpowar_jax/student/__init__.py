"""The student: a small HDRNet that imitates the teacher in milliseconds."""

from lowpowar_jax.student._hdrnet import Weights
from lowpowar_jax.student._pipeline import apply

__all__ = ["Weights", "apply"]
