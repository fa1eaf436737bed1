"""Reads the sets that `experiments/generate_teacher.py` writes. See docs/teacher_sets.md."""

import os

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.formats import images as image_files
from lowpowar_jax._src.teacher import rendering
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher_sets import manifest, paths, records


class TeacherSet:
    """A solver's answers for images x backgrounds x targets. Files are read on demand.

    Attributes:
      names: the finished images, as sorted paths relative to their folder.
      side: of the square that each image was fitted to.
      background_nits: `(backgrounds,)`.
      powers: `(targets,)`, falling.
      display: the one solved for.
      solver: with its operator, as they were when the set was made.
    """

    def __init__(
        self, path: str | os.PathLike[str], images: str | os.PathLike[str] | None = None
    ) -> None:
        self._folder = paths.absolute(path)
        self._settings, stored_images = manifest.read(self._folder)
        self._images = stored_images if images is None else paths.absolute(images)
        self.names = tuple(records.names(self._folder))
        self.side = self._settings.side
        self.background_nits = np.array(self._settings.background_nits, np.float32)
        self.powers = np.array(self._settings.powers, np.float32)
        self.display = self._settings.display
        self.solver = self._settings.solver

    def record(self, name: str) -> Samples:
        """Returns one image's samples, as NumPy arrays on leading axes `(backgrounds, targets)`."""
        return self._read(name).samples

    def source(self, name: str) -> np.ndarray:
        """Returns the `(side, side, 3)` uint8 image that was solved, after checking its hash."""
        expected, path = self._read(name).sha256, self._images / name
        content = paths.read(path)
        if records.digest(content) != expected:
            raise InputError(f"{path}: has changed since the teacher set was made")
        return fitting.fit_and_pad(image_files.decode(content, str(path)), self.side)

    def render(self, name: str, background_index: int, stage_index: int) -> np.ndarray:
        """Returns one sample as `(side, side, 3)` uint8, within its budget."""
        samples = self.record(name)
        if not samples.ok[background_index, stage_index]:
            raise InputError(f"{name}: sample {background_index}, {stage_index} diverged")
        mapping, operator = samples.mapping(background_index, stage_index), self.solver.operator
        image = rendering.render(
            self.source(name), mapping, operator=operator, display=self.display
        )
        return np.asarray(image)

    def _read(self, name: str) -> records.Record:
        if name not in self.names:
            raise InputError(f"{self._folder}: has no image named {name!r}")
        return records.read(self._folder, name, self._settings)


def open(path: str | os.PathLike[str], images: str | os.PathLike[str] | None = None) -> TeacherSet:
    """Opens a set, finished or not. Give `images` if the source folder has moved."""
    return TeacherSet(path, images)
