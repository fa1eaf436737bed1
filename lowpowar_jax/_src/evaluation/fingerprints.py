"""A short name for any value, which changes when the value or the code behind it does.

A user's function counts with its code, defaults, closure and the globals that it reads, at any
depth. Installed libraries count by name alone, and files that a function opens do not count.
"""

import dis
import hashlib
import logging
import os
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

_PACKAGE = str(Path(__file__).parents[2]) + os.sep
_INSTALLED = ("<frozen", os.path.dirname(os.__file__) + os.sep, _PACKAGE)
# Python and the libraries keep locations and caches under these names.
_BOOKKEEPING = "__builtins__ __cached__ __dict__ __doc__ __file__ __firstlineno__ __loader__ "
_BOOKKEEPING += "__path__ __slotnames__ __spec__ __warningregistry__ __weakref__"


def of(*values: Any) -> str:
    """Returns 24 hexadecimal digits, which are the same in every process."""
    digest = hashlib.sha256()
    pending: list[Any] = [values]
    seen: dict[int, tuple[int, Any]] = {}  # Holds each value, so that its id is not used again.
    while pending:
        value = pending.pop()
        if isinstance(value, bytes):
            digest.update(b"%d:%b" % (len(value), value))
        elif isinstance(value, str | int | float | complex | os.PathLike | np.dtype | None):
            digest.update(f"{value!a},".encode())
        elif id(value) in seen:
            digest.update(b"@%d," % seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value
            parts = list(_parts(value))
            pending += [*parts, type(value).__name__, len(parts)]
    return digest.hexdigest()[:24]


def _parts(value: Any) -> Iterable[Any]:
    match value:
        case list() | tuple():
            return value
        case set() | frozenset():
            return sorted(map(of, value))
        case dict() | types.MappingProxyType():
            return value.items()
        case np.ndarray() | jax.Array() if isinstance(value.dtype, np.dtype):
            content = value.tolist() if value.dtype.hasobject else np.asarray(value).tobytes()
            return str(value.shape), value.dtype, content
        case jax.Array():
            return [jax.random.key_data(value)]
        case types.CodeType():
            return value.co_code, value.co_consts, value.co_names
        case types.FunctionType():
            return _function(value)
        case types.MethodType():
            return value.__func__, value.__self__
        case types.ModuleType():
            return _namespace(value, value) or [value.__name__]
        case type():
            home = sys.modules.get(value.__module__, sys.modules["__main__"])
            return value.__qualname__, *value.__bases__, *_namespace(value, home)
        case property():
            return [value.fget]
        case logging.Logger():
            return ()
    return _state(value)


def _function(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        if cell != types.CellType():
            yield cell.cell_contents
    if _is_installed(function.__code__.co_filename):
        yield function.__qualname__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    yield from (function.__globals__.get(name) for name in _globals_read(function.__code__))


def _globals_read(code: types.CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
        elif isinstance(instruction.argval, types.CodeType):
            yield from _globals_read(instruction.argval)


def _namespace(owner: Any, home: types.ModuleType) -> list[Any]:
    file = getattr(home, "__file__", None) or "<frozen"
    if home.__name__ != "__main__" and _is_installed(file):
        return []
    return [item for item in vars(owner).items() if item[0] not in _BOOKKEEPING.split()]


def _state(value: Any) -> Iterable[Any]:
    """Returns what pickle would store, or else the attributes."""
    try:
        if "__wrapped__" in dir(value):  # As under `jax.jit`.
            return [value.__wrapped__]
        reduced = value.__reduce_ex__(4)
        return [reduced] if isinstance(reduced, str) else [*reduced[:3], *_items(reduced[3:5])]
    except Exception:  # An object that cannot be pickled may say so with any error.
        return [type(value), getattr(value, "__dict__", None)]


def _items(iterators: Iterable[Iterable[Any] | None]) -> list[list[Any]]:
    return [list(each or ()) for each in iterators]


def _is_installed(file: str) -> bool:
    return file.startswith(_INSTALLED) or "site-packages" in file or "dist-packages" in file
