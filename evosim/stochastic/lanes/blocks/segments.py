"""Segments of time for the block kernel, which needs no clock per event.

While the total rate stays below a bound, candidates arrive as a Poisson process at that bound and
each fires an event with probability rate/bound. A segment draws only their number. The kernel
checks the bound before every round; where it fails, the segment ends at the latest candidate, whose
time is an order statistic, and a new one begins. So the bound is a guess that affects speed alone.
"""

from evosim.jit.lanes import BLOCK_SIZE, BOUND, CANDIDATES, DUE, LEFT, LOW, PICK, STOP, TIME, TOTAL
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, select
from evosim.jit.samplers import gamma, poisson
from evosim.model.evaluate import Floats
from evosim.stochastic.lanes.blocks.steps import (
    GREATEST_TOTAL,
    LEAST_TOTAL,
    SMALLEST_BLOCK,
    Bits,
    first_bits,
    number_of,
)

# A segment costs about as much as blocks save on this many events.
_BREAK_EVEN = 32.0
WORTH_STAYING = 16.0  # fewer, for a lane that is spared the move
_MOST_CANDIDATES = 1e6  # so that the driver soon sees the end of a relay's quota
# The total may rise by a margin, and fall by some more. The margin narrows after each segment that
# lasts, as fewer candidates are then wasted, and widens after each that does not.
_FIRST_MARGIN, _LEAST_MARGIN, _WIDEST_MARGIN, _FALL_PER_RISE = 0.2, 0.03, 0.25, 1.5
_NARROWING, _WIDENING = 0.9, 1.6
_MARGIN = PICK  # its row
_MOST_EXPECTED = 1e300  # a larger number could overflow


@inline_kernel
def is_worthwhile(lanes: Floats, lane: int, size: float, end: float) -> bool:
    """Whether enough events are expected before `end`. False for a NaN total."""
    return expects(lanes, lane, size, end, _BREAK_EVEN)


@inline_kernel
def expects(lanes: Floats, lane: int, size: float, end: float, events: float) -> bool:
    """Whether a segment up to `end` is possible, and should hold at least so many events."""
    total = lanes[TOTAL + lane]
    expected: float = size * total * (end - lanes[TIME + lane])
    return events <= expected < _MOST_EXPECTED and LEAST_TOTAL < total < GREATEST_TOTAL


@inline_kernel
def begin_empty(lanes: Floats, lane: int) -> None:
    """A segment of no length, in whose one round the kernel finds the first bounds."""
    lanes[LOW + lane], lanes[BOUND + lane] = 0.0, GREATEST_TOTAL
    lanes[BLOCK_SIZE + lane], lanes[_MARGIN + lane] = 2 * SMALLEST_BLOCK, _FIRST_MARGIN
    lanes[DUE + lane] = lanes[TIME + lane]
    lanes[CANDIDATES + lane] = lanes[LEFT + lane] = 0.0


@inline_kernel
def begin(lanes: Floats, lane: int, size: float) -> None:
    total, margin = lanes[TOTAL + lane], max(_NARROWING * lanes[_MARGIN + lane], _LEAST_MARGIN)
    lanes[LOW + lane] = (1.0 - _FALL_PER_RISE * margin) * total
    lanes[BOUND + lane], lanes[_MARGIN + lane] = (1.0 + margin) * total, margin
    time, end, rate = lanes[TIME + lane], lanes[STOP + lane], size * lanes[BOUND + lane]
    expected = rate * (end - time)
    if expected > _MOST_CANDIDATES:
        expected, end = _MOST_CANDIDATES, min(end, time + _MOST_CANDIDATES / rate)
    lanes[DUE + lane] = end
    lanes[CANDIDATES + lane] = lanes[LEFT + lane] = poisson(lanes, lane, expected)


@inline_kernel
def use_up(lanes: Floats, lane: int, run: Bits) -> Bits:
    """Take as much of the run as the segment has left. LEFT becomes −1 if that cuts it short."""
    left, candidates = lanes[LEFT + lane], number_of(run)
    lanes[LEFT + lane] = select(candidates <= left, left - candidates, -1.0)
    used: Bits = bits_of(select(candidates <= left, from_bits(run), from_bits(first_bits(left))))
    return used


@inline_kernel
def end_early(lanes: Floats, lane: int) -> bool:
    """Set the time to that of the latest candidate. Returns whether blocks still promise to pay."""
    unused = lanes[LEFT + lane]
    used = lanes[CANDIDATES + lane] - unused
    if used > 0:
        before = gamma(lanes, lane, used)
        share = before / (before + gamma(lanes, lane, unused + 1))
        start, end = lanes[TIME + lane], lanes[DUE + lane]
        lanes[TIME + lane] = min(end, start + share * (end - start))
    lanes[_MARGIN + lane] = min(_WIDENING * lanes[_MARGIN + lane], _WIDEST_MARGIN) / _NARROWING
    promising: bool = used > 0 and lanes[BLOCK_SIZE + lane] >= SMALLEST_BLOCK
    return promising
