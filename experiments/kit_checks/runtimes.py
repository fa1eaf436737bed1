"""Runs a predictor as a phone would: on LiteRT's GPU accelerator, and in float16."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from lowpowar_jax._src.kit.host import Model

# Any GPU will do for LiteRT, but only this variable tells that there is a Vulkan driver to use.
HAS_VULKAN = "VK_ICD_FILENAMES" in os.environ
_LEAST_NORMAL = np.finfo(np.float16).smallest_normal


def on_gpu(path: Path, **inputs: np.ndarray) -> dict[str, np.ndarray]:
    """Runs a LiteRT model on the GPU accelerator alone. It raises if that refuses any operator."""
    with tempfile.TemporaryDirectory() as scratch:
        given, found = Path(scratch, "inputs.npz"), Path(scratch, "outputs.npz")
        np.savez(given, allow_pickle=False, **inputs)
        script = Path(__file__).with_name("litert_gpu.py")
        command = [sys.executable, "-P", str(script), str(path), str(given), str(found)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{path}: does not run on the GPU alone:\n{done.stderr}")
        with np.load(found) as outputs:
            return dict(outputs)


def in_float16(path: Path) -> Model:
    """Returns an ONNX model as a function that keeps every number in float16.

    Inputs, weights and each operator's result are rounded, and subnormal numbers are flushed to
    zero, as on a mobile GPU. Sums within one operator stay in float32.
    """
    import onnx
    from onnx.reference import ReferenceEvaluator

    def rounded(value: np.ndarray) -> np.ndarray:
        if value.dtype != np.float32:
            return value
        with np.errstate(over="ignore"):
            return np.where(abs(value) < _LEAST_NORMAL, 0, value.astype(np.float16)).astype("f4")

    model = onnx.load(path)
    constants = {x.name: rounded(onnx.numpy_helper.to_array(x)) for x in model.graph.initializer}
    opsets = {each.domain: each.version for each in model.opset_import}
    steps = [(node, ReferenceEvaluator(node, opsets)) for node in model.graph.node]

    def run(**inputs: np.ndarray) -> dict[str, np.ndarray]:
        values = constants | {name: rounded(value) for name, value in inputs.items()}
        for node, step in steps:
            results = step.run(None, {name: values[name] for name in node.input})
            values.update(zip(node.output, (rounded(np.asarray(x)) for x in results), strict=True))
        return {output.name: values[output.name] for output in model.graph.output}

    return run
