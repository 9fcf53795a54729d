"""Memory by address, for kernels that share many arrays through one record.

Unlike numba's arrays, these carry no shape and test no index for being negative.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function

from evosim.jit.primitives import intrinsic


def _array_of(number: Any) -> Callable[..., Any]:
    @intrinsic
    def at(context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(number)(types.int64), emit

    return at


floats_at = _array_of(types.float64)
integers_at = _array_of(types.int64)
indices_at = _array_of(types.int32)
words_at = _array_of(types.uint64)


def records_of(dtype: np.dtype[Any]) -> Callable[..., Any]:
    """A function of an array's address and an index, which gives that record."""

    @intrinsic
    def at(context: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            offset = builder.mul(arguments[1], ir.IntType(64)(dtype.itemsize))
            kind = context.get_value_type(signature.return_type)
            return builder.inttoptr(builder.add(arguments[0], offset), kind)

        return numba.from_dtype(dtype)(types.int64, types.int64), emit

    return at


@intrinsic
def words_from(context: Any, floats: Any, first: Any) -> Any:
    """The cells from `floats[first]` on, as 64-bit words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = builder.gep(arguments[0], [arguments[1]])
        return builder.bitcast(cell, context.get_value_type(signature.return_type))

    return types.CPointer(types.uint64)(floats, types.int64), emit


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start to load the cache line at this address, which need not be valid."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_close, is_data = flag(0), flag(3), flag(1)
        builder.call(
            function, [builder.inttoptr(arguments[0], pointer), for_reading, keep_close, is_data]
        )
        return context.get_dummy_value()

    return types.none(types.int64), emit


@intrinsic
def count_ones(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def declare_unaliased(context: Any, record: Any) -> Any:
    """Promise that no address leads into the calling kernel's record, so that its fields can stay
    in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if argument.name.startswith("arg.") and isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(record), emit


@intrinsic
def on_stack(context: Any, length: Any) -> Any:
    """Room for a constant number of floats, until the kernel returns. It starts with garbage."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.DoubleType(), length.literal_value)
        room.align = 64
        return room

    return types.CPointer(types.float64)(length), emit
