"""The student: a small HDRNet that imitates the teacher in milliseconds."""

from lowpowar_jax._src.export.exporting import export
from lowpowar_jax._src.export.single_file import load_stablehlo
from lowpowar_jax._src.student.hdrnet import HdrNet, features, initialize
from lowpowar_jax._src.student.pipeline import apply
from lowpowar_jax._src.student.weights import Config, Weights
from lowpowar_jax._src.training.distillation import train

__all__ = [
    "Config",
    "HdrNet",
    "Weights",
    "apply",
    "export",
    "features",
    "initialize",
    "load_stablehlo",
    "train",
]
