"""The file operations of teacher sets, on local disks and in buckets.

Paths are strings with forward slashes on every system, so that a set opens on any other.
"""

import contextlib
import ntpath
import os
import posixpath
import re
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, folders

THREADS = 8  # Enough to hide a bucket's latency.

_T = TypeVar("_T")
_DRIVERS = {"gs": "gcsfs", "s3": "s3fs", "az": "adlfs"}
_WINDOWS = re.compile(r"[A-Za-z]:[\\/]|[\\/]{2}")  # A drive, or a network share.
# In seconds. The drivers retry some errors themselves, so their time counts too.
_RETRY_PAUSES = (0.5, 1, 2, 4, 8)
_MAX_RETRY_TIME = 30


class Absent(InputError):
    """There is no such file or folder."""


class Unreachable(InputError):
    """The bucket keeps failing, which says nothing about the file."""


def absolute(path: str | os.PathLike[str], name: str = "path") -> str:
    """Returns the one spelling of a local path or a bucket's."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be a folder, not {path!r}")
    # `pathlib` drops one of the two slashes, and on Windows turns the others round.
    url = re.fullmatch(r"(\w{2,}):/+(.*)", os.fspath(path).replace(os.sep, "/"))
    if not url:
        return _with_slashes(os.path.realpath(path))
    if url[1] not in _DRIVERS or not url[2]:
        raise InputError(f"{path}: must be a local path, or start with gs://, s3:// or az://")
    return f"{url[1]}://{posixpath.normpath(url[2])}"


def local(path: str | os.PathLike[str], name: str) -> Path:
    """Refuses a URL, which would otherwise become a local folder named `gs:`."""
    if re.match(r"\w{2,}:[\\/]", os.fspath(path)):
        raise InputError(f"{name} must be a local folder, not {path}")
    return Path(path)


def relative(path: str, start: str) -> str:
    """Returns the way from `start` to `path`, or `path` if they share no disk or bucket."""
    if _WINDOWS.match(path) and _WINDOWS.match(start):
        with contextlib.suppress(ValueError):
            return ntpath.relpath(path, start).replace("\\", "/")
    if _WINDOWS.match(path) or _root(path) != _root(start):
        return _with_slashes(path)
    return posixpath.relpath(*("/" + each.removeprefix(_root(path)) for each in (path, start)))


def resolve(path: str, start: str) -> str:
    """Undoes `relative`, whichever system it ran on."""
    if _WINDOWS.match(path):
        return _with_slashes(path)
    if _is_remote(path):
        return absolute(path)
    joined = posixpath.join(start, path)
    return absolute(joined if os.path.lexists(joined) else joined.replace("\\", "/"))


def is_within(path: str, folder: str) -> bool:
    if _WINDOWS.match(folder):  # Its names ignore case.
        path, folder = _with_slashes(path).casefold(), _with_slashes(folder).casefold()
    return f"{path}/".startswith(folder.rstrip("/") + "/")


def read(path: str) -> bytes:
    return _do("read", path, Path(path).read_bytes, lambda bucket: bucket.cat_file(path))


def write(path: str, content: bytes) -> None:
    """Writes all of it or nothing. A bucket shows an object only once its upload is complete."""
    if _is_remote(path):
        return _in_bucket("write", path, lambda bucket: bucket.pipe_file(path, content))
    atomic.write(path, content)


def remove(path: str) -> None:
    _do("remove", path, Path(path).unlink, lambda bucket: bucket.rm_file(path))


def names(folder: str) -> list[str]:
    """Returns the sorted relative paths of the files."""
    if not _is_remote(folder):
        return sorted(name.as_posix() for name in folders.walk(folder))
    prefix = folder.partition("://")[2] + "/"
    keys = [key.lstrip("/") for key in _in_bucket("list", folder, lambda b: b.find(folder))]
    # A folder made in a cloud's console is an empty object whose name ends in a slash.
    return sorted(k.removeprefix(prefix) for k in keys if k.startswith(prefix) and k[-1] != "/")


def visible(folder: str) -> list[str]:
    """Returns the `names` but for hidden ones, such as unfinished writes, or none if no folder."""
    with contextlib.suppress(Absent):
        if _is_remote(folder) or os.path.lexists(folder):
            return [name for name in names(folder) if "/." not in f"/{name}"]
    return []


@contextlib.contextmanager
def interruptible_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """Yields a pool that does not wait for its threads, so that Ctrl-C is heard at once."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def each_file(function: Callable[[str], _T | None], names: Iterable[str]) -> dict[str, _T]:
    """Returns the result for each name, in order, leaving out those that are None."""
    names = list(names)
    with interruptible_pool(THREADS) as pool:
        results = zip(names, pool.map(function, names), strict=True)
        return {name: result for name, result in results if result is not None}


def _with_slashes(path: str) -> str:
    """Elsewhere than on Windows, a backslash is part of a name."""
    return path.replace("\\", "/") if _WINDOWS.match(path) else path


def _is_remote(path: str) -> bool:
    return "://" in path


def _root(path: str) -> str:
    return "/".join(path.split("/")[: 3 if _is_remote(path) else 1])


def _do(verb: str, path: str, on_disk: Callable[[], _T], in_bucket: Callable[[Any], _T]) -> _T:
    if _is_remote(path):
        return _in_bucket(verb, path, in_bucket)
    try:
        return on_disk()
    except OSError as error:
        kind = Absent if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"{error.filename or path}: cannot {verb}: {error.strerror}") from error


def _in_bucket(verb: str, path: str, operation: Callable[[Any], _T]) -> _T:
    import fsspec

    scheme, pauses, start = path.partition("://")[0], list(_RETRY_PAUSES), time.monotonic()
    while True:
        try:
            # Other hosts write too, so a remembered listing would be wrong.
            return operation(fsspec.filesystem(scheme, use_listings_cache=False))
        except ImportError as error:
            raise InputError(f"{path}: needs a driver: pip install {_DRIVERS[scheme]}") from error
        except FileNotFoundError as error:
            raise Absent(f"{path}: cannot {verb}: no such object or bucket") from error
        except Exception as error:  # Each driver has errors of its own, and few are an OSError.
            problem = f"{path}: cannot {verb}: {' '.join(str(error).split()) or repr(error):.300}"
            if _is_refusal(error):
                raise InputError(problem) from error
            if not pauses or time.monotonic() - start > _MAX_RETRY_TIME:
                raise Unreachable(problem) from error
        time.sleep(pauses.pop(0))


def _is_refusal(error: Exception) -> bool:
    """Returns whether asking again would get the same answer."""
    status = getattr(error, "status_code", None) or getattr(error, "code", None)
    if isinstance(status, int):
        return 400 <= status < 500 and status not in (408, 429)
    return isinstance(error, PermissionError | ValueError) or str(error).startswith("Forbidden")
