"""The network alone, from a small copy of the frame to the gain grid: static, and in floats."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import jax.export
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.export import single_file
from lowpowar_jax._src.export.kit.layout import SMALL
from lowpowar_jax._src.light import chroma
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.student import feature_maps, pipeline
from lowpowar_jax._src.student.weights import Weights

INPUTS: dict[str, dict[str, Any]] = {
    "small": {
        "shape": [1, SMALL, SMALL, 3],
        "texture": "small",
        "meaning": "Rows, columns and RGB of the texture's bytes, divided by 255.",
    },
    "power": {
        "shape": [1],
        "texture": "plan",
        "field": "allowed",
        "meaning": "The share of power to use. With no cap, the `power` uniform will do.",
    },
    "background_nits": {
        "shape": [1],
        "texture": "plan",
        "field": "background_nits",
        "meaning": "As the uniform.",
    },
}
OUTPUTS: dict[str, dict[str, Any]] = {
    "gains": {
        "shape": [1, pipeline.CELLS, pipeline.LEVELS, pipeline.CELLS],
        "texture": "predicted",
        "meaning": "Factors on linear light by row, level and column. Upload in memory order.",
    }
}
NO_LITERT = "no predictor.tflite: for it, pip install litert-converter==0.5.0 (the litert extra)"


def files(weights: Weights, *, height: int, width: int, display: Display) -> dict[str, bytes]:
    """Returns the model by suffix: `onnx`, and `tflite` if its converter is installed."""
    view = feature_maps.view(np.broadcast_to(np.uint8(0), (height, width, 3)), display)

    @jax.jit
    def predictor(small: jax.Array, power: jax.Array, background_nits: jax.Array) -> jax.Array:
        power, nits = single_file.clamped(power[0], background_nits[0])
        analysis = pipeline.analyse(weights.config, view._replace(pixels=small[0]))
        share = chroma.background_share(nits, display)
        return pipeline.gain_grid(weights, analysis, power, share, display)[None]

    inputs = {name: jax.ShapeDtypeStruct(x["shape"], jnp.float32) for name, x in INPUTS.items()}
    program = single_file.portable(predictor, inputs)
    found = {"onnx": single_file.translate(program, list(INPUTS), list(OUTPUTS))}
    if importlib.util.find_spec("litert_converter"):
        found["tflite"] = _to_litert(program)
    return found


def _to_litert(program: jax.export.Exported) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        model, script = Path(scratch, "model"), Path(__file__).with_name("litert_converting.py")
        command = [sys.executable, "-P", str(script), str(model), *INPUTS, *OUTPUTS]
        done = subprocess.run(command, input=program.mlir_module().encode(), capture_output=True)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"litert-converter failed ({cause:.200}): install version 0.5.0, or remove it for "
                "a kit with no predictor.tflite"
            )
        return model.read_bytes()
