"""What a public pure function does on entry: it checks its arrays, and sets JAX's rules."""

import functools
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError

# A number is a size that an axis must have, and a word names an axis of any size but 0.
Shape = tuple[int | str, ...]
PLANE: Shape = ("height", "width")
IMAGE: Shape = ("height", "width", 3)

_ROUNDING = 1e-5  # How far arithmetic may have carried a value past 0 or 1.
_EXPLICIT = jax.sharding.AxisType.Explicit
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_default_settings(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Runs `function` with JAX's default promotion and Auto mesh axes, whatever its caller has."""

    @functools.wraps(function)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            leaves, structure = jax.tree.flatten((args, kwargs))
            arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
            meshes = (jax.typeof(array).sharding.mesh for array in arrays.values())
            mesh = next((each for each in meshes if _EXPLICIT in each.axis_types), None)
            if mesh is None:
                return function(*args, **kwargs)

            def of_arrays(arrays: dict[int, jax.Array]) -> _Result:
                merged = [arrays.get(i, leaf) for i, leaf in enumerate(leaves)]
                args, kwargs = jax.tree.unflatten(structure, merged)
                return function(*args, **kwargs)

            # Every device gets whole results. An axis that `vmap` maps over stays split.
            whole = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
            return jax.sharding.auto_axes(of_arrays, out_sharding=whole)(arrays)

    return wrapped


def varying_alike(tree: _Result) -> _Result:
    """Returns a pytree whose arrays all vary over the same axes of a `shard_map`, if there is one.

    A loop's carry must keep its type there, so constants that start one must vary as its data do.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    # These keep the axes of their models, and the compiler drops the choice between equals.
    marks = (jnp.zeros_like(leaf, bool, shape=()) for leaf in jax.tree.leaves(tree))
    mark = functools.reduce(jnp.logical_or, marks)
    return jax.tree.map(lambda leaf: jnp.where(mark, leaf, leaf), tree)


def with_jit_methods(*static: str) -> Callable[[_Result], _Result]:
    """Lets a function that checks its arguments first be lowered and exported as if jitted."""

    def decorate(function: _Result) -> _Result:
        jitted = jax.jit(cast(Callable, function), static_argnames=static)
        for name in ("trace", "lower", "eval_shape", "clear_cache"):
            setattr(function, name, getattr(jitted, name))
        return function

    return decorate


def owned(value: ArrayLike) -> jax.Array:
    """Copies a caller's buffer, which JAX might otherwise read after the call has returned."""
    is_immutable = isinstance(value, jax.Array) or np.isscalar(value)
    return cast(jax.Array, value if is_immutable else np.array(value))


def numbers(value: ArrayLike | Sequence[float], name: str, *shapes: Shape) -> jax.Array:
    """Returns an array of real numbers. If any `shapes` are given, it must have one of them."""
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, not {value!r:.60}") from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} must be real, not {array.dtype}")
    if shapes and not any(_has_shape(array, shape) for shape in shapes):
        allowed = " or ".join(str(shape).replace("'", "") for shape in shapes)
        raise InputError(f"{name} must have shape {allowed}, not {array.shape}")
    return array


def fractions(value: ArrayLike, name: str, *shapes: Shape) -> jax.Array:
    """Does the same for floats from 0 to 1. The range is checked only outside `jit`."""
    array = numbers(value, name, *shapes)
    low, high = extremes(value) or (0, 1)
    if low < -_ROUNDING or high > 1 + _ROUNDING:
        raise InputError(f"{name} must lie in [0, 1], not [{low:g}, {high:g}]")
    if isinstance(value, jax.core.Tracer) and array.dtype in (jnp.uint8, jnp.uint16):
        raise InputError(f"{name} must be floats in [0, 1], not {array.dtype} codes")
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(jnp.float32)


def srgb_image(value: ArrayLike, name: str = "image", shape: Shape = IMAGE) -> jax.Array:
    """Returns stored sRGB: uint8, uint16, or floats from 0 to 1."""
    array = numbers(value, name, shape)
    if jnp.issubdtype(array.dtype, jnp.floating):
        return fractions(value, f"a float {name}")
    if array.dtype not in (jnp.uint8, jnp.uint16):
        dtype = getattr(value, "dtype", array.dtype)  # JAX has narrowed a 64-bit type.
        raise InputError(f"{name} must be uint8, uint16 or float, not {dtype}")
    return array


def extremes(value: ArrayLike | Sequence[float]) -> tuple[float, float] | None:
    """Returns the least and the greatest value, or None if they are traced or there are none."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return None
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    with jax.ensure_compile_time_eval():
        return (float(array.min()), float(array.max())) if array.size else None


def _has_shape(array: jax.Array, shape: Shape) -> bool:
    return array.ndim == len(shape) and all(
        size > 0 if isinstance(wanted, str) else size == wanted
        for size, wanted in zip(array.shape, shape, strict=True)
    )
