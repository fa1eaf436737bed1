"""One NumPy archive for each image of a teacher set, in a tree that mirrors the images' own."""

import hashlib
import io
import zipfile
from typing import NamedTuple

import jax
import numpy as np
from etils import epath

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher.applying import Mapping
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher_sets import paths
from lowpowar_jax._src.teacher_sets.manifest import VERSION, Settings

_FOLDER, _SUFFIX = "records", ".npz"
_MAPPING_KEYS = ("parameters", "scale", "least_gain", "target")
_RESULT_KEYS = ("power", "jod", "uniform_jod", "ok")
_MOST_BYTES = 2**31


class Record(NamedTuple):
    sha256: str
    samples: Samples


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def path(folder: epath.Path, name: str) -> epath.Path:
    return folder / _FOLDER / (name + _SUFFIX)


def names(folder: epath.Path) -> list[str]:
    """Returns the images that have a record."""
    if not paths.exists(folder / _FOLDER):
        return []
    files = paths.names(folder / _FOLDER, lambda name: name.endswith(_SUFFIX))
    return sorted(name.removesuffix(_SUFFIX) for name in files)


def write(folder: epath.Path, name: str, record: Record) -> None:
    arrays = dict(zip(_MAPPING_KEYS + _RESULT_KEYS, jax.tree.leaves(record.samples), strict=True))
    content = io.BytesIO()
    np.savez(content, version=VERSION, sha256=record.sha256, **arrays)
    paths.write(path(folder, name), content.getvalue())


def read(folder: epath.Path, name: str, settings: Settings) -> Record:
    source = path(folder, name)
    content = paths.read(source)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            version, sha256 = int(stored["version"]), str(stored["sha256"])
            mappings = Mapping(*(stored[key] for key in _MAPPING_KEYS))
            samples = Samples(mappings, *(stored[key] for key in _RESULT_KEYS))
    except Exception as error:  # A damaged archive raises nearly every type there is.
        raise InputError(f"{source}: damaged, or not a teacher set's record") from error
    grid = (len(settings.background_nits), len(settings.powers))
    parameters, *others = jax.tree.leaves(samples)
    fits = parameters.ndim == 5 and parameters.shape[:2] == grid
    if version != VERSION or not fits or any(other.shape != grid for other in others):
        raise InputError(f"{source}: does not match the set's manifest")
    return Record(sha256, samples)
