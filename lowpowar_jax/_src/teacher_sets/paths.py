"""The file operations of teacher sets, on local disks and in buckets."""

import contextlib
import os
from collections.abc import Callable, Iterator

from etils import epath

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

_BUCKETS = ("gs://", "s3://", "az://")


def absolute(path: str | os.PathLike[str]) -> epath.Path:
    if _is_remote(path) and not os.fspath(path).startswith(_BUCKETS):
        raise InputError(f"{path}: must be a local path, or start with {', '.join(_BUCKETS)}")
    return epath.Path(path if _is_remote(path) else os.path.realpath(path))


def exists(path: epath.Path) -> bool:
    with _explained(path, "read"):
        return path.exists()


def read(path: epath.Path) -> bytes:
    with _explained(path, "read"):
        return path.read_bytes()


def write(path: epath.Path, content: bytes) -> None:
    """Writes all of it or nothing. A bucket shows an object only once its upload is complete."""
    if not _is_remote(path):
        return atomic.write(path, content)
    with _explained(path, "write"):
        path.write_bytes(content)


def names(folder: epath.Path, wanted: Callable[[str], bool]) -> list[str]:
    """Returns the sorted relative paths of the wanted files, leaving out all that is hidden."""

    def refuse(error: OSError) -> None:
        raise error

    found, top = [], None
    with _explained(folder, "list"):
        for parent, subfolders, files in folder.walk(on_error=refuse):
            top = top or parent  # Not `folder`: some drivers leave out the bucket's scheme.
            subfolders[:] = [name for name in subfolders if not name.startswith(".")]
            found += [parent.relative_to(top) / name for name in files if wanted(name)]
    return sorted(p.as_posix() for p in found if not any(s.startswith(".") for s in p.parts))


def _is_remote(path: str | os.PathLike[str]) -> bool:
    return "://" in os.fspath(path)


@contextlib.contextmanager
def _explained(path: epath.Path, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = error.filename or path
        raise InputError(f"{where}: cannot {verb}: {error.strerror or error}") from error
    except ImportError as error:
        raise InputError(
            f"{path}: buckets need a driver: pip install gcsfs, s3fs or adlfs"
        ) from error
