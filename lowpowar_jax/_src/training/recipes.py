"""The settings of a training run, and their valid ranges."""

import dataclasses
import numbers
from pathlib import Path
from typing import Any

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import runs
from lowpowar_jax._src.student.weights import Config

# Of a training folder. run_folder.py says what each version holds.
FOLDER_VERSION = 3
# The least and the most of a number, or the choices.
OPTIONS: dict[str, tuple[Any, ...]] = {
    "width": (0.0625, 16.0),
    "steps": (1, 10**9),
    "batch": (1, 10**6),
    "targets_per_image": (1, 10**6),
    "learning_rate": (1e-9, 1.0),
    "schedule": ("cosine", "constant"),
    "weight_decay": (0.0, 10.0),
    "strength": (0.1, 2.0),
    "flips": (False, True),
    "validation_share": (0.0, 0.9),
    "seed": (0, 2**31 - 1),
    "report_every": (1, 10**9),
    "decompose": (False, True),
    "affine": (False, True),
    "objective": ("distill", "direct"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that decides a training run. `distillation.train` describes the options."""

    folder_version: int
    config: Config
    steps: int
    batch: int
    targets_per_image: int
    learning_rate: float
    schedule: str
    weight_decay: float
    flips: bool
    strength: float
    objective: str
    validation_share: float
    seed: int


def make(workdir: Path, **options: Any) -> Recipe:
    """Checks the `OPTIONS`. A folder goes on with the version and the design that it began with."""
    checked = {name: _checked(name, options[name]) for name in OPTIONS}
    del checked["report_every"]
    version = runs.version(workdir, FOLDER_VERSION)
    design = version if version < 3 else runs.settings(workdir).get("design", Config().design)
    shape = {name: checked.pop(name) for name in ("width", "decompose", "affine")}
    return Recipe(folder_version=version, config=Config(design=design, **shape), **checked)


def _checked(name: str, value: Any) -> Any:
    allowed = OPTIONS[name]
    kind = type(allowed[0])
    if kind in (str, bool):
        if value not in allowed:
            raise InputError(f"{name} must be {' or '.join(map(str, allowed))}, not {value!r}")
    elif not (
        isinstance(value, numbers.Integral if kind is int else numbers.Real)
        and allowed[0] <= value <= allowed[1]
    ):
        what = "whole number" if kind is int else "number"
        raise InputError(
            f"{name} must be a {what} from {allowed[0]} to {allowed[1]}, not {value!r}"
        )
    return kind(value)
