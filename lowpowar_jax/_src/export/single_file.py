"""The whole pipeline for one frame size, weights included, as a file for another runtime."""

from typing import Any

import jax
import jax.export
import jax.numpy as jnp

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.student.pipeline import apply
from lowpowar_jax._src.student.weights import Weights


def to_stablehlo(
    weights: Weights, *, height: int, width: int, display: Display, restore_color: float = 0.0
) -> bytes:
    """Returns what `jax.export.deserialize` reads, for CPUs, CUDA GPUs and TPUs."""
    export = jax.export.export(
        _program(weights, display, restore_color), platforms=("cpu", "cuda", "tpu")
    )
    # Accelerators would otherwise run the network in fewer bits than a CPU does.
    with jax.default_matmul_precision("highest"):
        return bytes(export(*_inputs(height, width).values()).serialize())


def to_onnx(
    weights: Weights, *, height: int, width: int, display: Display, restore_color: float = 0.0
) -> bytes:
    """Returns an ONNX model of standard operators."""
    inputs = _inputs(height, width)
    program = portable(_program(weights, display, restore_color), inputs)
    return translate(program, list(inputs), ["mapped"])


def portable(function: Any, inputs: dict[str, jax.ShapeDtypeStruct]) -> jax.export.Exported:
    """Exports the form for accelerators, which has none of the idle loops that steer a CPU."""
    return jax.export.export(function, platforms=("tpu",))(*inputs.values())


def translate(program: jax.export.Exported, inputs: list[str], outputs: list[str]) -> bytes:
    """Returns a program as ONNX, or says what to install."""
    try:
        from lowpowar_jax._src.export import onnx_graph
    except ImportError as error:
        if (error.name or "").partition(".")[0] != "onnx":
            raise
        raise InputError("writing ONNX needs the onnx package: pip install onnx") from error
    return onnx_graph.translate(program, inputs, outputs)


def clamped(power: jax.Array, background_nits: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A graph cannot refuse its input, and the search for a negative budget would never end."""
    power, background_nits = (jnp.where(x > 0, x, 0.0) for x in (power, background_nits))
    return jnp.minimum(power, 1.0), background_nits


def _inputs(height: int, width: int) -> dict[str, jax.ShapeDtypeStruct]:
    frame = jax.ShapeDtypeStruct((height, width, 3), jnp.uint8)
    number = jax.ShapeDtypeStruct((), jnp.float32)
    return {"frame": frame, "power": number, "background_nits": number}


def _program(weights: Weights, display: Display, restore_color: float) -> Any:
    # Left out, it compiles to nothing.
    options: dict[str, Any] = {"restore_color": restore_color} if restore_color else {}

    @jax.jit
    def lowpowar(frame: jax.Array, power: jax.Array, background_nits: jax.Array) -> jax.Array:
        return apply(weights, frame, *clamped(power, background_nits), display=display, **options)

    return lowpowar
