"""A teacher set's manifest: every setting that its samples depend on, as JSON."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any

from etils import epath

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import displays
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.operators.anchors import Anchors
from lowpowar_jax._src.operators.decomposing import Decomposition
from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher import released
from lowpowar_jax._src.teacher.guarding import Guards
from lowpowar_jax._src.teacher.solvers import Optimize, Paper
from lowpowar_jax._src.teacher_sets import paths

VERSION = 1
NAME = "manifest.json"

# A manifest can name these and nothing else.
_LOSSES = {"cvvdp": cvvdp.against}
_TYPES = {
    kind.__name__: kind
    for kind in (
        Optimize,
        Paper,
        Guards,
        Piecewise,
        Anchors,
        Decomposition,
    )
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    side: int
    background_nits: tuple[float, ...]
    powers: tuple[float, ...]
    measure: bool
    display: Display
    solver: Optimize | Paper


def write(folder: epath.Path, settings: Settings, images: epath.Path) -> None:
    fields = {"version": VERSION, "images": str(images), **_to_fields(settings)}
    paths.write(folder / NAME, (json.dumps(fields, indent=2) + "\n").encode())


def read(folder: epath.Path) -> tuple[Settings, epath.Path]:
    """Returns the settings and the folder of source images."""
    path = folder / NAME
    if not paths.exists(path):
        raise InputError(f"{folder}: is not a teacher set: it has no {NAME}")
    content = paths.read(path)
    try:
        fields = json.loads(content)
        if fields["version"] != VERSION:
            raise InputError(
                f"{path}: has version {fields['version']}; this release reads version {VERSION}"
            )
        settings = Settings(
            side=int(fields["side"]),
            background_nits=tuple(map(float, fields["background_nits"])),
            powers=tuple(map(float, fields["powers"])),
            measure=bool(fields["measure"]),
            display=displays.from_dict(fields["display"], str(path)),
            solver=_rebuild(fields["solver"]),
        )
        if not isinstance(settings.solver, Optimize | Paper) or settings.side < 1:
            raise ValueError("no usable solver or side")
        images = fields["images"]
        return settings, epath.Path(images) if "://" in images else folder / images
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a teacher set's manifest: {error!r}") from error


def differences(stored: Settings, wanted: Settings) -> list[str]:
    """Returns one phrase for each setting that differs."""
    return list(_compare("", _to_fields(stored), _to_fields(wanted)))


def _compare(name: str, stored: Any, wanted: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored if stored.get("type") == wanted.get("type") else ["type"]:
            yield from _compare(f"{name}.{key}".lstrip("."), stored[key], wanted[key])
    elif stored != wanted:
        yield f"{name} is {json.dumps(stored)} there and {json.dumps(wanted)} here"


def _to_fields(settings: Settings) -> dict[str, Any]:
    display, solver = displays.to_dict(settings.display), _describe(settings.solver)
    return {**vars(settings), "display": display, "solver": solver}


def _describe(value: Any) -> Any:
    if type(value) in _TYPES.values():
        fields = {f.name: _describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    if value is None or isinstance(value, int | float):
        return value
    for name, loss in _LOSSES.items():
        if value is loss:
            return name
    raise InputError(f"a teacher set cannot store {value!r}")


def _rebuild(value: Any) -> Any:
    if isinstance(value, dict):
        kind = _TYPES[value["type"]]
        named = {key: _rebuild(field) for key, field in value.items() if key != "type"}
        return kind(**released.ABSENT.get(kind, {}) | named)
    return value if value is None or isinstance(value, int | float) else _LOSSES[value]
