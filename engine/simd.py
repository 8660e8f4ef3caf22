"""A pack of 16 doubles that Numba kernels keep in vector registers.

The hot loops are too short for LLVM to vectorise well by itself. It lowers a pack to whatever the processor has.
Arrays must be C-contiguous and are addressed by flat offset, without bounds checks. These functions work only inside
kernels. Numba does not notice a change to this file: delete the `__pycache__` folders after editing it.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arrays import Array, inline

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pack: Any) -> None:
        super().__init__(manager, pack, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the element that an intrinsic's first two arguments, an array and an offset, name."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


def _pack_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, values), _VECTOR.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: Any, name: str, result: Any, values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values, **options)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The pack that starts at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pack_address(context, builder, signature, values), align=8)

    return _PACK(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, pack: Any) -> Any:
    """Write a pack at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pack_address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _PACK), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0])

    return _PACK(types.float64), generate


@intrinsic
def spread(_: Any, array: Any, offset: Any) -> Any:
    """The element at `offset` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, values)))

    return _PACK(array, types.intp), generate


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd", _VECTOR, values)

    return _PACK(_PACK, _PACK, _PACK), generate


@intrinsic
def absolute(_: Any, pack: Any) -> Any:
    """The absolute value of each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fabs", _VECTOR, values)

    return _PACK(_PACK), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger of each two lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _PACK(_PACK, _PACK), generate


@intrinsic
def largest(_: Any, pack: Any) -> Any:
    """The largest lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", ir.DoubleType(), values, fastmath=("nnan",))

    return types.float64(_PACK), generate


@intrinsic
def total(_: Any, pack: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = ir.DoubleType()(-0.0)
        return _call(builder, "vector.reduce.fadd", ir.DoubleType(), [start, *values], fastmath=("reassoc",))

    return types.float64(_PACK), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values)

        return _PACK(_PACK, _PACK), generate

    @overload(operation, jit_options={"forceinline": True, "no_cfunc_wrapper": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if left == right == _PACK else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inline
def padded(count: int) -> int:
    """`count` rounded up to whole packs."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@inline
def aligned(count: int) -> Array:
    """Zeros that start on a cache line, with a spare pack at the end."""
    space = np.zeros(count + WIDTH + 8)
    start = (8 - np.int64(space.ctypes.data) // 8 % 8) % 8
    return space[start : start + count + WIDTH]
