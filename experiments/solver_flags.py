"""`--solver=FIELD=VALUE`, which sets any field of a solver, such as `guards.edges=0`."""

import dataclasses
import math
import typing
from collections.abc import Iterable
from typing import TypeVar

from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.operators.curves import Gamma, PerPixel, Reinhard
from lowpowar_jax._src.operators.laplacian import LaplacianPyramid
from lowpowar_jax._src.operators.operator import Operator

flags.disclaim_key_flags()  # They belong to the script that calls `define`, so its --help has them.

_Settings = TypeVar("_Settings")
# `Piecewise` needs no name here: each solver starts with its own, whose fields can be set.
_OPERATORS = {kind.__name__: kind() for kind in (Gamma, Reinhard, LaplacianPyramid, PerPixel)}
_COUNTS_FROM_ZERO = ("halvings", "extra_rows")


def define() -> None:
    flags.DEFINE_multi_string(
        "solver", [], "FIELD=VALUE changes the solver, as in guards.edges=0. It may be repeated."
    )


def with_fields(solver: _Settings, assignments: Iterable[str], flag: str = "solver") -> _Settings:
    """Returns the solver after each `FIELD=VALUE` in turn. A refusal names the `flag`."""
    for assignment in assignments:
        path, equals, text = assignment.partition("=")
        try:
            if not equals:
                raise InputError("must be FIELD=VALUE, such as steps=5")
            solver = _with_field(solver, path.strip().split("."), text.strip())
        except InputError as error:
            raise InputError(f"--{flag}={assignment}: {error}") from error
    return solver


def _with_field(owner: typing.Any, path: list[str], text: str) -> typing.Any:
    name, *rest = path
    names = [field.name for field in dataclasses.fields(owner)]
    if name not in names:
        raise InputError(f"{type(owner).__name__} has no {name!r}; it has {', '.join(names)}")
    value = getattr(owner, name)
    if not rest:
        value = _parse(text, name, typing.get_type_hints(type(owner))[name], value)
    elif dataclasses.is_dataclass(value):
        value = _with_field(value, rest, text)
    else:
        raise InputError(f"{name} has no fields")
    return dataclasses.replace(owner, **{name: value})


def _parse(text: str, name: str, annotation: object, present: object) -> object:
    """Returns the value that the text stands for in a field of this type."""
    kinds = typing.get_args(annotation) or (annotation,)
    words: dict[str, object] = {"none": None} if type(None) in kinds else {}
    words |= {"true": True, "false": False} if bool in kinds else {}
    words |= _OPERATORS if Operator in kinds else {}
    for word, value in words.items():
        if word.lower() == text.lower():
            return value
    choices = list(words)
    if int in kinds:
        least = 0 if name in _COUNTS_FROM_ZERO else 1
        if text.isdecimal() and int(text) >= least:
            return int(text)
        choices.append(f"a whole number from {least}")
    if float in kinds:
        if 0 <= _number(text) < math.inf:
            return float(text)
        choices.append("a number from 0")
    if dataclasses.is_dataclass(present):
        choices.append(f"set by field, as in {name}.{dataclasses.fields(present)[0].name}")
    raise InputError(f"{name} must be {' or '.join(choices) or 'set in Python'}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
