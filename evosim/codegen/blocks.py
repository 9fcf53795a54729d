"""The steps of the block kernel that no model changes. docs/methods.md explains the method.

A lane takes up to `reach` candidates in one round. Its rates have bounds that hold wherever so
many events can lead. The range [0, BOUND) from which a candidate picks is laid out as:

    | sure event 0 | sure event 1 | … | in doubt | nothing |

Each sure part is as wide as the event's least rate, so candidates that fall there can be counted
without knowing the state. The round ends at the first one in doubt, which the true rates decide.
"""

from typing import Any

import numpy as np

from evosim.codegen.lanes import BOUND, DOUBT, IDLE, LANES, LEFT, LOW, PICK, REACH, STOP, TOTAL
from evosim.codegen.primitives import bits_of, fma, inline_kernel, select
from evosim.codegen.trials import LEVELS, STREAM_WORDS, TRIALS, below, count_bits, draw_trials

# With a shorter reach, the direct kernel is faster.
LEAST_REACH = 6.0
# The doubt grows with the reach. The mean run is longest where their product is this.
_BEST_DOUBT = 1.25

_HEADROOM = 0.999  # keeps every threshold below LEVELS
_MARGIN = 1e-9  # for rounding
_WHOLE = 2.0**52  # added to a whole number, it leaves that in the lowest bits


def block_rows(first: int, events: int) -> tuple[int, int, int, int, int]:
    """Where each part of a block lane's own memory starts: four with a row per event, then one.

    They are the running tallies; the least rates; the thresholds, with one more row for the end of
    the doubt; how many of the round's candidates lie below each; and the lanes' trial streams.
    """
    rows = events * LANES
    return first, first + rows, first + 2 * rows, first + 3 * rows + LANES, first + 4 * rows + LANES


@inline_kernel
def is_in_bounds(lanes: Any, lane: int) -> bool:
    total = lanes[TOTAL + lane]
    inside = (lanes[LOW + lane] <= total) & (total <= _HEADROOM * lanes[BOUND + lane])
    return bool(inside & (lanes[REACH + lane] >= LEAST_REACH))


@inline_kernel
def needs_driver(lanes: Any, lane: int) -> bool:
    goes_on = is_in_bounds(lanes, lane) & (lanes[LEFT + lane] > 0.0)
    return bool((not goes_on) & (lanes[STOP + lane] != IDLE))


@inline_kernel
def level_width(lanes: Any, lane: int) -> tuple[float, float]:
    """The rate that one level of a trial stands for, and a little less than its inverse."""
    return lanes[BOUND + lane] * (1 / LEVELS), LEVELS * (1 - _MARGIN) / lanes[BOUND + lane]


@inline_kernel
def place_sure_part(
    lanes: Any, least: int, threshold: int, levels: float, scale: tuple[float, float]
) -> float:
    """Round one event's least rate down to whole levels. Returns the levels used so far."""
    own = np.floor(lanes[least] * scale[1])
    lanes[least], lanes[threshold] = own * scale[0], levels + own + _WHOLE
    used: float = levels + own
    return used


@inline_kernel
def place_doubt(
    lanes: Any, lane: int, threshold: int, levels: float, scale: tuple[float, float]
) -> None:
    """Also settle how many candidates this round may take, and the reach of the next."""
    end = np.floor(fma(lanes[TOTAL + lane], scale[1], 1.01))
    lanes[threshold], lanes[DOUBT + lane] = end + _WHOLE, (end - levels) * scale[0]
    reach, left = lanes[REACH + lane], lanes[LEFT + lane]
    lanes[PICK + lane] = select(left < reach, left, reach)
    best = np.floor(np.sqrt(_BEST_DOUBT * LEVELS * reach / (end - levels)))
    most = select(reach < TRIALS / 2, 2 * reach, TRIALS)
    lanes[REACH + lane] = select(left > 0.0, select(best < most, best, most), reach)


@inline_kernel
def count_sure(
    lanes: Any, lane: int, events: int, thresholds: int, taken: int, stream: int
) -> None:
    """Take candidates up to the first in doubt. If there is none, DOUBT becomes infinite."""
    trials, one = draw_trials(lanes, stream + lane * STREAM_WORDS), np.uint64(1)
    sure = below(trials, bits_of(lanes[thresholds + (events - 1) * LANES + lane]))
    doubtful = below(trials, bits_of(lanes[thresholds + events * LANES + lane])) & ~sure
    most = np.int64(lanes[PICK + lane])
    allowed = ~np.uint64(0) >> np.uint64(TRIALS - most) if most > 0 else np.uint64(0)
    doubtful &= allowed
    used = (doubtful ^ (doubtful - one)) & allowed  # all up to its lowest bit, if it has one
    for event in range(events):
        threshold = bits_of(lanes[thresholds + event * LANES + lane])
        lanes[taken + event * LANES + lane] = count_bits(below(trials, threshold) & used)
    lanes[LEFT + lane] -= count_bits(used)
    lanes[DOUBT + lane] = select(doubtful != 0, lanes[DOUBT + lane], np.inf)
