"""Reads MILO.pth, from github.com/ugurcogalan06/MILO, without PyTorch and without running its code.

A PyTorch file is a zip of raw arrays and a pickle that describes them. A pickle can call anything
that it names, so this reader knows only the three names that a dictionary of floats needs.
"""

import collections
import io
import itertools
import os
import pickle
import zipfile
from typing import Any, NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.metrics import milo

_LARGEST_MEMBER = 1 << 20  # The largest array has 73,728 bytes.


def read(path: str | os.PathLike[str]) -> milo.Weights:
    """Returns the weights as NumPy arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            checkpoint = _Checkpoint(archive)
            return milo.Weights(
                masker=checkpoint.layers("mask_finder_1.netBasic", 3, (7, 32, 64, 32, 16, 1)),
                scaler=checkpoint.layers("scaler_network.model", 1, (1, 32, 32, 1)),
            )
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise InputError(f"{path}: not MILO's weights: {error}") from error


class _Tensor(NamedTuple):
    storage: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        match module, name:
            case "collections", "OrderedDict":
                return collections.OrderedDict
            case "torch._utils", "_rebuild_tensor_v2":
                return lambda *arguments: _Tensor(*arguments[:4])
            case "torch", "FloatStorage":
                return None
        raise pickle.UnpicklingError(f"it asks for {f'{module}.{name}'!r}, which is not allowed")

    def persistent_load(self, identifier: Any) -> str:
        _, _, key, _, _ = identifier
        return key


class _Checkpoint:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        # The one top folder is named after the file as it was first saved.
        self._members = {info.filename.partition("/")[2]: info for info in archive.infolist()}
        self._tensors = _Unpickler(io.BytesIO(self._bytes("data.pkl"))).load()

    def layers(self, prefix: str, side: int, widths: tuple[int, ...]) -> tuple[milo.Layer, ...]:
        layers = []
        for index, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
            name = f"{prefix}.{2 * index}"  # Activations take the odd numbers.
            kernel = self._array(f"{name}.weight", (outputs, inputs, side, side))
            bias = self._array(f"{name}.bias", (outputs,))
            layers.append(milo.Layer(kernel.transpose(2, 3, 1, 0), bias))
        return tuple(layers)

    def _array(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        tensor = self._tensors.get(name)
        if not isinstance(tensor, _Tensor) or tensor.shape != shape:
            raise ValueError(f"it has no {name} of shape {shape}")
        storage = np.frombuffer(self._bytes(f"data/{tensor.storage}"), "<f4")
        # Indexing checks bounds, which a strided view would not.
        array = storage[tensor.offset + np.tensordot(tensor.strides, np.indices(shape), 1)]
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        return array

    def _bytes(self, name: str) -> bytes:
        if name not in self._members:
            raise ValueError(f"it has no {name!r}")
        if self._members[name].file_size > _LARGEST_MEMBER:
            raise ValueError(f"{name!r} is too large")
        return self._archive.read(self._members[name])
