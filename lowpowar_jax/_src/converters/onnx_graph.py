"""Translates a StableHLO module to ONNX: its graphs, calls and loops.

StableHLO is the source because its operations, unlike JAX's primitives, stay the same from one
release to the next.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.export
import numpy as np
import onnx
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from lowpowar_jax._src.converters import onnx_rules as rules

_OPSET = 17
_INTERFACE_VERSION = 1  # Of the inputs and outputs.

# The ONNX name of each StableHLO value that a block can see.
_Scope = dict[ir.Value, str]
_Input = str | ArrayLike  # A name, or a constant.


def translate(program: jax.export.Exported, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    """Returns a program for one platform as a serialized model, with these names for its ends."""
    context = ir.Context()
    module = stablehlo.deserialize_portable_artifact(context, program.mlir_module_serialized)
    functions = (view.operation for view in module.body.operations)
    graph = _Graph({rules.attribute(op, "sym_name"): _block(op) for op in functions})
    main = graph.functions["main"]
    results = graph.inline(main, inputs, {})
    body = graph.finish(
        [_declare(name, value) for name, value in zip(inputs, main.arguments, strict=True)],
        [_declare(name, value) for name, value in zip(outputs, _returned(main), strict=True)],
        results,
    )
    body.initializer.extend(graph.constants.values())
    model = helper.make_model_gen_version(
        body,
        opset_imports=[helper.make_opsetid("", _OPSET)],
        producer_name="lowpowar-jax",
        model_version=_INTERFACE_VERSION,
    )
    return model.SerializeToString()


@dataclasses.dataclass
class _Graph:
    """Nodes under construction. A loop's body shares all but `nodes` with the graph around it."""

    functions: dict[str, ir.Block]
    nodes: list[onnx.NodeProto] = dataclasses.field(default_factory=list)
    constants: dict[object, onnx.TensorProto] = dataclasses.field(default_factory=dict)
    # Broadcasts not yet made, each a smaller value and the shape that it stands for.
    deferred: dict[str, tuple[_Input, _Input]] = dataclasses.field(default_factory=dict)
    names: Iterator[str] = dataclasses.field(
        default_factory=lambda: map("v{}".format, itertools.count())
    )

    def add(self, operator: str, *inputs: _Input, **attributes: Any) -> str:
        """Adds a node, and returns its result's name."""
        broadcasts = [self.deferred.get(x) if isinstance(x, str) else None for x in inputs]
        # ONNX broadcasts by itself. Spelt out, every scalar would be stored as a whole frame.
        small = [each[0] if each else x for x, each in zip(inputs, broadcasts, strict=True)]
        if operator == "Expand":
            self.deferred[result := next(self.names)] = small[0], inputs[1]
            return result
        if operator not in rules.BROADCASTING:
            return self._node(operator, inputs, **attributes)
        result = self._node(operator, small, **attributes)
        if broadcasts[0] and all(broadcasts):
            return self.add("Expand", result, broadcasts[0][1])
        return result

    def inline(self, block: ir.Block, arguments: Sequence[str], scope: _Scope) -> list[str]:
        """Adds a block's operations, and returns the names of its results."""
        names = scope | dict(zip(block.arguments, arguments, strict=True))
        for view in list(block.operations)[:-1]:
            op = view.operation
            operands = [names[value] for value in op.operands]
            if op.name == "func.call":
                results = self.inline(self.functions[rules.attribute(op, "callee")], operands, {})
            elif op.name == "stablehlo.case":
                results = self.inline(_block(op, rules.known_branch(op)), [], names)
            elif op.name == "stablehlo.while":
                results = self._loop(op, operands, names)
            else:
                results = [rules.translate(self.add, op, operands)]
            names.update(zip(op.results, results, strict=True))
        return [names[value] for value in _returned(block)]

    def finish(
        self,
        inputs: list[onnx.ValueInfoProto],
        outputs: list[onnx.ValueInfoProto],
        results: list[str],
    ) -> onnx.GraphProto:
        for result, output in zip(results, outputs, strict=True):
            self.nodes.append(helper.make_node("Identity", [self._name(result)], [output.name]))
        return helper.make_graph(self.nodes, next(self.names), inputs, outputs)

    def _node(self, operator: str, inputs: Sequence[_Input], **attributes: Any) -> str:
        names, result = [self._name(x) for x in inputs], next(self.names)
        self.nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def _name(self, value: _Input) -> str:
        """Makes a broadcast or a constant only once a node reads it. Runtimes warn of others."""
        if isinstance(value, str):
            return self._node("Expand", self.deferred[value]) if value in self.deferred else value
        # Plain sequences are shapes and axes, which are int64 even when empty.
        array = np.asarray(value, np.int64 if isinstance(value, list | tuple) else None)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, next(self.names))
        return self.constants[key].name

    def _loop(self, op: ir.Operation, initial: list[str], scope: _Scope) -> list[str]:
        condition, step = _block(op, 0), _block(op, 1)
        # Values that never change are read from outside, so that no runtime copies them each turn.
        pairs = enumerate(zip(step.arguments, _returned(step), strict=True))
        carried = {index: before for index, (before, after) in pairs if before != after}

        def fresh_state() -> list[str]:
            return [next(self.names) if i in carried else name for i, name in enumerate(initial)]

        def declare(state: list[str]) -> list[onnx.ValueInfoProto]:
            going = helper.make_tensor_value_info(next(self.names), onnx.TensorProto.BOOL, [])
            return [going, *(_declare(state[i], value) for i, value in carried.items())]

        inner, before = dataclasses.replace(self, nodes=[]), fresh_state()
        after = inner.inline(step, before, scope)
        turn = helper.make_tensor_value_info(next(self.names), onnx.TensorProto.INT64, [])
        # ONNX tests before the first turn and at the end of each, so the condition appears twice.
        results = [*inner.inline(condition, after, scope), *(after[i] for i in carried)]
        body = inner.finish([turn, *declare(before)], declare(fresh_state()), results)
        first = [*self.inline(condition, initial, scope), *(initial[i] for i in carried)]
        inputs, final = ["", *map(self._name, first)], fresh_state()
        self.nodes.append(helper.make_node("Loop", inputs, [final[i] for i in carried], body=body))
        return final


def _block(op: ir.Operation, region: int = 0) -> ir.Block:
    return op.regions[region].blocks[0]


def _returned(block: ir.Block) -> list[ir.Value]:
    return list(list(block.operations)[-1].operands)


def _declare(name: str, value: ir.Value) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, rules.element_type(value), rules.shape(value))
