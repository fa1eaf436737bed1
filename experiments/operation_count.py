"""XLA's operation counts, corrected for loops: XLA counts a body once, however often it runs."""

import math
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core

# Instructions that only name data, and so launch nothing.
_BOOKKEEPING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def operations(function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """Returns the floating-point and the transcendental operations of one call, without running it.

    A loop of unknown length counts once, and a conditional counts as its dearest branch. A choice
    by platform counts as the CPU's.
    """
    traced = jax.make_jaxpr(function)(*arguments)
    flops, transcendentals = _counted_once(traced) + _repeats(traced.jaxpr)
    return float(flops), float(transcendentals)


def _counted_once(closed: Any) -> np.ndarray:
    shapes = [
        jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in closed.in_avals
    ]
    counts = jax.jit(core.jaxpr_as_fun(closed)).lower(*shapes).cost_analysis() or {}
    return np.array([counts.get("flops", 0.0), counts.get("transcendentals", 0.0)])


def _nested(equation: Any) -> list[Any]:
    """Returns the programs that an equation calls. JAX 0.7 has no `core.jaxprs_in_params`."""
    values = jax.tree.leaves(list(equation.params.values()))
    return [getattr(v, "jaxpr", v) for v in values if isinstance(v, core.Jaxpr | core.ClosedJaxpr)]


def _repeats(jaxpr: Any) -> np.ndarray:
    """Returns the operations of every pass through a loop but the first."""
    total = np.zeros(2)
    for equation in jaxpr.eqns:
        inner = [_repeats(nested) for nested in _nested(equation)]
        if equation.primitive.name == "scan":
            length, body = equation.params["length"], equation.params["jaxpr"]
            total += (length - 1) * _counted_once(body) + length * inner[0]
        elif choices := equation.params.get("branches_platforms"):
            total += next(x for x, on in zip(inner, choices, strict=True) if not on or "cpu" in on)
        elif equation.primitive.name == "cond":
            total += np.max(inner, axis=0)
        else:
            total += sum(inner)
    return total


def indexed_elements(function: Callable[..., Any], *arguments: Any) -> tuple[int, int]:
    """Returns the elements that one call gathers and scatters, in the program lowered for a TPU.

    Loops and conditionals count as for `operations`.
    """
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("tpu",))
    functions = {each.name.value: each for each in lowered.compiler_ir().body}

    def count(operation: Any) -> np.ndarray:
        kind = operation.operation.name
        if kind == "func.call":
            return count(functions[operation.callee.value])
        if kind == "stablehlo.gather":
            return np.array([math.prod(operation.result.type.shape), 0])
        if kind == "stablehlo.scatter":
            return np.array([0, sum(math.prod(each.type.shape) for each in operation.updates)])
        none = np.zeros(2, np.int64)
        regions = [sum(map(count, region.blocks[0]), none) for region in operation.regions]
        if kind in ("stablehlo.case", "stablehlo.if"):
            return np.max(regions, axis=0)
        return sum(regions, none) * (_passes(operation) if kind == "stablehlo.while" else 1)

    gathered, scattered = count(functions["main"]).tolist()
    return gathered, scattered


def _passes(loop: Any) -> int:
    """Returns the length of a `scan`, which is lowered to a counter and a constant limit."""
    test = list(loop.regions[0].blocks[0])
    if [each.operation.name for each in test[:-1]] != ["stablehlo.constant", "stablehlo.compare"]:
        return 1
    is_counter = str(test[0].result.type) in ("tensor<i32>", "tensor<i64>")
    return int(np.asarray(test[0].value)) if is_counter else 1


def kernels_and_cycles(compiled_text: str) -> tuple[int, int]:
    """Returns the kernels that one call runs on a TPU, and the cycles that its compiler expects.

    Kernels with no estimate, such as gathers, are left out of both figures.
    """

    def cycles(instruction: str) -> int:
        estimate = re.search(r'"estimated_cycles":"(\d+)"', instruction)
        return int(estimate[1]) if estimate else 0

    kernels = _total(compiled_text, lambda instruction: "estimated_cycles" in instruction)
    return kernels, _total(compiled_text, cycles)


def launches(compiled_text: str) -> int:
    """Returns the kernels and the copies that one call launches on a GPU."""

    def is_launch(instruction: str) -> bool:
        opcode = re.search(r"= .*? ([a-z][\w-]*)\(", instruction)
        return bool(opcode and opcode[1] not in _BOOKKEEPING and not opcode[1].endswith("-done"))

    return _total(compiled_text, is_launch)


def _total(compiled_text: str, cost: Callable[[str], int]) -> int:
    """Sums over the instructions that run. Loops and conditionals count as for `operations`."""
    found = re.findall(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", compiled_text, re.M | re.S)
    computations = {name: text for _, name, text in found}

    def passes(loop: str, condition: str) -> int:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop):
            return int(known[1])
        limits = re.findall(r"= s32\[\]\S* constant\((\d+)\)", condition)
        is_counter = len(limits) == 1 and re.search(r"ROOT .*direction=LT", condition)
        return int(limits[0]) if is_counter else 1

    def of_instruction(line: str) -> int:
        if loop := re.search(r"condition=%([^\s,]+), body=%([^\s,]+)", line):
            return passes(line, computations[loop[1]]) * of_computation(loop[2])
        if branches := re.search(r"branch_computations=\{.*?\}|true_computation=\S+ \S+", line):
            return max(map(of_computation, re.findall(r"%([^\s,}]+)", branches[0])))
        if call := re.search(r" call\(.*to_apply=%([^\s,]+)", line):
            return of_computation(call[1])
        return cost(line)

    def of_computation(name: str) -> int:
        return sum(map(of_instruction, computations[name].splitlines()))

    return of_computation(next(name for is_entry, name, _ in found if is_entry))
