"""Training checkpoints: the only place that knows Orbax, whose names still move."""

import os
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError

VERSION = 1


def require_finite(workdir: str | os.PathLike[str], step: int, values: Any) -> None:
    """Stops a run whose loss or state has overflowed, before any of it is stored."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.device_get(values))):
        raise InputError(
            f"{workdir}: training diverged to NaN or infinity by step {step}. "
            "Start in another folder, with a lower learning_rate"
        )


def save(workdir: str | os.PathLike[str], step: int, state: Any) -> None:
    """Stores a pytree of arrays, and then removes the older checkpoints."""
    older = _finished(workdir)
    target = Path(workdir).resolve() / "checkpoints" / str(step)
    # Host arrays under plain numbers restore on any devices, whatever classes hold them then.
    leaves = {str(index): np.asarray(leaf) for index, leaf in enumerate(jax.tree.leaves(state))}
    try:
        _checkpointer().save(target, {"version": np.asarray(VERSION), "state": leaves}, force=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{target}: cannot write the checkpoint: {error}") from error
    for folder in older:
        if folder != target:
            shutil.rmtree(folder)


def restore(workdir: str | os.PathLike[str], like: Any) -> Any | None:
    """Returns the latest state as NumPy arrays in the structure of `like`, or None."""
    if not (found := _finished(workdir)):
        return None
    try:
        stored = _checkpointer().restore(found[-1])
        version, state = int(stored["version"]), stored["state"]
        leaves = [np.asarray(state[str(index)]) for index in range(len(state))]
    except Exception as error:  # Orbax and TensorStore raise many types.
        raise InputError(f"{found[-1]}: this checkpoint is damaged") from error
    if version != VERSION:
        raise InputError(f"{found[-1]}: format version {version}; this release reads {VERSION}")
    if [leaf.shape for leaf in leaves] != [np.shape(leaf) for leaf in jax.tree.leaves(like)]:
        raise InputError(f"{found[-1]}: this checkpoint is of another model")
    require_finite(workdir, int(found[-1].name), leaves)  # Earlier releases stored such states.
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def _finished(workdir: str | os.PathLike[str]) -> list[Path]:
    # Orbax renames a folder to its step only once it is whole.
    folders = Path(workdir).resolve().glob("checkpoints/*")
    return sorted((f for f in folders if f.name.isdigit()), key=lambda folder: int(folder.name))


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # Slow to import.

    return ocp.PyTreeCheckpointer()
