"""A tree of counts by slot, to pick a random individual's genotype.

Each node holds the running totals of its 32 children, so that a level takes a few vector operations
and no branch. Three levels serve 32,768 genotypes.
"""

import numpy as np

from evosim.codegen.primitives import inline_kernel, select
from evosim.model.evaluate import Floats
from evosim.stochastic.job import Integers

_BITS = 5
_FAN = 2**_BITS
U64 = np.uint64  # unsigned indices spare numba its check for negative ones, which blocks vectors


def level_starts(capacity: int) -> Integers:
    """Where each level begins, leaves first, and then the length of the tree."""
    starts, nodes = [0], capacity
    while len(starts) == 1 or nodes > 1:
        nodes = -(-nodes // _FAN)
        starts.append(starts[-1] + nodes * _FAN)
    return np.array(starts, dtype=np.int64)


@inline_kernel
def add(trees: Floats, starts: Integers, population: int, slot: int, amount: float) -> None:
    for level in range(len(starts) - 1):
        child = slot & (_FAN - 1)
        node = U64(starts[level] + slot - child)
        for i in range(_FAN):
            trees[U64(population), node + U64(i)] += select(i >= child, amount, 0.0)
        slot >>= _BITS


@inline_kernel
def total(trees: Floats, population: int) -> float:
    individuals: float = trees[U64(population), U64(trees.shape[1] - 1)]
    return individuals


@inline_kernel
def find(trees: Floats, starts: Integers, population: int, individual: float) -> int:
    """The slot of the individual with this number, counting from zero."""
    slot = 0
    for level in range(len(starts) - 2, -1, -1):
        node, child = U64(starts[level] + slot * _FAN), 0
        for i in range(_FAN):
            child += trees[U64(population), node + U64(i)] <= individual
        before = trees[U64(population), node + U64(max(child - 1, 0))]
        individual -= select(child > 0, before, 0.0)
        slot = slot * _FAN + child
    return slot
