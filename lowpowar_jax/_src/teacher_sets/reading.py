"""Reads a teacher set."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher import rendering
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher.tone_mapping import Mapping
from lowpowar_jax._src.teacher_sets import manifest, masks_and_scenes, paths, records, sources

PathLike = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """One image under one background and target. `TeacherSet.samples` describes the fields."""

    name: str
    image: np.ndarray
    background_nits: float
    power: float
    mapping: Mapping
    display: Display
    importance: np.ndarray | None
    scene_nits: np.ndarray | None

    @functools.cached_property
    def mapped(self) -> np.ndarray:
        return np.asarray(rendering.render(self.image, self.mapping, display=self.display))


class TeacherSet:
    """A solver's answers for images x backgrounds x targets. Files are read on demand.

    Its `len` is the number of records, which is one for each finished image.

    Attributes:
      names: the finished images, as sorted paths relative to their folder.
      side: of the square that each image was fitted to.
      background_nits: `(backgrounds,)`.
      powers: `(targets,)`, falling.
      display: the one solved for.
      solver: with its operator, as they were when the set was made.
    """

    def __init__(
        self,
        path: PathLike,
        images: PathLike | None = None,
        *,
        solver: Solver | None = None,
        display: Display | PathLike | None = None,
    ) -> None:
        self._folder = paths.absolute(path)
        stored = manifest.read(self._folder)
        if stored is None:
            raise InputError(f"{self._folder}: is not a teacher set: it has no {manifest.NAME}")
        self._settings = _with_user_code(self._folder, stored.settings, solver, display)
        self._candidates = stored.folders if images is None else (paths.absolute(images, "images"),)
        self._side_folders = stored.side_folders
        self.names = tuple(records.names(self._folder))
        self.side = self._settings.side
        self.background_nits = np.array(self._settings.background_nits, np.float32)
        self.powers = np.array(self._settings.powers, np.float32)
        self.display = self._settings.display
        self.solver = self._settings.solver

    def __len__(self) -> int:
        return len(self.names)

    def __bool__(self) -> bool:
        return True  # Even with no records yet, as before sets had a length.

    def samples(self) -> Iterator[Sample]:
        """Yields the samples of the `usable_names` that did not diverge, an image at a time.

        Each has the `name` and the uint8 `image`, the `background_nits`, the target `power`, the
        solver's `mapping` and the `display`. `mapped` is the teacher's uint8 picture, which is
        rendered when it is first used. `importance` is the `(side, side)` mask, and `scene_nits`
        the `(side, side, 3)` scene in cd/m², if the set was made with them.
        """
        for name in self.usable_names():
            yield from samples_of(self, name, self._side_inputs(name))

    def record(self, name: str) -> Samples:
        """Returns one image's samples, as NumPy arrays on leading axes `(backgrounds, targets)`."""
        return self._read(name).samples

    def usable_names(self) -> tuple[str, ...]:
        """Returns the `names` whose record is whole and whose source is found, each image once.

        It hashes the sources. One that was renamed within its folder is found by its content.
        """
        for cached in ("_outcomes", "_homes"):
            vars(self).pop(cached, None)
        if self.names and not self._homes:
            raise InputError(
                f"{self._images}: holds none of the images of {self._folder}; say where they are"
            )
        owners = set(sources.owners(self._homes).values())
        return tuple(name for name in self.names if name in owners)

    def source(self, name: str) -> np.ndarray:
        """Returns the `(side, side, 3)` uint8 image that was solved, after checking its hash."""
        return self._square(name)[0]

    def render(self, name: str, background_index: int, stage_index: int) -> np.ndarray:
        """Returns one sample as `(side, side, 3)` uint8, within its budget."""
        samples = self.record(name)
        if not samples.ok[background_index, stage_index]:
            raise InputError(f"{name}: sample {background_index}, {stage_index} diverged")
        mapping = samples.mapping(background_index, stage_index)
        return np.asarray(rendering.render(self.source(name), mapping, display=self.display))

    @functools.cached_property
    def _images(self) -> str:
        if len(self._candidates) == 1:
            return self._candidates[0]
        some = self.names[:: 1 + len(self.names) // 8]
        return sources.likeliest_folder(
            self._candidates, records.survey(self._folder, some, self._settings)
        )

    @functools.cached_property
    def _outcomes(self) -> sources.Outcomes:
        return records.survey(self._folder, self.names, self._settings)

    @functools.cached_property
    def _homes(self) -> dict[str, str]:
        return sources.locate(self._images, self._outcomes)

    def _square(self, name: str) -> tuple[np.ndarray, tuple[int, ...]]:
        def places() -> Iterator[str]:
            yield f"{self._images}/{name}"
            yield f"{self._images}/{self._homes.get(name, name)}"  # This may hash every image.

        return sources.decode_square(*_find(places(), self._read(name).sha256), self.side)

    def _side_inputs(self, name: str) -> dict[str, np.ndarray]:
        def decode(kind: str, file: records.SideFile) -> np.ndarray:
            found = _find((f"{at}/{file.name}" for at in self._side_folders[kind]), file.sha256)
            return masks_and_scenes.decode(kind, *found, self._square(name)[1], self.side)

        return {kind: decode(kind, file) for kind, file in self._read(name).side_files.items()}

    def _read(self, name: str) -> records.Record:
        if name not in self.names:
            raise InputError(f"{self._folder}: has no image named {name!r}")
        return records.read(self._folder, name, self._settings)


class Contents(NamedTuple):
    """What tells one set from another. `sha256s` has the hash of each usable image, by name."""

    folder: str
    images: str
    settings: manifest.Settings
    sha256s: dict[str, str]
    side_sha256s: list[str]


def contents(stored: TeacherSet) -> Contents:
    usable = {name: stored._outcomes[name] for name in stored.usable_names()}  # noqa: SLF001
    sha256s = {name: outcome.sha256 for name, outcome in usable.items()}
    sides = [file.sha256 for outcome in usable.values() for file in outcome.side_files.values()]
    return Contents(stored._folder, stored._images, stored._settings, sha256s, sides)  # noqa: SLF001


def samples_of(
    stored: TeacherSet, name: str, side_inputs: dict[str, np.ndarray]
) -> Iterator[Sample]:
    """Yields the samples of one image that did not diverge."""
    record, image = stored.record(name), stored.source(name)
    mask, scene = side_inputs.get(masks_and_scenes.MASKS), side_inputs.get(masks_and_scenes.SCENES)
    for background, target in np.argwhere(record.ok):
        nits, power = float(stored.background_nits[background]), float(stored.powers[target])
        mapping = record.mapping(background, target)
        scene_nits = None if scene is None else nits * scene
        yield Sample(name, image, nits, power, mapping, stored.display, mask, scene_nits)


def open(
    path: PathLike,
    images: PathLike | None = None,
    *,
    solver: Solver | None = None,
    display: Display | PathLike | None = None,
) -> TeacherSet:
    """Opens a teacher set, whether or not it is finished.

    Args:
      path: the set's folder, local or in a bucket.
      images: the folder of its source images, if they have moved without the set.
      solver: the one that made the set, if it holds code of your own, which a set cannot store.
      display: likewise, for one with your own power model or panel.

    Returns:
      The set. Its records and images are read when they are asked for.

    Raises:
      InputError: if the folder holds no set or one from a later release, or if it needs a `solver`
        or a `display` that is missing or differs.

    Example:
      >>> import lowpowar_jax as lp
      >>> lp.write_image("images/photo.png", lp.sample_image())
      >>> grid = {"ratios": [10, 30], "powers": [0.6, 0.4, 0.2]}
      >>> _ = lp.teacher_set.generate("images", "set", side=64, measure=False, **grid)
      >>> stored = lp.teacher_set.open("set")
      >>> stored.names, stored.source("photo.png").shape
      (('photo.png',), (64, 64, 3))
    """
    return TeacherSet(path, images, solver=solver, display=display)


def _find(places: Iterator[str], sha256: str) -> tuple[bytes, str]:
    """Returns the content and the path of the first file with this hash, or raises."""
    for path in places:
        try:
            if records.digest(content := paths.read(path)) == sha256:
                return content, path
            fault = InputError(f"{path}: has changed since the teacher set was made")
        except InputError as error:
            fault = error
    raise fault


def _with_user_code(
    folder: str,
    stored: manifest.Settings,
    solver: Solver | None,
    display: Display | PathLike | None,
) -> manifest.Settings:
    """Returns the stored settings with the given solver and display, which must match them."""
    for argument, value in {"solver": solver, "display": display}.items():
        if value is None and (own := manifest.user_code_in(getattr(stored, argument))):
            raise InputError(
                f"{folder}: was made with your own {' and '.join(own)}, which it cannot store. "
                f"Pass the same {argument}: teacher_set.open(path, {argument}=...)"
            )
    given = dataclasses.replace(
        stored,
        solver=stored.solver if solver is None else manifest.as_meant_then(solver, stored.solver),
        display=stored.display if display is None else displays.resolve(display),
    )
    if differences := manifest.differences(stored, given):
        raise InputError(f"{folder}: was made with other settings: {'; '.join(differences)}")
    return given
