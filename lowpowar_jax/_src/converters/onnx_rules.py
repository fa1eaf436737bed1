"""The ONNX form of each StableHLO operation that the pipeline uses. Anything else is refused."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from onnx import TensorProto, helper

# (operator, *inputs, **attributes) -> the name of a new node's result.
Add = Callable[..., str]

_TYPES = {
    "f32": TensorProto.FLOAT,
    "i1": TensorProto.BOOL,
    "i32": TensorProto.INT32,
    "ui8": TensorProto.UINT8,
}
_ELEMENTWISE = {
    "abs": "Abs",
    "add": "Add",
    "and": "And",
    "divide": "Div",
    "exponential": "Exp",
    "floor": "Floor",
    "log": "Log",
    "maximum": "Max",
    "minimum": "Min",
    "multiply": "Mul",
    "negate": "Neg",
    "not": "Not",
    "or": "Or",
    "power": "Pow",
    "select": "Where",
    "sqrt": "Sqrt",
    "subtract": "Sub",
    "tanh": "Tanh",
}
_COMPARISONS = {
    "EQ": "Equal",
    "GE": "GreaterOrEqual",
    "GT": "Greater",
    "LE": "LessOrEqual",
    "LT": "Less",
}
BROADCASTING = frozenset({*_ELEMENTWISE.values(), *_COMPARISONS.values(), "Cast"})


def translate(add: Add, op: ir.Operation, operands: list[str]) -> str:
    """Adds the nodes for an operation with one result, and returns that result's name."""
    name = op.name.removeprefix("stablehlo.")
    if 0 in shape(op.result):  # Padding by nothing makes these. To ONNX, a 0 means "as it was".
        return add("Identity", np.zeros(shape(op.result), _dtype(op.result)))
    if name in ("maximum", "minimum") and element_type(op.result) == TensorProto.UINT8:
        # Few runtimes have these for bytes.
        wide = [add("Cast", x, to=TensorProto.INT32) for x in operands]
        return add("Cast", add(_ELEMENTWISE[name], *wide), to=TensorProto.UINT8)
    if name in _ELEMENTWISE:
        return add(_ELEMENTWISE[name], *operands)
    _require(op, name in _RULES)
    return _RULES[name](add, op, *operands)


def attribute(op: ir.Operation, name: str) -> Any:
    """Returns an attribute that is one number or string."""
    return _unwrap(op.attributes[name])


def known_branch(op: ir.Operation) -> int:
    """Returns the branch that a choice by platform takes. A choice at run time has no rule."""
    if len(op.regions) == 1:
        return 0
    source = op.operands[0].owner
    _require(op, getattr(source, "name", None) == "stablehlo.constant")
    return int(np.array(ir.DenseElementsAttr(source.attributes["value"])))


def shape(value: ir.Value) -> list[int]:
    return list(ir.RankedTensorType(value.type).shape)


def element_type(value: ir.Value) -> int:
    return _TYPES[str(ir.RankedTensorType(value.type).element_type)]


def _dtype(value: ir.Value) -> np.dtype:
    return helper.tensor_dtype_to_np_dtype(element_type(value))


def _constant(add: Add, op: ir.Operation) -> str:
    dtype = _dtype(op.result)
    dense = ir.DenseElementsAttr(op.attributes["value"])
    if dense.is_splat:
        return add("Expand", np.asarray(_unwrap(dense.get_splat_value()), dtype), shape(op.result))
    return add("Identity", np.array(dense, dtype))


def _iota(add: Add, op: ir.Operation) -> str:
    sides, axis = shape(op.result), attribute(op, "iota_dimension")
    steps = np.arange(sides[axis], dtype=_dtype(op.result))
    return add("Expand", steps.reshape(-1, *[1] * (len(sides) - axis - 1)), sides)


def _shift(add: Add, op: ir.Operation, x: str, bits: str) -> str:
    """Handles numbers that are not negative. ONNX shifts only unsigned types."""
    wide = (add("Cast", value, to=TensorProto.UINT32) for value in (x, bits))
    return add("Cast", add("BitShift", *wide, direction="RIGHT"), to=element_type(op.result))


def _compare(add: Add, op: ir.Operation, left: str, right: str) -> str:
    direction = stablehlo.ComparisonDirectionAttr(op.attributes["comparison_direction"]).value
    if direction == "NE":
        return add("Not", add("Equal", left, right))
    return add(_COMPARISONS[direction], left, right)


def _broadcast(add: Add, op: ir.Operation, x: str) -> str:
    sides, axes = shape(op.result), _integers(op, "broadcast_dimensions")
    _require(op, axes == sorted(axes))
    given = dict(zip(axes, shape(op.operands[0]), strict=True))
    aligned = [given.get(axis, 1) for axis in range(len(sides))]
    x = add("Reshape", x, aligned) if axes else x
    return x if axes and aligned == sides else add("Expand", x, sides)


def _slice(add: Add, op: ir.Operation, x: str) -> str:
    starts, ends, steps = (_integers(op, n) for n in ("start_indices", "limit_indices", "strides"))
    return add("Slice", x, starts, ends, list(range(len(starts))), steps)


def _pad(add: Add, op: ir.Operation, x: str, value: str) -> str:
    _require(op, not any(_integers(op, "interior_padding")))
    widths = _integers(op, "edge_padding_low") + _integers(op, "edge_padding_high")
    return add("Pad", x, widths, value) if any(widths) else x


def _gather(add: Add, op: ir.Operation, table: str, index: str) -> str:
    """Handles look-ups along any one axis or the first few, with indices in bounds."""
    numbers = stablehlo.GatherDimensionNumbers(op.attributes["dimension_numbers"])
    sides, (*points, depth) = shape(op.operands[0]), shape(op.operands[1])
    axis = numbers.start_index_map[0]
    indexed = list(range(axis, axis + depth))
    whole = [*range(axis), *range(axis + len(points), len(shape(op.result)))]
    _require(
        op,
        (depth == 1 or set(sides[:axis]) <= {1})
        and numbers.index_vector_dim == len(points)
        and list(numbers.start_index_map) == list(numbers.collapsed_slice_dims) == indexed
        and list(numbers.offset_dims) == whole
        and _integers(op, "slice_sizes") == [1 if i in indexed else n for i, n in enumerate(sides)],
    )
    if depth > 1:  # JAX 0.7 writes a strided slice this way.
        table = add("Reshape", table, list(sides[axis:]))
        found = add("GatherND", table, add("Cast", index, to=TensorProto.INT64))
        return add("Reshape", found, list(shape(op.result)))
    return add("Gather", table, add("Reshape", index, points), axis=axis)


def _dynamic_slice(add: Add, op: ir.Operation, x: str, *corner: str) -> str:
    """Handles slices that are in bounds."""
    starts = add("Concat", *(add("Reshape", index, [1]) for index in corner), axis=0)
    return add("Slice", x, starts, add("Add", starts, np.array(shape(op.result), np.int32)))


def _dynamic_update(add: Add, op: ir.Operation, x: str, update: str, *corner: str) -> str:
    """Handles one whole entry of the first axis, as a scan writes its results."""
    _require(op, shape(op.operands[1]) == [1, *shape(op.result)[1:]])
    index = add("Cast", add("Reshape", corner[0], [1, 1]), to=TensorProto.INT64)
    return add("ScatterND", x, index, update)


def _reverse(add: Add, op: ir.Operation, x: str) -> str:
    axes = _integers(op, "dimensions")
    return add("Slice", x, [-1] * len(axes), [-(2**31)] * len(axes), axes, [-1] * len(axes))


def _reduce(add: Add, op: ir.Operation, x: str, initial: str) -> str:
    axes, combine = _integers(op, "dimensions"), _reducer(op)
    if axes and combine == "Add":
        x = add("ReduceSum", x, axes, keepdims=0)
    elif axes:
        x = add(f"Reduce{combine}", x, axes=axes, keepdims=0)
    return add(combine, x, initial)


def _pool(add: Add, op: ir.Operation, x: str, initial: str) -> str:
    """Handles sums and maxima of windows on the last two axes."""
    sides, combine = shape(op.operands[0]), _reducer(op)
    *others, down, across = _integers(op, "window_dimensions")
    strides = _integers(op, "window_strides") or [1] * len(sides)
    padding = np.reshape(_integers(op, "padding") or [0] * 2 * len(sides), (-1, 2))
    plain = others + strides[:-2] + _integers(op, "base_dilations")
    plain += _integers(op, "window_dilations")
    _require(op, set(plain) <= {1} and not padding[:-2].any() and combine != "Min")
    x = add("Reshape", x, [1, math.prod(sides[:-2]), *sides[-2:]])
    window = {"kernel_shape": [down, across], "strides": strides[-2:]}
    window["pads"] = padding[-2:].T.ravel().tolist()
    if combine == "Add":
        x = add(
            "Mul", add("AveragePool", x, count_include_pad=1, **window), np.float32(down * across)
        )
    else:
        x = add("MaxPool", x, **window)
    return add(combine, add("Reshape", x, shape(op.result)), initial)


def _reducer(op: ir.Operation) -> str:
    """Returns the operator with which a reduction combines two values."""
    *steps, _ = (step.operation.name for step in op.regions[0].blocks[0].operations)
    name = " ".join(steps).removeprefix("stablehlo.")
    _require(op, name in ("add", "maximum", "minimum"))
    return _ELEMENTWISE[name]


def _product(add: Add, op: ir.Operation, left: str, right: str) -> str:
    numbers = stablehlo.DotDimensionNumbers(op.attributes["dot_dimension_numbers"])

    def matrices(x: str, side: int, batch: Sequence[int], summed: Sequence[int]) -> str:
        sides = shape(op.operands[side])
        free = [axis for axis in range(len(sides)) if axis not in (*batch, *summed)]
        groups = (batch, summed, free) if side else (batch, free, summed)
        x = _transpose(add, x, [axis for group in groups for axis in group])
        return add("Reshape", x, [math.prod(sides[axis] for axis in group) for group in groups])

    left = matrices(left, 0, numbers.lhs_batching_dimensions, numbers.lhs_contracting_dimensions)
    right = matrices(right, 1, numbers.rhs_batching_dimensions, numbers.rhs_contracting_dimensions)
    return add("Reshape", add("MatMul", left, right), shape(op.result))


def _convolution(add: Add, op: ir.Operation, x: str, kernel: str) -> str:
    """Handles Flax's layout, with no dilation and no groups."""
    groups = [attribute(op, f"{name}_group_count") for name in ("feature", "batch")]
    plain = groups + _integers(op, "lhs_dilation") + _integers(op, "rhs_dilation")
    layout = "[b, 0, 1, f]x[0, 1, i, o]->[b, 0, 1, f]"
    _require(op, set(plain) == {1} and layout in str(op.attributes["dimension_numbers"]))
    padding = np.reshape(_integers(op, "padding") or [0] * 4, (2, 2))
    if shape(op.operands[1])[:2] == [1, 1] and shape(op.operands[0])[:3] == shape(op.result)[:3]:
        return add("MatMul", x, kernel)  # This saves moving the channels to the front and back.
    result = add(
        "Conv",
        _transpose(add, x, [0, 3, 1, 2]),
        _transpose(add, kernel, [3, 2, 0, 1]),
        strides=_integers(op, "window_strides") or [1, 1],
        pads=padding.T.ravel().tolist(),
    )
    return _transpose(add, result, [0, 2, 3, 1])


def _transpose(add: Add, x: str, order: list[int]) -> str:
    return x if order == sorted(order) else add("Transpose", x, perm=order)


def _integers(op: ir.Operation, name: str) -> list[int]:
    """Returns an attribute's values, or none if it is left at its default."""
    values: Any = op.attributes[name] if name in op.attributes else []  # noqa: SIM401
    return [int(values[index]) for index in range(len(values))]


def _unwrap(scalar: Any) -> Any:
    return scalar.value


def _require(op: ir.Operation, supported: bool) -> None:
    if not supported:
        raise NotImplementedError(f"no ONNX form for {op}")


_RULES: dict[str, Callable[..., str]] = {
    "broadcast_in_dim": _broadcast,
    "compare": _compare,
    "concatenate": lambda add, op, *xs: add("Concat", *xs, axis=attribute(op, "dimension")),
    "constant": _constant,
    "convert": lambda add, op, x: add("Cast", x, to=element_type(op.result)),
    "convolution": _convolution,
    "dot_general": _product,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "iota": _iota,
    "log_plus_one": lambda add, op, x: add("Log", add("Add", x, np.float32(1))),
    "pad": _pad,
    "reduce": _reduce,
    "reduce_window": _pool,
    "remainder": lambda add, op, x, divisor: add("Mod", x, divisor, fmod=1),
    "reshape": lambda add, op, x: add("Reshape", x, shape(op.result)),
    "reverse": _reverse,
    "rsqrt": lambda add, op, x: add("Reciprocal", add("Sqrt", x)),
    "shift_right_arithmetic": _shift,
    "slice": _slice,
    "transpose": lambda add, op, x: _transpose(add, x, _integers(op, "permutation")),
}
