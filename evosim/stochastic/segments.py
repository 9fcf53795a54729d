"""Thinning, which is exact and needs no clock per event.

While the total rate stays below a bound, candidates arrive as a Poisson process at that bound and
each fires an event with probability rate/bound. A segment draws only their number. The kernel
checks the bound at every candidate; where it fails, the segment ends at the candidate before, whose
time is an order statistic, and a new one begins. So the bound is a guess that affects speed alone.
"""

from evosim.codegen.lanes import BOUND, CANDIDATES, DUE, LEFT, LOW, SLACK, STOP, TIME, TOTAL
from evosim.codegen.primitives import inline_kernel
from evosim.codegen.samplers import gamma, poisson
from evosim.model.evaluate import Floats

FIRST_SLACK = 1 / 16
_LEAST_SLACK, _MOST_SLACK = 1 / 128, 1 / 4

# A segment costs about as much as thinning saves on this many events.
_BREAK_EVEN = 96
_MOST_CANDIDATES = 1e9


@inline_kernel
def is_worthwhile(lanes: Floats, lane: int, size: float) -> bool:
    """Whether enough events are expected before the next output. False for a NaN total."""
    expected: float = size * lanes[TOTAL + lane] * (lanes[STOP + lane] - lanes[TIME + lane])
    return 2 * _BREAK_EVEN <= expected < 1e300


@inline_kernel
def begin(lanes: Floats, lane: int, size: float) -> None:
    total, slack = lanes[TOTAL + lane], lanes[SLACK + lane]
    lanes[LOW + lane], lanes[BOUND + lane] = total * (1 - slack), total * (1 + slack)
    time, end, rate = lanes[TIME + lane], lanes[STOP + lane], size * lanes[BOUND + lane]
    expected = rate * (end - time)
    if expected > _MOST_CANDIDATES:
        expected, end = _MOST_CANDIDATES, min(end, time + _MOST_CANDIDATES / rate)
    lanes[DUE + lane] = end
    lanes[CANDIDATES + lane] = lanes[LEFT + lane] = poisson(lanes, lane, expected)


@inline_kernel
def is_in_bounds(lanes: Floats, lane: int) -> bool:
    inside: bool = lanes[LOW + lane] <= lanes[TOTAL + lane] <= lanes[BOUND + lane]
    return inside


@inline_kernel
def end_early(lanes: Floats, lane: int) -> bool:
    """Set the time to that of the latest candidate. Returns whether to go on thinning."""
    unused = lanes[LEFT + lane] + 1
    used = lanes[CANDIDATES + lane] - unused
    if used > 0:
        before = gamma(lanes, lane, used)
        share = before / (before + gamma(lanes, lane, unused + 1))
        start, end = lanes[TIME + lane], lanes[DUE + lane]
        lanes[TIME + lane] = min(end, start + share * (end - start))
    # Wasted candidates grow with the slack, and segments shrink with it: keep the two in balance.
    slack = lanes[SLACK + lane]
    if used * slack < _BREAK_EVEN / 4:
        lanes[SLACK + lane] = min(2 * slack, _MOST_SLACK)
    elif used * slack > 2 * _BREAK_EVEN:
        lanes[SLACK + lane] = max(slack / 2, _LEAST_SLACK)
    promising: bool = used >= _BREAK_EVEN or slack < _MOST_SLACK
    return promising and 0 < lanes[TOTAL + lane] < 1e280
