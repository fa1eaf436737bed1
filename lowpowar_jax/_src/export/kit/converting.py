"""Writes a function of static float32 tensors as an ONNX model and as a LiteRT model."""

import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.export
import jax.numpy as jnp

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.export import single_file

NO_LITERT = "no predictor.tflite: for it, pip install litert-converter==0.5.0 (the litert extra)"


def has_litert() -> bool:
    return importlib.util.find_spec("litert_converter") is not None


def files(
    function: Callable[..., Any],
    shapes: Mapping[str, Sequence[int]],
    outputs: Sequence[str],
    *,
    with_litert: bool,
) -> dict[str, bytes]:
    """Returns the model by suffix: `onnx`, and `tflite` if it is wanted."""
    inputs = {name: jax.ShapeDtypeStruct(shape, jnp.float32) for name, shape in shapes.items()}
    program = single_file.portable(jax.jit(function, keep_unused=True), inputs)
    found = {"onnx": single_file.translate(program, list(inputs), list(outputs))}
    if with_litert:
        found["tflite"] = to_litert(program, list(inputs), outputs)
    return found


def to_litert(program: jax.export.Exported, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        model, script = Path(scratch, "model"), Path(__file__).with_name("litert_converting.py")
        names = (",".join(each) for each in (inputs, outputs))
        command = [sys.executable, "-P", str(script), str(model), *names]
        done = subprocess.run(command, input=program.mlir_module().encode(), capture_output=True)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"litert-converter failed ({cause:.200}): install version 0.5.0, or remove it for "
                "a kit with no predictor.tflite"
            )
        return model.read_bytes()
