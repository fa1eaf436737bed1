"""Reads the sets that `experiments/generate_teacher.py` writes. See docs/teacher_sets.md."""

from lowpowar_jax._src.teacher_sets.reading import TeacherSet, open

__all__ = ["TeacherSet", "open"]
