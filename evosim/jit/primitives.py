"""Branch-free building blocks for kernels. Each gives the same bits in a vector as alone."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _numba_intrinsic

from evosim.jit.pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would let vector and scalar code round differently. No reference counting:
# kernels allocate nothing, and counting would cost atomic operations in every call.
JIT_OPTIONS = {"error_model": "numpy", "_nrt": False}
CALLEE_OPTIONS = JIT_OPTIONS | {
    "pipeline_class": KernelCompiler,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call. It would inherit a caller's inlining."""
    return cast(Function, numba.njit(**CALLEE_OPTIONS, forceinline=False)(function))


def inline_kernel(function: Function) -> Function:
    """The same, for a function that must vanish into its caller."""
    return cast(Function, numba.njit(**CALLEE_OPTIONS, forceinline=True)(function))


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], _numba_intrinsic(typer))


def _one_instruction(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


@intrinsic
def select(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, for floats, without a branch."""
    signature = types.float64(types.boolean, types.float64, types.float64)
    return _one_instruction(signature, ir.IRBuilder.select)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a*b + c, rounded once."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return _one_instruction(signature, ir.IRBuilder.fma)


@intrinsic
def bits_of(context: Any, number: Any) -> Any:
    signature = types.uint64(types.float64)
    return _one_instruction(signature, lambda builder, x: builder.bitcast(x, ir.IntType(64)))


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    signature = types.float64(types.uint64)
    return _one_instruction(signature, lambda builder, x: builder.bitcast(x, ir.DoubleType()))


@intrinsic
def highest_bit(context: Any, number: Any) -> Any:
    """The place of the highest bit that is set, in a positive number."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.sub(x.type(63), builder.ctlz(x, ir.IntType(1)(1)))

    return _one_instruction(types.int64(types.int64), emit)


@intrinsic
def take_ticket(context: Any, counter: Any) -> Any:
    """Add one to `counter[0]` atomically, and return what it held before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit


@intrinsic
def call_address(context: Any, address: Any, arguments: Any) -> Any:
    """Call the cfunc at `address`, which returns an int64. Arrays go as pointers to their data.

    This lets one compiled driver serve every model.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for position, kind in enumerate(arguments):
            value = builder.extract_value(values[1], position)
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            passed.append(value)
        function = ir.FunctionType(ir.IntType(64), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.int64(types.int64, arguments), emit


@inline_kernel
def minimum(a: float, b: float) -> float:
    """Unlike Python's min, this never hides a NaN."""
    smaller: float = select((a < b) | (a != a), a, b)
    return smaller


@inline_kernel
def maximum(a: float, b: float) -> float:
    larger: float = select((a > b) | (a != a), a, b)
    return larger


@inline_kernel
def reciprocal(size: float) -> tuple[float, float]:
    """1/size to twice the usual precision, as the sum of two floats."""
    high = 1.0 / size
    return high, fma(-high, size, 1.0) / size


@inline_kernel
def density(count: float, inverse_size: tuple[float, float]) -> float:
    """count/size, rounded as a division would round it, at a fraction of the cost.

    A plain product can be one bit off, which puts a count on the wrong side of a threshold.
    """
    quotient: float = fma(count, inverse_size[0], count * inverse_size[1])
    return quotient
