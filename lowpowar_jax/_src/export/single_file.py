"""The whole pipeline for one frame size, weights included, as a file for another runtime."""

import os

import jax
import jax.export
import jax.numpy as jnp

from lowpowar_jax._src import local
from lowpowar_jax._src.converters import converting
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.kit.common import Target
from lowpowar_jax._src.student.pipeline import apply
from lowpowar_jax._src.student.weights import Weights

_OLDEST_CONVENTION = jax.export.minimum_supported_calling_convention_version
_NEWEST_CONVENTION = jax.export.maximum_supported_calling_convention_version


def to_stablehlo(weights: Weights, target: Target, restore_color: float) -> bytes:
    """Returns what `jax.export.deserialize` reads, for CPUs, CUDA GPUs and TPUs."""
    # Accelerators would otherwise run the network in fewer bits than a CPU does.
    with jax.default_matmul_precision("highest"):
        return bytes(_export(weights, target, restore_color, ["cpu", "cuda", "tpu"]).serialize())


def load_stablehlo(path: str | os.PathLike[str]) -> jax.export.Exported:
    """Reads a `.stablehlo` file, after checking that this version of JAX can still run it.

    Args:
      path: a file from `export`. It is a program, so load only files that you trust.

    Returns:
      The program. Its `call` maps a `(height, width, 3)` uint8 frame, a float32 power and a float32
      background in cd/m² to a frame.

    Raises:
      InputError: if the file is too old or too new for this JAX, or is damaged.

    Example:
      >>> import lowpowar_jax as lp
      >>> (path,) = lp.student.export(None, "student.stablehlo", size=(64, 48))
      >>> lp.student.load_stablehlo(path).out_avals
      (ShapedArray(uint8[48,64,3]),)
    """
    with local.opened(path) as file:
        content = bytearray(file.read())
    remedy = "Export it again from its weights, with `lowpowar export`"
    try:
        program = jax.export.deserialize(content)
        program.mlir_module()  # Otherwise the bytecode is first parsed at a call.
    except Exception as error:  # Flatbuffers, JAX and MLIR each raise their own types.
        cause = f"is damaged, or too old or too new for JAX {jax.__version__}"
        raise InputError(f"{path}: {cause}. {remedy}") from error
    is_old = program.calling_convention_version < _OLDEST_CONVENTION
    if is_old or program.calling_convention_version > _NEWEST_CONVENTION:
        age = "old" if is_old else "new"
        raise InputError(f"{path}: is too {age} for JAX {jax.__version__}. {remedy}")
    return program


def to_onnx(weights: Weights, target: Target, restore_color: float) -> bytes:
    """Returns an ONNX model of standard operators."""
    # The form for a GPU has none of the idle loops that steer a CPU's compiler.
    program = _export(weights, target, restore_color, ["cuda"])
    return converting.to_onnx(program, ["frame", "power", "background_nits"], ["mapped"])


def _export(
    weights: Weights, target: Target, restore_color: float, platforms: list[str]
) -> jax.export.Exported:
    # Left out, it compiles to nothing.
    options = {"restore_color": restore_color} if restore_color else {}

    @jax.jit
    def lowpowar(frame: jax.Array, power: jax.Array, background_nits: jax.Array) -> jax.Array:
        # A graph cannot refuse its input, and the search for a negative budget would never end.
        power, nits = (jnp.where(x > 0, x, 0.0) for x in (power, background_nits))
        power = jnp.minimum(power, 1.0)
        return apply(weights, frame, power, nits, display=target.display, **options)

    frame = jax.ShapeDtypeStruct((target.height, target.width, 3), jnp.uint8)
    number = jax.ShapeDtypeStruct((), jnp.float32)
    return jax.export.export(lowpowar, platforms=platforms)(frame, number, number)
