"""The student: a small HDRNet that imitates the teacher in milliseconds."""

from lowpowar_jax._src.student.hdrnet import Weights
from lowpowar_jax._src.student.pipeline import apply

__all__ = ["Weights", "apply"]
