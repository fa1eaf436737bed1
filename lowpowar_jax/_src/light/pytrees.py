"""Makes a frozen dataclass a pytree whose arrays are traced and whose Python values are static."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import TypeVar

import jax

_Path = tuple[str, ...]  # Names of fields, from the outermost dataclass inwards.
_Value = TypeVar("_Value")
# JAX rebuilds pytrees with placeholders as leaves, so a rebuilt one remembers where its leaves are.
_LEAF_PATHS = "_leaf_paths"


def with_array_leaves(kind: type[_Value]) -> type[_Value]:
    """Registers `kind`. Its leaves are the JAX arrays in its fields, and in nested dataclasses'."""
    jax.tree_util.register_pytree_node(kind, _flatten, _unflatten)
    return kind


def _flatten(value: _Value) -> tuple[list[object], tuple[_Value, tuple[_Path, ...]]]:
    paths = vars(value).get(_LEAF_PATHS) or tuple(_array_paths(value))
    leaves = [_read(value, path) for path in paths]
    return leaves, (_unflatten((value, paths), [None] * len(paths)), paths)


def _unflatten(static: tuple[_Value, tuple[_Path, ...]], leaves: Sequence[object]) -> _Value:
    value, paths = static
    for path, leaf in zip(paths, leaves, strict=True):
        value = _replaced(value, path, leaf)
        vars(value)[_LEAF_PATHS] = paths
    return value


def _array_paths(value: object) -> Iterator[_Path]:
    for name, field in getattr(value, "__dict__", {}).items():
        if isinstance(field, jax.Array):
            yield (name,)
        elif dataclasses.is_dataclass(field):
            yield from ((name, *path) for path in _array_paths(field))


def _read(value: object, path: _Path) -> object:
    return _read(getattr(value, path[0]), path[1:]) if path else value


def _replaced(value: _Value, path: _Path, leaf: object) -> _Value:
    """Copies with no checks, because a placeholder would not pass them."""
    name, changed = path[0], copy.copy(value)
    vars(changed)[name] = _replaced(getattr(value, name), path[1:], leaf) if path[1:] else leaf
    return changed
