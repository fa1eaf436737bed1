"""Checks whether a model suits mobile accelerators, without one."""

import collections
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

# What LiteRT's GPU delegate runs, of the operators that a converted JAX program may have.
_DELEGATED = frozenset(
    """ABS ADD AVERAGE_POOL_2D BATCH_MATMUL CONCATENATION CONV_2D DEPTHWISE_CONV_2D DIV EXP FLOOR
    FULLY_CONNECTED LOG LOGISTIC MAXIMUM MAX_POOL_2D MEAN MINIMUM MUL NEG PAD POW REDUCE_MAX
    REDUCE_MIN RELU RELU_N1_TO_1 RESHAPE RSQRT SLICE SQRT SQUARE SQUARED_DIFFERENCE STRIDED_SLICE
    SUB SUM TANH TRANSPOSE""".split()  # noqa: SIM905
)
_LEAST_NORMAL = np.finfo(np.float16).smallest_normal


def refused_by_delegate(path: Path) -> tuple[collections.Counter[str], int]:
    """Returns a LiteRT model's operators that its GPU delegate is known to refuse, and its size."""
    from ai_edge_litert import schema_py_generated as schema

    model = schema.ModelT.InitFromPackedBuf(path.read_bytes(), 0)
    names = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
    graph, refused = model.subgraphs[0], collections.Counter[str]()
    for operator in graph.operators:
        name = names[model.operatorCodes[operator.opcodeIndex].builtinCode]
        shapes = [graph.tensors[i].shape for i in (*operator.inputs, *operator.outputs) if i >= 0]
        ranks = [0 if shape is None else len(shape) for shape in shapes]
        is_flat = name in ("SLICE", "STRIDED_SLICE", "PAD") and ranks[0] < 3
        has_batch = ranks[-1] == 4 and shapes[-1][0] > 1
        if name not in _DELEGATED or max(ranks) > 4 or is_flat or has_batch:
            refused[name] += 1
    return refused, len(graph.operators)


def partitions(path: Path) -> tuple[int, int]:
    """Returns the partitions and the nodes left out, by ONNX Runtime's mobile checker for NNAPI."""
    import onnx
    from onnxruntime.tools import onnx_model_utils
    from onnxruntime.tools.mobile_helpers import usability_checker

    with tempfile.TemporaryDirectory() as scratch:
        onnx_model_utils.optimize_model(path, optimized := Path(scratch, "model.onnx"))
        model = onnx.shape_inference.infer_shapes(onnx.load(optimized))
    found = usability_checker.check_nnapi_partitions(model, require_fixed_input_sizes=True)
    return found.num_partitions, found.num_nodes - found.num_supported_nodes


def in_float16(path: Path) -> Any:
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
