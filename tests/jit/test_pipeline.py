"""The compiler of kernels gives what numba's own gives, and leaves users' functions to that."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from evosim.jit.bundles import bundle
from evosim.jit.primitives import CALLEE_OPTIONS, inline_kernel, kernel


def from_python(function, **options):
    return numba.njit(**CALLEE_OPTIONS | {"no_cpython_wrapper": False} | options)(function)


def shuffle(table, flags, records, i, j):
    table[i, j] += table[j, i] + table[-1, 0]
    flags[np.uint64(j + 2)] = table[i][j] > 0
    records[i]["count"] = table[i, j]
    return flags[i] + records[j]["count"]


@pytest.mark.parametrize("view", [np.asarray, np.transpose, lambda table: table[::-2, 1::2]])
def test_items_are_read_and_written_as_in_python(view):
    def arrays():
        table = view(np.arange(-20.0, 28).reshape(6, 8))
        return table, np.zeros(5, bool), np.zeros(3, [("flag", bool), ("count", np.int32)])

    compiled, ours, theirs = from_python(shuffle), arrays(), arrays()
    for i in range(-2, 3):
        for j in range(-2, 3):
            assert compiled(*ours, i, j) == shuffle(*theirs, i, j)
    assert all(map(np.array_equal, ours, theirs))


def test_bounds_can_still_be_checked():
    with pytest.raises(IndexError):
        from_python(lambda values, i: values[i], boundscheck=True)(np.zeros(3), 3)


@bundle
class Inner(NamedTuple):
    is_on: bool
    values: np.ndarray


@bundle
class Outer(NamedTuple):
    pair: tuple[int, float]
    inner: Inner
    absent: None


@inline_kernel
def add_to(inner, amount):
    if inner.is_on:
        inner.values[0] += amount


@kernel
def add_pair(outer):
    add_to(outer.inner, outer.pair[0] * outer.pair[1])
    return outer.inner.values[0]


def test_bundles_reach_callees_whole_and_callees_get_no_machine_code():
    entry = from_python(lambda outer: add_pair(outer) + add_pair(outer))
    for is_on, total in (True, 4 + 7), (False, 1 + 1):
        assert entry(Outer((2, 1.5), Inner(is_on, np.ones(1)), None)) == total
    for compiled in [*add_pair.overloads.values(), *add_to.overloads.values()]:
        assert compiled.library._compiled_object is None


def test_a_bundle_has_only_its_fields():
    with pytest.raises(TypingError, match="valuse"):
        from_python(lambda inner: inner.valuse)(Inner(True, np.ones(1)))


def test_a_users_function_keeps_all_of_numba():
    @numba.njit
    def squares(inner):
        add_to(inner, 2.0)
        return np.array([value * value for value in inner.values]) + 1

    assert squares(Inner(True, np.ones(2))).tolist() == [10, 2]


def test_a_users_fastmath_does_not_reach_a_kernel():
    def is_fast(compiled):
        compiled(1.0, 2.0)
        return " fast " in compiled.inspect_llvm(compiled.signatures[0])

    assert not is_fast(from_python(lambda a, b: min(a, b)))
    assert is_fast(numba.njit(fastmath=True)(lambda a, b: min(a, b)))
    assert not is_fast(from_python(lambda a, b: min(a, b)))
