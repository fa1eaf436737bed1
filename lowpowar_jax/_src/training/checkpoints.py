"""Training checkpoints: the only place that knows Orbax, whose names still move."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.weights import leaves_by_name

VERSION = 2  # Version 1 numbers the arrays, and version 2 names them.

_State = TypeVar("_State")
_METADATA_BYTES = 2**20  # Generous, for what Orbax writes beside the arrays.


def require_finite(workdir: Path, step: int, values: object) -> None:
    """Stops a run whose loss or state has overflowed, before any of it is stored."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.device_get(values))):
        raise InputError(
            f"{workdir}: training diverged to NaN or infinity by step {step}. "
            "Start in another folder, with a lower learning_rate"
        )


def save(workdir: Path, step: int, state: object, keep: int | None = None) -> None:
    """Stores a pytree of arrays, and then removes the older checkpoints but that of step `keep`."""
    # Host arrays under plain names restore on any devices, whatever classes hold them then.
    arrays = {name: np.asarray(leaf) for name, leaf in leaves_by_name(state, ".").items()}
    size = sum(array.nbytes for array in arrays.values()) + _METADATA_BYTES
    target = workdir / "checkpoints" / str(step)
    partial, written = target.with_name(".partial"), tempfile.gettempdir()
    try:
        # Orbax cannot restore what it saved under square brackets, and on a full disk it prints a
        # traceback for each array. So it writes in a scratch folder that has proved to have room.
        with tempfile.TemporaryDirectory() as scratch:
            with tempfile.TemporaryFile(dir=scratch) as trial:
                trial.write(bytes(size))
            staged = Path(scratch, "checkpoint").resolve()
            _checkpointer().save(staged, {"version": np.asarray(VERSION), "state": arrays})
            written = str(target)
            shutil.rmtree(partial, ignore_errors=True)
            for file in filter(Path.is_file, staged.rglob("*")):
                copy = partial / file.relative_to(staged)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        os.replace(partial, target)
    except (OSError, ValueError) as error:
        shutil.rmtree(partial, ignore_errors=True)
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{written}: cannot write the checkpoint: {cause}") from error
    for folder in _finished(workdir):
        if int(folder.name) not in (step, keep):
            shutil.rmtree(folder)


def restore(workdir: Path, like: _State) -> _State | None:
    """Returns the latest state as NumPy arrays in the structure of `like`, or None."""
    if not (found := _finished(workdir)):
        return None
    try:
        stored = _checkpointer().restore(found[-1])
        version = int(stored["version"])
        arrays = {name: np.asarray(array) for name, array in stored["state"].items()}
    except Exception as error:  # Orbax and TensorStore raise many types.
        raise InputError(f"{found[-1]}: this checkpoint is damaged") from error
    if version not in range(1, VERSION + 1):
        raise InputError(f"{found[-1]}: has version {version}; this release reads 1 to {VERSION}")
    shapes = {
        str(index) if version == 1 else name: np.shape(leaf)
        for index, (name, leaf) in enumerate(leaves_by_name(like, ".").items())
    }
    if {name: array.shape for name, array in arrays.items()} != shapes:
        raise InputError(f"{found[-1]}: this checkpoint is of another model")
    require_finite(workdir, int(found[-1].name), arrays)  # Earlier releases stored such states.
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in shapes])


def _finished(workdir: Path) -> list[Path]:
    # A folder is renamed to its step only once it is whole.
    folders = workdir.resolve().glob("checkpoints/*")
    return sorted((f for f in folders if f.name.isdigit()), key=lambda folder: int(folder.name))


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # Slow to import.

    return ocp.PyTreeCheckpointer()
