"""Drivers whose loops are short, and so are optimised for size.

LLVM otherwise makes several versions of each loop. In a driver with dozens of loops over a handful
of events, that takes long to compile and gains nothing.
"""

from typing import Any

from numba import types

from evosim.jit.primitives import intrinsic


def _marking_caller(attribute: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def stay_compact(context: Any) -> Any:
    """Holds for the calling kernel, and for all that is inlined in it."""
    return _marking_caller("optsize")


@intrinsic
def stay_apart(context: Any) -> Any:
    """Keep the calling kernel out of a compact driver, so that its loops vectorise."""
    return _marking_caller("noinline")
