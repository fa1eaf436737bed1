"""Writes a function of static tensors as an ONNX model and as a LiteRT model."""

import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import jax
import jax.export
import jax.numpy as jnp

from lowpowar_jax._src.errors import InputError

NO_LITERT = "no predictor.tflite: for it, pip install litert-converter==0.5.0 (the litert extra)"


def has_litert() -> bool:
    return importlib.util.find_spec("litert_converter") is not None


def convert(
    function: Callable[..., object],
    shapes: Mapping[str, Sequence[int]],
    outputs: Sequence[str],
    with_litert: bool,
) -> dict[str, bytes]:
    """Returns a model of float32 inputs by suffix: `onnx`, and `tflite` if it is wanted."""
    inputs = (jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes.values())
    # The form for a TPU has products in place of gathers, which mobile GPUs refuse.
    program = jax.export.export(jax.jit(function, keep_unused=True), platforms=["tpu"])(*inputs)
    found = {"onnx": to_onnx(program, list(shapes), outputs)}
    if with_litert:
        found["tflite"] = to_litert(program, list(shapes), outputs)
    return found


def to_onnx(program: jax.export.Exported, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    if importlib.util.find_spec("onnx") is None:
        raise InputError("writing ONNX needs the onnx package: pip install onnx")
    from lowpowar_jax._src.converters import onnx_graph

    return onnx_graph.translate(program, inputs, outputs)


def to_litert(program: jax.export.Exported, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        model, script = Path(scratch, "model"), Path(__file__).with_name("litert_script.py")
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
