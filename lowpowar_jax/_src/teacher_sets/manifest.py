"""A teacher set's manifest: every setting that its samples depend on, as JSON.

A manifest never runs code. It describes a user's loss, operator, solver or display well enough to
recognise it when it is passed again.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.curves import Gamma, PerPixel, Reinhard
from lowpowar_jax._src.operators.laplacian import LaplacianPyramid
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.released import solvers as released
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.regularizers import Guards
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import paths

VERSION = 5
NAME = "manifest.json"
as_meant_then = released.as_meant_then

_USER_CODE = "user_code"
_MAX_USER_CODE_DEPTH = 4  # Of objects within objects, which may also refer to themselves.
# A manifest can rebuild these and nothing else.
_LOSSES = {"cvvdp": cvvdp.against}
_OPERATORS = (Piecewise, Gamma, Reinhard, LaplacianPyramid, PerPixel)
_SOLVERS = (Optimize, Paper, *released.BEFORE_VERSION_3.values())
_TYPES = {kind.__name__: kind for kind in (*_SOLVERS, Guards, Anchors, Decomposition, *_OPERATORS)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    side: int
    background_nits: tuple[float, ...]
    powers: tuple[float, ...]
    measure: bool
    display: Display
    solver: Solver
    side_inputs: tuple[str, ...] = ()  # The kinds that each image has, from `masks_and_scenes`.


@dataclasses.dataclass(frozen=True, eq=False)
class _UserCode:
    """Stands for a part of the stored settings that only the user can supply."""

    description: dict[str, Any]


class Manifest(NamedTuple):
    """`folders` is where the images may be: moved along with the set, or else left behind.

    `side_folders` has the same for each kind of side input.
    """

    settings: Settings
    folders: tuple[str, ...]
    side_folders: dict[str, tuple[str, ...]]


def write(folder: str, settings: Settings, images: str, **side_folders: str) -> None:
    where: dict[str, str] = {}
    for key, path in {"images": images, **side_folders}.items():
        where |= {key: paths.relative(path, folder), f"absolute_{key}": path}
    fields = {"version": VERSION, **where, **to_fields(settings)}
    paths.write(f"{folder}/{NAME}", (json.dumps(fields, indent=2) + "\n").encode())


def read(folder: str) -> Manifest | None:
    """Returns None if the folder has no manifest."""

    def places(key: str) -> tuple[str, ...]:
        both = fields[key], fields.get(f"absolute_{key}", fields[key])
        return tuple(dict.fromkeys(paths.resolve(place, folder) for place in both))

    path = f"{folder}/{NAME}"
    try:
        fields = json.loads(paths.read(path))
        if fields["version"] not in range(1, VERSION + 1):
            raise InputError(
                f"{path}: has version {fields['version']}; this release reads 1 to {VERSION}"
            )
        solver, display = _rebuild(fields["solver"]), fields["display"]
        if fields["version"] < 3:
            solver = released.BEFORE_VERSION_3[type(solver)](**vars(solver))
        settings = Settings(
            side=int(fields["side"]),
            background_nits=tuple(map(float, fields["background_nits"])),
            powers=tuple(map(float, fields["powers"])),
            measure=bool(fields["measure"]),
            display=_rebuild(display)
            if _USER_CODE in display
            else displays.from_dict(display, path),
            solver=solver,
            side_inputs=tuple(fields.get("side_inputs", ())),
        )
        if not isinstance(solver, Solver | _UserCode) or settings.side < 1:
            raise ValueError("no usable solver or side")
        side_folders = {key: places(key) for key in settings.side_inputs if key in fields}
        return Manifest(settings, places("images"), side_folders)
    except paths.Absent:
        return None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a teacher set's manifest: {error!r}") from error


def differences(stored: Settings, wanted: Settings) -> list[str]:
    """Returns one phrase for each setting that differs."""
    return list(_compare("", to_fields(stored), to_fields(wanted)))


def user_code_in(setting: object) -> list[str]:
    """Returns the names of the parts of a stored solver or display that it cannot rebuild."""
    if isinstance(setting, _UserCode):
        return [setting.description["type"]]
    parts = vars(setting).values() if type(setting) in _TYPES.values() else ()
    return [name for part in parts for name in user_code_in(part)]


def to_fields(settings: Settings) -> dict[str, Any]:
    """Returns the settings as JSON values."""
    is_stand_in = isinstance(settings.display, _UserCode)
    try:
        display = _describe(settings.display) if is_stand_in else displays.to_dict(settings.display)
    except InputError:  # No display file can hold it.
        display = _describe(settings.display)
    return {**vars(settings), "display": display, "solver": _describe(settings.solver)}


def _compare(name: str, stored: object, wanted: object) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted if stored.get("type") == wanted.get("type") else ["type"]:
            yield from _compare(f"{name}.{key}".lstrip("."), stored.get(key), wanted.get(key))
    elif stored != wanted and name != "display.version":  # That follows from the other keys.
        yield f"{name} is {json.dumps(stored)} there and {json.dumps(wanted)} here"


def _describe(value: Any, depth: int = 0) -> object:
    """Returns JSON that is the same on every host and in every run."""
    if isinstance(value, _UserCode):
        return value.description
    if type(value) in _TYPES.values():
        fields = {name: _describe(field, depth) for name, field in _parts(value).items()}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return [_describe(entry, depth) for entry in value]
    if isinstance(value, np.ndarray | jax.Array):
        return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    for name, loss in _LOSSES.items():
        if value is loss:
            return name
    parts = _parts(value) if depth < _MAX_USER_CODE_DEPTH else {}
    fields = {name: _describe(part, depth + 1) for name, part in parts.items()}
    name = getattr(value, "__qualname__", type(value).__qualname__)
    return {**fields, "type": name, _USER_CODE: True}


def _parts(value: object) -> dict[str, object]:
    """Returns the values that an object or a function holds."""
    if inspect.ismodule(value) or inspect.isclass(value):
        return {}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, functools.partial):
        return {"function": value.func, "arguments": value.args, **value.keywords}
    if inspect.isfunction(value):
        return {"defaults": value.__defaults__, **inspect.getclosurevars(value).nonlocals}
    return {name: part for name, part in getattr(value, "__dict__", {}).items() if name[0] != "_"}


def _rebuild(value: Any) -> Any:
    if not isinstance(value, dict):
        return value if value is None or isinstance(value, int | float) else _LOSSES[value]
    if _USER_CODE in value:
        # Our own parts inside it gain the fields that were added since it was stored.
        ours = {key: _describe(_rebuild(x)) for key, x in value.items() if isinstance(x, dict)}
        return _UserCode(value | ours)
    kind = _TYPES[value["type"]]
    named = {key: _rebuild(field) for key, field in value.items() if key != "type"}
    fields = released.ABSENT.get(kind, {}) | named
    # A default must not stand in: it may have changed since the set was made.
    if unnamed := [field.name for field in dataclasses.fields(kind) if field.name not in fields]:
        raise ValueError(f"{kind.__name__} lacks {unnamed[0]}")
    return kind(**fields)
