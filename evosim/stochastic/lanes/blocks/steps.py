"""The steps of the block kernel that no model changes. See docs/methods/exact.md.

A lane takes up to 64 candidates in one round. Its rates have bounds that hold as long as the counts
stay in a box around the present ones. The range [0, BOUND) from which a candidate picks is laid
out as:

    | sure event 0 | sure event 1 | … | undecided | nothing |

Each sure part is as wide as the event's least rate, so candidates that fall there can be counted
without knowing the state. The round ends at the first undecided one, which the true rates
decide, or at the first that takes a count out of the box.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from evosim.jit.lanes import (
    BLOCK_SIZE,
    BOUND,
    IDLE,
    LANES,
    LEFT,
    LOW,
    STOP,
    TOTAL,
    UNDECIDED,
    draw_uniform,
    store_if,
)
from evosim.jit.primitives import bits_of, fma, from_bits, inline_kernel, select
from evosim.stochastic.lanes.blocks.trials import (
    HIGHEST_THRESHOLD,
    LEVELS,
    TO_SIGNED_BYTES,
    TRIALS,
    count_bits,
)

Bits = np.uint64  # one for each trial

# With smaller blocks, the direct kernel is faster.
SMALLEST_BLOCK = 10.0
# Beyond these, the kernel's arithmetic could overflow.
LEAST_TOTAL, GREATEST_TOTAL = 1e-280, 1e280
# A box is made for BLOCK_SIZE candidates, and the undecided share grows with it. The mean run is
# longest where their product is this.
_BEST_UNDECIDED = 1.25
_ADJUSTMENT = 0.6  # the most by which a block grows or shrinks in a round, as a share
_LARGEST_BLOCK = 4.0 * TRIALS  # more than a round holds, so that hardly any leaves its box

_ROUNDS_UP = 1.01  # added before a floor, it gives a level that is above despite _MARGIN
_HEADROOM = (HIGHEST_THRESHOLD - 2) / LEVELS  # of the total, as a share of BOUND
_MARGIN = 1e-9  # for rounding
WHOLE = 1.5 * 2.0**52  # added to a whole number, it leaves that in the lowest bits


class BlockRows(NamedTuple):
    """Where each part of a block lane's own memory starts."""

    tallies: int  # by event: its firings and those of all earlier events
    least: int  # by event
    thresholds: int  # by event, where its sure part ends; then where the undecided one does
    falls: int  # by population that has a box: the least change that stays in the box, plus WHOLE
    rises: int  # the greatest
    streams: int  # not rows: each lane's generators of trials lie together


def block_rows(first: int, populations: int, events: int) -> BlockRows:
    """`first` is the end of the rows that hold the replicate's state."""
    rows = accumulate([0, events, events, events + 1, populations, populations])
    return BlockRows(*(first + LANES * row for row in rows))


@inline_kernel
def is_in_bounds(lanes: Any, lane: int) -> bool:
    total = lanes[TOTAL + lane]
    inside = (lanes[LOW + lane] <= total) & (total <= _HEADROOM * lanes[BOUND + lane])
    return bool(inside & (lanes[BLOCK_SIZE + lane] >= SMALLEST_BLOCK))


@inline_kernel
def needs_driver(lanes: Any, lane: int) -> bool:
    goes_on = is_in_bounds(lanes, lane) & (lanes[LEFT + lane] > 0.0)
    return bool((not goes_on) & (lanes[STOP + lane] != IDLE))


@inline_kernel
def level_width(lanes: Any, lane: int) -> tuple[float, float]:
    """The rate that one level of a trial stands for, and a little less than its inverse."""
    return lanes[BOUND + lane] * (1 / LEVELS), LEVELS * (1 - _MARGIN) / lanes[BOUND + lane]


@inline_kernel
def _as_threshold(levels: float) -> float:
    threshold: float = from_bits(bits_of(levels + WHOLE) ^ np.uint64(TO_SIGNED_BYTES))
    return threshold


@inline_kernel
def place_sure_part(
    lanes: Any, least: int, threshold: int, levels: float, scale: tuple[float, float]
) -> float:
    """Round one event's least rate down to whole levels. Returns the levels used so far."""
    own = np.floor(lanes[least] * scale[1])
    lanes[least], lanes[threshold] = own * scale[0], _as_threshold(levels + own)
    used: float = levels + own
    return used


@inline_kernel
def place_undecided(
    lanes: Any, lane: int, threshold: int, levels: float, scale: tuple[float, float]
) -> None:
    """Also choose the block size of the next round."""
    end = np.floor(fma(lanes[TOTAL + lane], scale[1], _ROUNDS_UP))
    lanes[threshold], lanes[UNDECIDED + lane] = _as_threshold(end), (end - levels) * scale[0]
    block_size, left = lanes[BLOCK_SIZE + lane], lanes[LEFT + lane]
    excess = (end - levels) * block_size * (1 / (_BEST_UNDECIDED * LEVELS)) - 1.0
    better = block_size * (1.0 - _ADJUSTMENT * select(excess < 1.0, excess, 1.0))
    better = select(better < _LARGEST_BLOCK, better, _LARGEST_BLOCK)
    store_if(left > 0.0, lanes, BLOCK_SIZE + lane, better)


@inline_kernel
def candidates_in_round(block_size: float) -> float:
    most: float = select(block_size < TRIALS, block_size, TRIALS)
    return most


@inline_kernel
def number_of(trials: Bits) -> float:
    """Unlike a conversion, this vectorises."""
    number: float = from_bits(np.uint64(count_bits(trials)) | bits_of(WHOLE)) - WHOLE
    return number


@inline_kernel
def up_to_first(bits: Bits) -> Bits:
    """All bits up to the lowest that is set, or all 64 if there is none."""
    return bits ^ (bits - np.uint64(1))


@inline_kernel
def first_bits(count: float) -> Bits:
    """For a whole number below 64."""
    places: Bits = bits_of(count + WHOLE) & np.uint64(TRIALS - 1)
    return (np.uint64(1) << places) - np.uint64(1)


@inline_kernel
def pick_undecided(lanes: Any, lane: int, is_taken: bool) -> float:
    """If no undecided candidate is taken, the pick fires nothing."""
    pick: float = select(is_taken, draw_uniform(lanes, lane) * lanes[UNDECIDED + lane], np.inf)
    return pick
