"""Names, loads and calls the functions that a user gives as methods or as metrics."""

import os
import runpy
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import inputs

_Read = TypeVar("_Read")


def by_label(entries: object, argument: str, read: Callable[[Any], _Read]) -> dict[str, _Read]:
    """Applies `read` to `{label: entry}`, or to a list of entries and of texts `LABEL=ENTRY`."""
    pairs = entries.items() if isinstance(entries, Mapping) else map(_pair, inputs.as_list(entries))
    found: dict[str, object] = {}
    for label, entry in pairs:
        if not (isinstance(label, str) and label.strip()):
            raise InputError(f"{argument}: each needs a label of text, not {label!r}")
        earlier = found.setdefault(label, entry)
        if earlier is not entry and not (isinstance(entry, str) and earlier == entry):
            raise InputError(f"{argument}: two are labelled {label}")
    with local.naming(argument):
        return {label: read(entry) for label, entry in found.items()}


def name_of(entry: object) -> str:
    if isinstance(entry, Path):
        return entry.name
    return str(getattr(entry, "__name__", type(entry).__name__))


def load(text: str, alternatives: str) -> Callable[..., Any]:
    """Returns the function that `FILE.py:FUNCTION` names. An error lists the `alternatives`."""
    script, _, name = text.rpartition(":")
    if not (script.endswith(".py") and os.path.isfile(script)):
        raise InputError(f"{text} is not {alternatives} or FILE.py:FUNCTION")
    if not callable(function := call(script, runpy.run_path, script).get(name)):
        raise InputError(f"{script} has no function {name}")
    return function


def call(source: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Runs a user's code, and says in one line where it failed."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        places = [f" at line {f.lineno} of {f.filename}" for f in frames if f.filename[0] != "<"]
        raise InputError(f"{source}: failed{''.join(places[:1])}: {error!r}") from error


def _pair(entry: object) -> tuple[str, object]:
    if not isinstance(entry, str):
        return name_of(entry), entry
    label, _, what = entry.partition("=")
    return label, what or label
