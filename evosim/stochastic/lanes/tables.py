"""Tables in which the direct kernel keeps costly functions of one small count.

A table starts empty and fills as the lanes meet counts. It holds what the kernel itself computed,
so a result has the same bits whether it is looked up or not. It lasts as long as the pools, which
must therefore serve only one set of constants and one size.
"""

from typing import Any

import numpy as np

from evosim.jit.primitives import bits_of, from_bits, inline_kernel, select

MOST_TABLES = 8
COUNTS_IN_TABLE = 1023
# A last cell stands for all larger counts, and stays empty.
TABLE_LENGTH = COUNTS_IN_TABLE + 1


def tables(first: int, count: int) -> range:
    """Where each of `count` tables starts."""
    return range(first, first + count * TABLE_LENGTH, TABLE_LENGTH)


@inline_kernel
def _cell(count: float) -> int:
    return int(select(count < COUNTS_IN_TABLE, count, COUNTS_IN_TABLE))


@inline_kernel
def look_up(lanes: Any, counts: int, table: int, work: Any, row: int, width: int) -> bool:
    """Fill a row of `work`, for the row `counts`. Returns whether every lane's value was there.

    A cell holds the value's bits inverted, so that a value of 0 does not look like an empty cell.
    """
    least = ~np.uint64(0)
    for lane in range(width):
        kept = bits_of(lanes[table + _cell(lanes[counts + lane])])
        work[row + lane], least = from_bits(~kept), min(least, kept)
    return bool(least != 0)


@inline_kernel
def keep(lanes: Any, counts: int, table: int, work: Any, row: int, width: int) -> None:
    for lane in range(width):
        lanes[table + _cell(lanes[counts + lane])] = from_bits(~bits_of(work[row + lane]))
    lanes[table + COUNTS_IN_TABLE] = 0.0
