"""One NumPy archive for each image of a teacher set, in a tree that mirrors the images' own."""

import hashlib
import io
import json
import threading
import zipfile
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher.tone_mapping import with_operator
from lowpowar_jax._src.teacher_sets import paths
from lowpowar_jax._src.teacher_sets.manifest import Settings

_VERSION = 2  # It names the files of side inputs.
_FOLDER, _SUFFIX = "records", ".npz"
_MAPPING_KEYS = ("parameters", "scale", "least_gain", "target")
SCORES = ("power", "jod", "uniform_jod")
_RESULT_KEYS = (*SCORES, "ok")
_MOST_BYTES = 2**31
# NumPy parses headers with `ast`, which now and then fails in threads (CPython issue 106905). A
# whole record would then be taken for damaged.
_PARSING = threading.Lock()


class _Damaged(InputError):
    """The file was read, and is no record of this set."""


class SideFile(NamedTuple):
    """A mask or a scene that a record was solved with."""

    name: str
    sha256: str


class Record(NamedTuple):
    sha256: str
    samples: Samples
    side_files: dict[str, SideFile]


class Outcome(NamedTuple):
    """A record without its mappings, which may be large. `scores` stacks the `SCORES`."""

    sha256: str
    scores: np.ndarray
    ok: np.ndarray
    side_files: dict[str, SideFile]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def path(folder: str, name: str) -> str:
    return f"{folder}/{_FOLDER}/{name}{_SUFFIX}"


def names(folder: str) -> list[str]:
    """Returns the images that have a record."""
    files = paths.visible(f"{folder}/{_FOLDER}")
    return sorted(name.removesuffix(_SUFFIX) for name in files if name.endswith(_SUFFIX))


def write(folder: str, name: str, record: Record) -> None:
    arrays = dict(zip(_MAPPING_KEYS + _RESULT_KEYS, jax.tree.leaves(record.samples), strict=True))
    content = io.BytesIO()
    side_files = json.dumps(record.side_files)
    np.savez(content, version=_VERSION, sha256=record.sha256, side_files=side_files, **arrays)
    paths.write(path(folder, name), content.getvalue())


def read(folder: str, name: str, settings: Settings) -> Record:
    source = path(folder, name)
    content = paths.read(source)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
        with _PARSING, np.load(io.BytesIO(content), allow_pickle=False) as stored:
            version, sha256 = int(stored["version"]), str(stored["sha256"])
            mappings = with_operator(
                settings.solver.operator, *(stored[key] for key in _MAPPING_KEYS)
            )
            samples = Samples(mappings, *(stored[key] for key in _RESULT_KEYS))
            named = json.loads(str(stored["side_files"])) if version > 1 else {}
        side_files = {kind: SideFile(*map(str, named[kind])) for kind in settings.side_inputs}
    except Exception as error:  # A damaged archive raises nearly every type there is.
        raise _Damaged(f"{source}: damaged, or not a teacher set's record") from error
    grid = (len(settings.background_nits), len(settings.powers))
    parameters, *others = jax.tree.leaves(samples)
    fits = parameters.ndim == 5 and parameters.shape[:2] == grid
    if not (1 <= version <= _VERSION and fits and all(other.shape == grid for other in others)):
        raise _Damaged(f"{source}: does not match the set's manifest")
    return Record(sha256, samples, side_files)


def survey(folder: str, names: Iterable[str], settings: Settings) -> dict[str, Outcome]:
    """Returns the outcomes of those records that are whole."""

    def outcome(name: str) -> Outcome | None:
        try:
            sha256, samples, side_files = read(folder, name, settings)
        except (_Damaged, paths.Absent):
            return None
        scores = np.stack([getattr(samples, key) for key in SCORES])
        return Outcome(sha256, scores, np.asarray(samples.ok, bool), side_files)

    return paths.each_file(outcome, names)
