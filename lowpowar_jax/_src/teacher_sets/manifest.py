"""A teacher set's manifest: every setting that its samples depend on, as JSON."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import displays
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.base_detail import Decomposition
from lowpowar_jax._src.operators.curves import Gamma, Reinhard
from lowpowar_jax._src.operators.laplacian import LaplacianPyramid
from lowpowar_jax._src.operators.per_pixel import PerPixel
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.released import solvers as released
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.regularizers import Guards
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import paths

VERSION = 3
NAME = "manifest.json"

# A manifest can name these and nothing else.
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


class Manifest(NamedTuple):
    """`folders` is where the images may be: moved along with the set, or else left behind."""

    settings: Settings
    folders: tuple[str, ...]


def write(folder: str, settings: Settings, images: str) -> None:
    where = {"images": paths.relative(images, folder), "absolute_images": images}
    fields = {"version": VERSION, **where, **to_fields(settings)}
    paths.write(f"{folder}/{NAME}", (json.dumps(fields, indent=2) + "\n").encode())


def read(folder: str) -> Manifest | None:
    """Returns None if the folder has no manifest."""
    path = f"{folder}/{NAME}"
    try:
        fields = json.loads(paths.read(path))
        if fields["version"] not in range(1, VERSION + 1):
            raise InputError(
                f"{path}: has version {fields['version']}; this release reads 1 to {VERSION}"
            )
        solver = _rebuild(fields["solver"])
        if fields["version"] < 3:
            solver = released.BEFORE_VERSION_3[type(solver)](**vars(solver))
        settings = Settings(
            side=int(fields["side"]),
            background_nits=tuple(map(float, fields["background_nits"])),
            powers=tuple(map(float, fields["powers"])),
            measure=bool(fields["measure"]),
            display=displays.from_dict(fields["display"], path),
            solver=solver,
        )
        if not isinstance(settings.solver, Solver) or settings.side < 1:
            raise ValueError("no usable solver or side")
        places = fields["images"], fields.get("absolute_images", fields["images"])
        return Manifest(settings, tuple(dict.fromkeys(paths.resolve(p, folder) for p in places)))
    except paths.Absent:
        return None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a teacher set's manifest: {error!r}") from error


def differences(stored: Settings, wanted: Settings) -> list[str]:
    """Returns one phrase for each setting that differs."""
    return list(_compare("", to_fields(stored), to_fields(wanted)))


def to_fields(settings: Settings) -> dict[str, Any]:
    """Returns the settings as JSON values, or refuses what a manifest cannot name."""
    display, solver = displays.to_dict(settings.display), _describe(settings.solver)
    return {**vars(settings), "display": display, "solver": solver}


def _compare(name: str, stored: Any, wanted: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted if stored.get("type") == wanted.get("type") else ["type"]:
            if key != "version":  # It follows from the other keys.
                yield from _compare(f"{name}.{key}".lstrip("."), stored.get(key), wanted.get(key))
    elif stored != wanted:
        yield f"{name} is {json.dumps(stored)} there and {json.dumps(wanted)} here"


def _describe(value: Any) -> Any:
    if type(value) in _TYPES.values():
        fields = {f.name: _describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float):
        return value
    for name, loss in _LOSSES.items():
        if value is loss:
            return name
    raise InputError(f"a teacher set stores only built-in operators and losses, not {value!r:.80}")


def _rebuild(value: Any) -> Any:
    if not isinstance(value, dict):
        return value if value is None or isinstance(value, int | float) else _LOSSES[value]
    kind = _TYPES[value["type"]]
    named = {key: _rebuild(field) for key, field in value.items() if key != "type"}
    fields = released.ABSENT.get(kind, {}) | named
    # A default must not stand in: it may have changed since the set was made.
    if unnamed := [field.name for field in dataclasses.fields(kind) if field.name not in fields]:
        raise ValueError(f"{kind.__name__} lacks {unnamed[0]}")
    return kind(**fields)
