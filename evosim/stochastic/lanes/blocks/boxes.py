"""The box of counts over which a round's bounds hold, and the candidate that leaves it.

Births and deaths mostly cancel, so a box need only hold the net change, which grows as the root of
the number of events. Its size affects speed alone.
"""

from typing import Any

import numpy as np

from evosim.jit.lanes import BLOCK_SIZE, BOUND, IDLE, LANES, STOP
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, select
from evosim.stochastic.lanes.blocks.steps import WHOLE, candidates_in_round
from evosim.stochastic.lanes.blocks.trials import TRIALS, outside

# A box reaches this many standard deviations beyond the expected change, and at least a share of
# them against it.
_DEVIATIONS, _SHARE_AGAINST_DRIFT = 1.3, 0.6
# It reaches no further than this many of the count's largest change, which limits the sums in it.
_LONGEST_REACH = TRIALS - 2


def move_type(largest: int) -> type[np.integer[Any]] | None:
    """The narrowest that can sum such changes, up to the first that leaves a box."""
    kinds = (np.int8, np.int16, np.int32)
    return next((k for k in kinds if (_LONGEST_REACH + 1) * largest <= np.iinfo(k).max), None)


@inline_kernel
def durations(lanes: Any, lane: int) -> tuple[float, float]:
    """The time, times the size, over which a box allows for drift; and that for noise."""
    block_size, interval = lanes[BLOCK_SIZE + lane], 1.0 / lanes[BOUND + lane]
    return candidates_in_round(block_size) * interval, _DEVIATIONS**2 * block_size * interval


@inline_kernel
def _reach(drift: float, noise: float, largest: float) -> float:
    """At least the largest change, whatever the drift and noise are."""
    least, most = _SHARE_AGAINST_DRIFT * noise, _LONGEST_REACH * largest
    wanted = np.floor(select(drift + noise > least, drift + noise, least) + largest)
    reach: float = select(wanted < most, wanted, most)
    return reach


@inline_kernel
def choose(
    drift: float, variance: float, largest: float, duration: tuple[float, float]
) -> tuple[float, float]:
    """A count's cells in `falls` and `rises`, from the mean and variance of its change per time."""
    expected, noise = drift * duration[0], np.sqrt(variance * duration[1])
    return WHOLE - _reach(-expected, noise, largest), WHOLE + _reach(expected, noise, largest)


@inline_kernel
def change_at(lanes: Any, cell: int) -> float:
    """For a cell in `falls` or `rises`."""
    change: float = lanes[cell] - WHOLE
    return change


@inline_kernel
def mark_exits(
    lanes: Any, falls: int, rises: int, boxed: int, moves: Any, kind: Any, stops: Any, width: int
) -> None:
    """Set the bit in `stops` of each trial whose move ends outside the box.

    `moves` has a vector for each cell of the `boxed` rows from `falls` on.
    """
    for row in range(0, boxed * LANES, LANES):
        for lane in range(width):
            if lanes[STOP + lane] != IDLE:
                cell = row + lane
                fall, rise = kind(bits_of(lanes[falls + cell])), kind(bits_of(lanes[rises + cell]))
                stops[lane] = from_bits(bits_of(stops[lane]) | outside(moves, cell, fall, rise))
