"""The memory that the exact kernels and their driver share, and the steps that no model changes.

One flat array holds a row of LANES numbers per variable, and a replicate is a column. A fixed
stride and a single array let LLVM prove that lanes are independent, and so vectorise them.
Rows of generator words and of tallies keep their integers as the bits of floats.

A round is several short loops over the lanes. The processor overlaps the passes of a short loop,
but in a long one it waits for each result in turn.
"""

from typing import Any

import numpy as np

from evosim.jit.pointers import on_stack
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, select
from evosim.jit.random import State, Words, begin_log, finish_log, next_bits, seed_word, to_uniform

LANES = 32
VECTOR = 8

# Where each row starts.
STREAM = 0  # four rows: the generator's words
REPLICATE = 4 * LANES
STOP = 5 * LANES  # the next output time, or IDLE
TIME = 6 * LANES  # direct: of the latest event; blocks: when the segment began
DUE = 7 * LANES  # direct: of the latest event drawn, NaN if there can be none; blocks: the end
TOTAL = 8 * LANES  # the sum of the rates, or a bound on it; NaN if the kernel cannot go on
LEFT = 9 * LANES  # direct: rounds until it considers blocks; blocks: candidates to go
PICK = 10 * LANES  # direct: the uniform number for the next choice; blocks: see segments and clock
PATIENCE = 11 * LANES  # how many direct events to fire before blocks get another try
CANDIDATES = 12 * LANES  # blocks: how many the segment holds
LOW = 13 * LANES  # blocks: the lane halts when the total leaves [LOW, BOUND]
BOUND = 14 * LANES
BLOCK_SIZE = 15 * LANES  # blocks: how many candidates a round's box is made for
UNDECIDED = 16 * LANES  # blocks: the rate of the candidates that the bounds cannot decide
WAIT = 17 * LANES  # direct: the exponential number for the next event
HELD_BACK = 18 * LANES  # direct: 1 if the latest event did not fire, and else 0
COUNTS = 19 * LANES  # a row per population; the functions below give the rows after them

IDLE = -1.0

# Events are tallied in bit fields, several to a word, which the driver empties before they fill.
TALLY_BITS = 7
TALLIES_PER_WORD = 9
TALLY_LIMIT = 2**TALLY_BITS - 1


def rows(first: int, count: int) -> range:
    """Where each of `count` rows starts."""
    return range(first, first + count * LANES, LANES)


def alive_row(populations: int, population: int) -> int:
    """The time of the latest event that found the population alive."""
    return COUNTS + (populations + population) * LANES


def tally_row(populations: int, word: int) -> int:
    return COUNTS + (2 * populations + word) * LANES


def tally_words(events: int) -> int:
    return -(-events // TALLIES_PER_WORD)


def shared_rows(populations: int, events: int) -> int:
    """The end of what a replicate takes along from one kernel to the other."""
    return tally_row(populations, tally_words(events))


@inline_kernel
def kernel_width(active: int) -> int:
    """Lanes go through a kernel in whole vectors, except that one alone takes its scalar loop."""
    return 1 if active == 1 else (active + VECTOR - 1) // VECTOR * VECTOR


@inline_kernel
def copy_lane(source: Any, lane: int, target: Any, place: int, length: int) -> None:
    for row in range(0, length, LANES):
        target[row + place] = source[row + lane]


@inline_kernel
def store_if(condition: bool, lanes: Any, cell: int, value: float) -> None:
    """Adding 0 keeps LLVM from using a masked store, which costs ten plain ones on AMD's AVX2."""
    lanes[cell] = select(condition, value, lanes[cell]) + 0.0


@inline_kernel
def note_if_alive(count: float, lanes: Any, cell: int, time: float) -> None:
    """No time is negative, but without `abs` LLVM may choose an address, and not vectorise."""
    store_if(count >= 1.0, lanes, cell, abs(time))


@inline_kernel
def add_tallies(first: float, second: float) -> float:
    word: float = from_bits(bits_of(first) + bits_of(second))
    return word


@inline_kernel
def seed_lane(lanes: Any, lane: int, key: Words, replicate: int) -> None:
    for word in range(4):
        lanes[STREAM + word * LANES + lane] = from_bits(seed_word(key[word], replicate))


@inline_kernel
def _stream(lanes: Any, lane: int) -> State:
    return (
        bits_of(lanes[STREAM + lane]),
        bits_of(lanes[STREAM + LANES + lane]),
        bits_of(lanes[STREAM + 2 * LANES + lane]),
        bits_of(lanes[STREAM + 3 * LANES + lane]),
    )


@inline_kernel
def draw_bits(lanes: Any, lane: int) -> np.uint64:
    bits, state = next_bits(_stream(lanes, lane))
    lanes[STREAM + lane] = from_bits(state[0])
    lanes[STREAM + LANES + lane] = from_bits(state[1])
    lanes[STREAM + 2 * LANES + lane] = from_bits(state[2])
    lanes[STREAM + 3 * LANES + lane] = from_bits(state[3])
    return bits


@inline_kernel
def draw_uniform(lanes: Any, lane: int) -> float:
    return to_uniform(draw_bits(lanes, lane))


@inline_kernel
def draw_ahead(lanes: Any, width: int) -> None:
    """A round's random numbers.

    A lane whose event was held back keeps those that it has, so that its path does not depend on
    the output times.
    """
    exponents, ratios = on_stack(LANES), on_stack(LANES)
    for lane in range(width):
        first, state = next_bits(_stream(lanes, lane))
        second, state = next_bits(state)
        # All ones for a HELD_BACK of 0.0, and none for 1.0. `store_if` would alter some bits.
        draws = (bits_of(lanes[HELD_BACK + lane]) >> np.uint64(61)) - np.uint64(1)
        for word in range(4):
            cell = STREAM + word * LANES + lane
            old = bits_of(lanes[cell])
            lanes[cell] = from_bits(old ^ ((old ^ state[word]) & draws))
        store_if(lanes[HELD_BACK + lane] == 0.0, lanes, PICK + lane, to_uniform(first))
        exponents[lane], ratios[lane] = begin_log(to_uniform(second))
    for lane in range(width):
        wait = -finish_log(exponents[lane], ratios[lane])
        store_if(lanes[HELD_BACK + lane] == 0.0, lanes, WAIT + lane, wait)


@inline_kernel
def time_next_events(lanes: Any, picks: Any, width: int, size: float) -> bool:
    """Give each direct lane a pick in [0, TOTAL), or one that fires nothing, and move its time.

    Returns whether any halts.
    """
    halted = False
    for lane in range(width):
        time, stop, left = lanes[TIME + lane], lanes[STOP + lane], lanes[LEFT + lane] - 1.0
        total, wait = lanes[TOTAL + lane], lanes[WAIT + lane]
        rate = abs(size * total)  # the total may be -0.0
        due = select(rate < np.inf, time + wait / rate, np.nan)
        # Not `due <= stop`: the choice of event should not have to wait for the division.
        fires = (wait <= rate * (stop - time)) & (rate < np.inf) & (left >= 0.0)
        store_if(fires, lanes, TIME + lane, select(due < stop, due, stop))
        lanes[DUE + lane], lanes[LEFT + lane] = due, left
        lanes[HELD_BACK + lane] = select(fires, 0.0, 1.0)
        picks[lane] = select(fires, lanes[PICK + lane] * total, np.inf)
        halted |= (not fires) & (stop != IDLE)
    return halted


@inline_kernel
def time_next_candidate(lanes: Any, lane: int, bound: float, size: float) -> bool:
    """For a lane with windows of time. Returns whether it halts."""
    time, stop, rate = lanes[DUE + lane], lanes[STOP + lane], abs(size * bound)
    due = select(rate < np.inf, time + lanes[WAIT + lane] / rate, np.nan)
    lanes[TIME + lane], lanes[DUE + lane], lanes[TOTAL + lane] = time, due, bound
    halts: bool = (not due <= stop) & (stop != IDLE)
    return halts
