"""Network weights: one NumPy archive of float arrays with a JSON header, and no pickle."""

import functools
import io
import json
import os
import zipfile
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

VERSION = 4  # It can hold a student of design 4.
_HEADER = "header"
_MOST_BYTES = 2**30


def write(
    path: str | os.PathLike[str], kind: str, settings: dict[str, Any], parameters: Any
) -> None:
    """Stores a pytree of arrays, with the kind of network and the settings that build it."""
    header = json.dumps({"version": VERSION, "kind": kind, "settings": settings})
    arrays: dict[str, Any] = {
        name: np.asarray(leaf) for name, leaf in leaves_by_name(parameters).items()
    }
    content = io.BytesIO()
    arrays[_HEADER] = np.array(header)
    np.savez_compressed(content, **arrays)
    atomic.write(path, content.getvalue())


def read(
    path: str | os.PathLike[str], kind: str, template: Callable[[dict[str, Any]], Any]
) -> tuple[dict[str, Any], Any]:
    """Returns settings and parameters, checked against the shapes of `template(settings)`."""
    header, arrays = _unpack(path)
    if header.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path}: weights of format version {header.get('version')}; this release reads "
            f"versions up to {VERSION}"
        )
    if header.get("kind") != kind:
        raise InputError(f"{path}: weights for {header.get('kind')}, not for {kind}")
    try:
        shapes = template(header["settings"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the weights' settings are not usable: {error}") from error

    return header["settings"], _fit_to_shapes(arrays, shapes, path)


def check(parameters: Any, shapes: Any, source: object) -> Any:
    """Returns the parameters as `read` would after `write`, or raises the error that it would."""
    arrays = {
        name: np.asarray(leaf, np.float32) for name, leaf in leaves_by_name(parameters).items()
    }
    return _fit_to_shapes(arrays, shapes, source)


def read_unchecked(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Any]:
    """Does the same for a file of the package's own, whose parameters are nested dictionaries."""
    header, arrays = _unpack(path)
    parameters: dict[str, Any] = {}
    for name, array in arrays.items():
        *layers, last = name.split("/")
        layer = functools.reduce(lambda outer, key: outer.setdefault(key, {}), layers, parameters)
        layer[last] = array.astype(np.float32)
    return header["settings"], parameters


def _fit_to_shapes(arrays: dict[str, np.ndarray], shapes: Any, path: object) -> Any:
    expected = leaves_by_name(shapes)
    if odd := sorted(expected.keys() ^ arrays.keys()):
        raise InputError(f"{path}: {odd[0]} is {'missing' if odd[0] in expected else 'unexpected'}")
    for name, wanted in expected.items():
        if arrays[name].shape != wanted.shape:
            raise InputError(f"{path}: {name} has shape {arrays[name].shape}, not {wanted.shape}")
        if arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
            raise InputError(f"{path}: {name} holds values that are not finite numbers")
    leaves = [arrays[name].astype(np.float32) for name in expected]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def _unpack(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with local.opened(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                    raise ValueError("too large")
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                arrays = {name: np.asarray(stored[name]) for name in stored.files}
            return dict(json.loads(str(arrays.pop(_HEADER)))), arrays
        except Exception as error:  # A damaged archive raises nearly every type there is.
            raise InputError(f"{path}: damaged, or not a weights file of this package") from error


def leaves_by_name(tree: Any, separator: str = "/") -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(at, simple=True, separator=separator): leaf for at, leaf in leaves}
