"""Spells the arguments and results of a program as JSON, alike in every process."""

import dataclasses
import functools
import sys
from typing import Any

import jax

_PACKAGE = __name__.partition(".")[0] + "."


def spelt(value: Any) -> Any:
    """Returns all that a static argument or a tree's structure can mean to the package's code.

    Raises:
      TypeError: it holds something whose code is not the package's, such as a user's function.
    """
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return [type(value).__name__, *map(spelt, value)]
    if isinstance(value, jax.tree_util.PyTreeDef):
        if (node := value.node_data()) is None:
            return "leaf"
        # A named tuple's class is in its node twice.
        return [_name(node[0]), spelt(node[1]), *map(spelt, value.children())]
    if type(value).__name__ == "_HashableCallableShim":  # How a `Partial` holds its function.
        return spelt(value.fun)
    if type(value) is functools.partial:
        return ["partial", spelt([value.func, value.args, *value.keywords.items()])]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return [_name(type(value)), spelt(fields)]
    return [_name(value)]


def rebuilt(structure: Any, leaves: Any) -> Any:
    """Undoes `spelt` for tuples, named or not, with values from the iterator `leaves`."""
    if structure == "leaf":
        return next(leaves)
    name, _, *children = structure
    if name == "NoneType":
        return None
    values = [rebuilt(child, leaves) for child in children]
    return tuple.__new__(tuple if name == "tuple" else _named(name), values)


def _name(value: Any) -> str:
    if any(value is kind for kind in (type(None), tuple, list, dict, jax.tree_util.Partial)):
        return str(value.__name__)
    name = f"{getattr(value, '__module__', '')}:{getattr(value, '__qualname__', '')}"
    if _named(name) is not value:
        raise TypeError(f"{value!r} is not a function or class of the package")
    return name


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(sys.modules.get(module), attribute, None) if name.startswith(_PACKAGE) else None
