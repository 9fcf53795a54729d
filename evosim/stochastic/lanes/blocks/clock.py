"""The time in every round of the block kernel, for models with a schedule, in place of segments.

A round's bounds hold from the lane's TIME to a horizon, DUE, which is fixed before the round's
random numbers are drawn. Its candidates arrive as a Poisson process at the bound, so the k-th comes
after a Gamma(k) wait. Only the last can be undecided, and only its time is needed. If it lies
beyond the horizon, the round keeps the candidates before the horizon, and ends there.
"""

import math
from typing import Any

import numpy as np

from evosim.jit.elementary import polynomial
from evosim.jit.lanes import (
    BLOCK_SIZE,
    BOUND,
    CANDIDATES,
    DUE,
    IDLE,
    LEFT,
    LOW,
    PICK,
    STOP,
    TIME,
    TOTAL,
    WAIT,
    draw_uniform,
)
from evosim.jit.primitives import fma, inline_kernel, kernel, select
from evosim.jit.random import fast_log
from evosim.jit.samplers import gamma
from evosim.stochastic.lanes.blocks.steps import (
    GREATEST_TOTAL,
    LEAST_TOTAL,
    SMALLEST_BLOCK,
    Bits,
    candidates_in_round,
    first_bits,
)
from evosim.stochastic.lanes.blocks.trials import count_bits

_BOUND = 1.005  # as a multiple of the total: just within the headroom of `steps`
# Candidates expected before the horizon, from the block size. Few rounds then reach it.
_HORIZON_FACTOR, _HORIZON_EXTRA = 1.15, 6.0
_MOST_ROUNDS = 2.0**15  # without a halt, so that the driver soon sees the end of a relay's quota

# A round's random numbers for its wait, in rows that only segments and the direct kernel use.
_NORMAL, _UNIFORM = WAIT, CANDIDATES
_MOST_CANDIDATES = PICK  # those for which the horizon was set
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))


@inline_kernel
def enter(lanes: Any, lane: int, stop: float) -> None:
    """For a lane that comes from the direct kernel."""
    lanes[LOW + lane], lanes[BOUND + lane] = LEAST_TOTAL, lanes[TOTAL + lane]
    lanes[BLOCK_SIZE + lane] = 2 * SMALLEST_BLOCK
    restart(lanes, lane, stop)


@inline_kernel
def restart(lanes: Any, lane: int, stop: float) -> None:
    """The next round takes no time, and only finds the bounds."""
    lanes[STOP + lane], lanes[DUE + lane], lanes[LEFT + lane] = stop, lanes[TIME + lane], 0.0


@inline_kernel
def draw_ahead(lanes: Any, width: int) -> None:
    """The normal numbers are Box and Muller's, which need no rejection and so vectorise."""
    for lane in range(width):
        radius = math.sqrt(-2.0 * fast_log(draw_uniform(lanes, lane)))
        angle = math.pi * (draw_uniform(lanes, lane) - 0.5)
        lanes[_NORMAL + lane] = radius * angle * polynomial(angle * angle, _SINE)
        lanes[_UNIFORM + lane] = draw_uniform(lanes, lane)


@inline_kernel
def gamma_wait(lanes: Any, lane: int, shape: float) -> float:
    """As `samplers.gamma`, whose first try is drawn ahead and seldom needs a logarithm.

    The logarithm of the chance to accept is −3·mode·∫ t³/(1 + t) dt, from 0 to the shift. Putting
    the least value of 1 + t in its place gives the quick test.
    """
    mode = shape - 1 / 3
    shift = lanes[_NORMAL + lane] / math.sqrt(9 * mode)
    square, least = shift * shift, select(shift < 0.0, 1.0 + shift, 1.0)
    is_accepted = 0.75 * mode * square * square < (1.0 - lanes[_UNIFORM + lane]) * least
    if not (is_accepted or _passes_full_test(mode, shift, lanes[_UNIFORM + lane])):
        return gamma(lanes, lane, shape)
    wait: float = mode * (1.0 + shift) ** 3
    return wait


@kernel
def _passes_full_test(mode: float, shift: float, level: float) -> bool:
    series = shift * (1 - shift * (1 / 2 - shift / 3))
    return shift > -1 and fast_log(level) < 3 * mode * (math.log1p(shift) - series)


@inline_kernel
def use_up(lanes: Any, lane: int, run: Bits, size: float) -> Bits:
    """Take as much of the run as comes before the horizon, and move the time."""
    time, horizon, rate = lanes[TIME + lane], lanes[DUE + lane], size * lanes[BOUND + lane]
    if time == horizon or lanes[STOP + lane] == IDLE:
        return np.uint64(0)
    run &= (first_bits(lanes[_MOST_CANDIDATES + lane] - 1.0) << np.uint64(1)) | np.uint64(1)
    candidates, allowed = count_bits(run), rate * (horizon - time)
    wait = gamma_wait(lanes, lane, float(candidates))
    if wait < allowed:
        lanes[TIME + lane] = min(time + wait / rate, horizon)
        return run
    in_time = 0.0
    for _ in range(candidates - 1):  # given the last, the others are spread uniformly before it
        in_time += draw_uniform(lanes, lane) * wait < allowed
    lanes[TIME + lane] = horizon
    return first_bits(in_time)


@inline_kernel
def next_horizon(lanes: Any, lane: int, size: float) -> float:
    """LEFT counts down the rounds, and becomes 0 if there is no time. That halts the lane."""
    time, stop = lanes[TIME + lane], lanes[STOP + lane]
    lanes[_MOST_CANDIDATES + lane] = most = np.ceil(candidates_in_round(lanes[BLOCK_SIZE + lane]))
    ahead = time + fma(most, _HORIZON_FACTOR, _HORIZON_EXTRA) / (size * lanes[BOUND + lane])
    horizon: float = select(ahead < stop, ahead, stop)
    rounds = select(lanes[LEFT + lane] > 0.0, lanes[LEFT + lane] - 1.0, _MOST_ROUNDS)
    lanes[DUE + lane], lanes[LEFT + lane] = horizon, select(time < horizon, rounds, 0.0)
    return horizon


@inline_kernel
def follow_total(lanes: Any, lane: int) -> None:
    bound = _BOUND * lanes[TOTAL + lane]
    lanes[BOUND + lane] = select(bound < GREATEST_TOTAL, bound, GREATEST_TOTAL)
