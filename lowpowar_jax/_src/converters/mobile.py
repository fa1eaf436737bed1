"""Rewrites a JAX function in the few operations that mobile GPUs and NPUs all have.

Every tensor gets four axes. Constants are folded, broadcasts are left to the arithmetic that uses
them, sums become products with a matrix of means, so that float16 cannot overflow, and a choice
becomes a blend. A product with a constant becomes a 1x1 convolution. A primitive with no rule here
is kept as it is.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal, Var

_RANK = 4
_STEEPNESS = 1e4  # A comparison passes from 0 to 1 within the inverse of this.
# A clip to exactly 1 would be converted to RELU_0_TO_1, which LiteRT's GPU delegate does not list.
_NEARLY_ONE = np.nextafter(np.float32(1), np.float32(0))
_ELEMENTWISE = frozenset(
    "abs add div exp integer_pow log logistic max min mul neg pow sqrt square sub tanh".split()  # noqa: SIM905
)
_MOVES = ("concatenate", "pad", "slice", "split", "stack", "transpose", "unstack")
_CALLS = ("jit", "pjit", "custom_jvp_call")


class _Tensor(NamedTuple):
    """Stands for `factor * data`, broadcast to `shape`. A NumPy `data` is a constant."""

    data: Any
    shape: tuple[int, ...]
    factor: float = 1.0

    @property
    def is_constant(self) -> bool:
        return isinstance(self.data, np.ndarray)

    @property
    def offset(self) -> int:
        """The axis of `data` that is the first of `shape`."""
        return self.data.ndim - len(self.shape)

    @property
    def identity(self) -> Hashable:
        """Equal for equal constants, and for the same variable."""
        data = (self.data.shape, self.data.tobytes()) if self.is_constant else id(self.data)
        return data, self.data.dtype, self.shape, self.factor

    def compact(self) -> Any:
        return self.data if self.factor == 1 else self.data * np.float32(self.factor)

    def whole(self) -> Any:
        data, shape = self.compact(), _padded(self.shape)
        if self.is_constant:
            return np.broadcast_to(data, shape)
        for axis, side in enumerate(shape):
            if data.shape[axis] != side:
                data = lax.concatenate([data] * side, axis)
        return data


# The results so far, by primitive, parameters and inputs. With each computed once, it shows where
# an operation gets the same value twice.
_Known = dict[Hashable, list[_Tensor]]


def rewrite(function: Callable[..., Any]) -> Callable[..., list[jax.Array]]:
    """Returns a function of float32 arrays with the same results, flattened into a list.

    The results differ only by rounding, and where the two sides of a comparison are within 1e-4.
    Both branches of a choice must be finite.
    """

    def run(*arrays: jax.Array) -> list[jax.Array]:
        closed = jax.make_jaxpr(function)(*arrays)
        results = _evaluate(closed, [_tensor(array) for array in arrays], {})
        return [jnp.reshape(result.whole(), result.shape) for result in results]

    return run


def _evaluate(closed: ClosedJaxpr, arguments: Sequence[_Tensor], known: _Known) -> list[_Tensor]:
    jaxpr, constants = closed.jaxpr, [_tensor(np.asarray(x)) for x in closed.consts]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Var | Literal) -> _Tensor:
        if isinstance(atom, Literal):
            return _tensor(np.asarray(atom.val, getattr(atom.aval, "dtype", None)))
        return values[atom]

    for equation in jaxpr.eqns:
        inputs = [read(atom) for atom in equation.invars]
        key = equation.primitive, *equation.params.items(), *(x.identity for x in inputs)
        if key not in known:
            known[key] = _apply(equation, inputs, known)
        values.update(zip(equation.outvars, known[key], strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(equation: Any, inputs: list[_Tensor], known: _Known) -> list[_Tensor]:
    name, params = equation.primitive.name, equation.params
    shapes = [variable.aval.shape for variable in equation.outvars]
    if name in _CALLS:
        return _evaluate(params.get("jaxpr") or params["call_jaxpr"], inputs, known)
    if name == "broadcast_in_dim" and all(np.diff(params["broadcast_dimensions"]) > 0):
        x = inputs[0]
        sides = dict(zip(params["broadcast_dimensions"], x.data.shape[x.offset :], strict=True))
        data = x.data.reshape(_padded([sides.get(axis, 1) for axis in range(len(shapes[0]))]))
        return [_Tensor(data, shapes[0], x.factor)]
    if name == "lowpowar_fusion_barrier" or (
        name == "convert_element_type" and params["new_dtype"] == inputs[0].data.dtype
    ):
        return inputs
    if all(x.is_constant for x in inputs):
        with jax.ensure_compile_time_eval():
            return [_tensor(np.asarray(x)) for x in _unchanged(equation, inputs)]
    if name == "div" and inputs[0].factor != 1 and inputs[1].is_constant and not inputs[1].shape:
        return [inputs[0]._replace(factor=inputs[0].factor / inputs[1].data.item())]
    if name == "sub" and inputs[0].identity == inputs[1].identity:
        # A monochrome panel's red and green are one plane. LiteRT's GPU refuses x - x, and also
        # the constants that its converter makes of 0 * x.
        data = inputs[0].data
        return [_Tensor(jnp.minimum(data, 0) * jnp.maximum(data, 0), *shapes)]
    if name in _ELEMENTWISE:
        return [_Tensor(equation.primitive.bind(*_operands(name, inputs), **params), *shapes)]
    if name in _BLENDS:
        return [_Tensor(_BLENDS[name](*(x.compact() for x in inputs)), *shapes)]
    if name in _MOVES:
        return list(map(_shaped, _with_four_axes(equation, inputs), shapes))
    if name == "reduce_sum":
        count = math.prod(inputs[0].shape[axis] for axis in params["axes"])
        return [_shaped(_mean(inputs[0], params["axes"]), *shapes)._replace(factor=count)]
    if name == "reduce_max":
        return [_shaped(_maximum(inputs[0], params["axes"]), *shapes)]
    if name == "dot_general":
        return [_shaped(_product(inputs[0], inputs[1], params["dimension_numbers"]), *shapes)]
    if name == "squeeze" or (name == "reshape" and not params["dimensions"]):
        return [_shaped(inputs[0].whole(), *shapes)]
    return [_tensor(x) for x in _unchanged(equation, inputs)]


def _unchanged(equation: Any, inputs: list[_Tensor]) -> Sequence[Any]:
    arrays = [x.whole().reshape(x.shape) for x in inputs]
    # A comparison's result is a float here.
    typed = (x.astype(atom.aval.dtype) for x, atom in zip(arrays, equation.invars, strict=True))
    results = equation.primitive.bind(*typed, **equation.params)
    return results if equation.primitive.multiple_results else [results]


def _with_four_axes(equation: Any, inputs: list[_Tensor]) -> list[jax.Array]:
    """Moves values as the primitive does. `vmap` adds the axes of length 1 in front."""
    rank = len(inputs[0].shape)
    added = (1,) * (_RANK - max(rank, equation.outvars[0].aval.ndim))
    axes = [0 if len(x.shape) == rank else None for x in inputs]  # Padding has one value.
    function = functools.partial(equation.primitive.bind, **equation.params)
    for _ in added:
        function = jax.vmap(function, axes)
    shapes = (added + x.shape if len(x.shape) == rank else () for x in inputs)
    return jax.tree.leaves(function(*map(jnp.reshape, map(_Tensor.whole, inputs), shapes)))


def _operands(name: str, inputs: list[_Tensor]) -> list[Any]:
    """Returns them such that one that is no constant has the result's shape."""
    arrays = [x.compact() for x in inputs]
    if name == "min":
        arrays = [
            np.where(x == 1, _NEARLY_ONE, x) if isinstance(x, np.ndarray) else x for x in arrays
        ]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    variables = [index for index, x in enumerate(inputs) if not x.is_constant]
    largest = max(variables, key=lambda index: arrays[index].size)
    arrays[largest] = _Tensor(arrays[largest], shape).whole()
    return arrays


def _exceeds(first: Any, second: Any) -> jax.Array:
    return jnp.clip((first - second) * _STEEPNESS, 0.0, _NEARLY_ONE)


def _product(left: _Tensor, right: _Tensor, dimension_numbers: Any) -> jax.Array:
    def matrices(x: _Tensor, side: int) -> Any:
        summed, batch = (axes[side] for axes in dimension_numbers)
        free = [axis for axis in range(len(x.shape)) if axis not in (*batch, *summed)]
        groups = (batch, summed, free) if side else (batch, free, summed)
        sides = [math.prod(x.shape[axis] for axis in group) for group in groups]
        order = (x.offset + axis for group in groups for axis in group)
        return x.whole().transpose(*range(x.offset), *order).reshape(1, *sides)

    first, second = matrices(left, 0), matrices(right, 1)
    # LiteRT's GPU accelerators take a constant only as the kernel of a convolution.
    if right.is_constant and second.shape[1] == 1:
        return _convolve(first, second)
    if left.is_constant and first.shape[1] == 1:
        return _convolve(second.mT, first.mT).mT
    return lax.dot_general(first, second, (((3,), (2,)), ((0, 1), (0, 1))))


def _convolve(x: jax.Array, kernel: np.ndarray) -> jax.Array:
    layout = ("NHWC", "HWIO", "NHWC")
    return lax.conv_general_dilated(
        x, jnp.asarray(kernel), (1, 1), "VALID", dimension_numbers=layout
    )


def _mean(x: _Tensor, axes: Sequence[int]) -> Any:
    """Takes one axis at a time, since float16 cannot hold one over a large count."""
    for axis in sorted(axes, reverse=True):
        count = x.shape[axis]
        weights = _tensor(np.full(count, 1 / count, np.float32))
        mean = _product(x, weights, (((axis,), (0,)), ((), ())))
        x = _shaped(mean, x.shape[:axis] + x.shape[axis + 1 :])
    return x.data


def _maximum(x: _Tensor, axes: Sequence[int]) -> Any:
    """Folds each axis in half, again and again."""
    data = x.whole()
    for axis in (x.offset + axis for axis in axes):
        while (side := data.shape[axis]) > 1:
            halves = ((0, -(-side // 2)), (side // 2, side))
            data = lax.max(*(lax.slice_in_dim(data, a, b, axis=axis) for a, b in halves))
    return data


def _tensor(array: Any) -> _Tensor:
    return _shaped(array, array.shape)


def _shaped(data: Any, shape: tuple[int, ...]) -> _Tensor:
    return _Tensor(data.reshape(_padded(shape)), shape)


def _padded(sides: Sequence[int]) -> tuple[int, ...]:
    return (1,) * (_RANK - len(sides)) + tuple(sides)


_BLENDS: dict[str, Callable[..., jax.Array]] = {
    "gt": _exceeds,
    "lt": lambda first, second: _exceeds(second, first),
    "ge": lambda first, second: 1 - _exceeds(second, first),
    "le": lambda first, second: 1 - _exceeds(first, second),
    "select_n": lambda is_true, if_false, if_true: is_true * if_true + (1 - is_true) * if_false,
}
