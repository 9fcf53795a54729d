"""The memory that the exact kernels and their driver share, and the steps that no model changes.

One flat array holds a row of LANES numbers per variable, and a replicate is a column. A fixed
stride and a single array let LLVM prove that lanes are independent, and so vectorise them.
Rows of generator words and of tallies keep their integers as the bits of floats.

Between rounds of the direct kernel, each lane has one event pending: drawn, but not yet fired.
The driver can thus record the state before it.
"""

from typing import Any

import numpy as np

from evosim.codegen.primitives import bits_of, from_bits, inline_kernel, select
from evosim.codegen.random import Words, fast_log, next_bits, seed_word, to_uniform

LANES = 32
VECTOR = 8

# Where each row starts.
STREAM = 0  # four rows: the generator's words
REPLICATE = 4 * LANES
STOP = 5 * LANES  # the next output time, or IDLE
TIME = 6 * LANES  # direct: of the latest event; thinned: when the segment began
DUE = 7 * LANES  # direct: of the pending event, NaN if there can be none; thinned: its end
TOTAL = 8 * LANES  # the sum of the rates; NaN if the kernel cannot go on from this state
LEFT = 9 * LANES  # rounds to go; the lane halts when it falls below zero
PICK = 10 * LANES  # direct: the uniform number that will choose the event after the pending one
CANDIDATES = 11 * LANES  # thinned: how many the segment holds
LOW = 12 * LANES  # thinned: the lane halts when the total leaves [LOW, BOUND]
BOUND = 13 * LANES
SLACK = 14 * LANES  # thinned: the relative distance of both from the total at the start
COUNTS = 15 * LANES  # a row per population; the functions below give the rows after them

IDLE = -1.0

# Events are tallied in bit fields, several to a word, which the driver empties before they fill.
TALLY_BITS = 7
TALLIES_PER_WORD = 9
TALLY_LIMIT = 2**TALLY_BITS - 1


def next_count_row(populations: int, population: int) -> int:
    """The count after the pending event."""
    return COUNTS + (populations + population) * LANES


def alive_row(populations: int, population: int) -> int:
    """The time of the latest event that found the population alive."""
    return COUNTS + (2 * populations + population) * LANES


def tally_row(populations: int, word: int) -> int:
    return COUNTS + (3 * populations + 2 * word) * LANES


def next_tally_row(populations: int, word: int) -> int:
    """What the pending event will add to that word of tallies."""
    return COUNTS + (3 * populations + 2 * word + 1) * LANES


def tally_words(events: int) -> int:
    return -(-events // TALLIES_PER_WORD)


@inline_kernel
def kernel_width(active: int) -> int:
    """Lanes go through a kernel in whole vectors, except that one alone takes its scalar loop."""
    return 1 if active == 1 else (active + VECTOR - 1) // VECTOR * VECTOR


@inline_kernel
def copy_lane(source: Any, lane: int, target: Any, place: int, length: int) -> None:
    for row in range(0, length, LANES):
        target[row + place] = source[row + lane]


@inline_kernel
def add_tallies(first: float, second: float) -> float:
    word: float = from_bits(bits_of(first) + bits_of(second))
    return word


@inline_kernel
def seed_lane(lanes: Any, lane: int, key: Words, replicate: int) -> None:
    for word in range(4):
        lanes[STREAM + word * LANES + lane] = from_bits(seed_word(key[word], replicate))


@inline_kernel
def draw_uniform(lanes: Any, lane: int) -> float:
    bits, state = next_bits(
        (
            bits_of(lanes[STREAM + lane]),
            bits_of(lanes[STREAM + LANES + lane]),
            bits_of(lanes[STREAM + 2 * LANES + lane]),
            bits_of(lanes[STREAM + 3 * LANES + lane]),
        )
    )
    lanes[STREAM + lane] = from_bits(state[0])
    lanes[STREAM + LANES + lane] = from_bits(state[1])
    lanes[STREAM + 2 * LANES + lane] = from_bits(state[2])
    lanes[STREAM + 3 * LANES + lane] = from_bits(state[3])
    return to_uniform(bits)


@inline_kernel
def time_pending_events(lanes: Any, width: int, size: float) -> bool:
    """The second half of a direct round. Returns whether any lane needs the driver."""
    halted = False
    for lane in range(width):
        wait = -fast_log(draw_uniform(lanes, lane))
        lanes[PICK + lane] = draw_uniform(lanes, lane)
        total = abs(size * lanes[TOTAL + lane])  # it may be -0.0
        time, stop, left = lanes[DUE + lane], lanes[STOP + lane], lanes[LEFT + lane] - 1.0
        due = select(total < np.inf, time + wait / total, np.nan)
        lanes[TIME + lane], lanes[DUE + lane], lanes[LEFT + lane] = time, due, left
        halted |= (not ((due <= stop) & (left >= 0.0))) & (stop != IDLE)
    return halted


@inline_kernel
def draw_candidate(lanes: Any, lane: int, total: float) -> tuple[float, bool]:
    """A thinned lane's pick in [0, bound), or one that fires nothing, and whether it halts."""
    bound, left = lanes[BOUND + lane], lanes[LEFT + lane] - 1.0
    lanes[TOTAL + lane], lanes[LEFT + lane] = total, left
    goes_on = (lanes[LOW + lane] <= total) & (total <= bound) & (left >= 0.0)
    pick = select(goes_on, draw_uniform(lanes, lane) * bound, np.inf)
    return pick, (not goes_on) & (lanes[STOP + lane] != IDLE)
