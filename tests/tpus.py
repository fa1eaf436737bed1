"""Runs on the CPU the very program that a TPU would be given, with its rounding, or a GPU."""

import dataclasses

import jax
import jax.export
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo

_PRODUCTS = ("stablehlo.dot_general", "stablehlo.convolution")


def as_on_a_tpu(function, *, ignore_precision=False):
    """Like `jax.jit`. Products get bfloat16 operands, unless they ask for full precision."""

    def run(*arguments):
        program = _exported(function, "tpu", arguments)
        rounded = _rounded(program.mlir_module_serialized, ignore_precision)
        program = dataclasses.replace(program, mlir_module_serialized=rounded)
        return jax.jit(program.call)(*arguments)

    return run


def as_on_a_gpu(function):
    return lambda *arguments: jax.jit(_exported(function, "cuda", arguments).call)(*arguments)


def _exported(function, platform, arguments):
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    export = jax.export.export(jax.jit(function), platforms=[platform], disabled_checks=anywhere)
    return export(*arguments)


def _rounded(serialized, ignore_precision):
    def visit(op):
        if op.name in _PRODUCTS and (ignore_precision or not _is_exact(op)):
            with ir.InsertionPoint(op), op.location:
                for index, operand in enumerate(op.operands):
                    op.operands[index] = stablehlo.reduce_precision(operand, 8, 7)
        return ir.WalkResult.ADVANCE

    with ir.Context() as context:
        module = stablehlo.deserialize_portable_artifact(context, serialized)
        module.operation.walk(visit)
        return stablehlo.serialize_portable_artifact(module, stablehlo.get_current_version())


def _is_exact(op):
    asked = op.attributes["precision_config"] if "precision_config" in op.attributes else ""  # noqa: SIM401
    return str(asked).count("HIGHEST") == 2
