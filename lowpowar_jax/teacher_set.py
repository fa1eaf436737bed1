"""Makes and reads teacher sets: a solver's answers for many images. See docs/teacher_sets.md."""

from lowpowar_jax._src.teacher_sets.generation import generate
from lowpowar_jax._src.teacher_sets.reading import TeacherSet, open

__all__ = ["TeacherSet", "generate", "open"]
