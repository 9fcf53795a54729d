"""The Poisson counts of one stage in all lanes, with the law of `quick_poisson`.

The loops are short and many, since a processor overlaps only a few rounds of a long one.
"""

import math

import numpy as np

from evosim.jit.compact import stay_apart
from evosim.jit.elementary import exp
from evosim.jit.lanes import LANES, draw_uniform
from evosim.jit.primitives import fma, inline_kernel, kernel, select
from evosim.model.evaluate import Floats
from evosim.stochastic.leaping.in_lanes.layout import (
    CELL,
    DRAWN,
    EVENT_LENGTH,
    HALF_STEP,
    LIST_LENGTH,
    MEAN,
    NORMALS,
    RATE,
    REMAINING,
    SMALL_COUNT,
    TERM,
)
from evosim.stochastic.leaping.quick_poisson import (
    LARGEST_MEAN,
    LEAST_MEAN,
    normal_pair,
    poisson_quantile,
    squared_radius,
)

_TERMS_PER_PASS = 8
_MOST_TERMS = 64  # below LEAST_MEAN, a larger count has a chance under 1e-19
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(_MOST_TERMS)])


@kernel
def draw_firings(lanes: Floats, scratch: Floats, first_event: int, events: int, width: int) -> None:
    """Add to each event's DRAWN. What a lane draws never depends on the other lanes."""
    stay_apart()
    listed = 0
    for event in range(events):
        if event % 2 == 0:
            _draw_normals(lanes, scratch, width)
        first = first_event + event * EVENT_LENGTH
        if _add_large_counts(lanes, lanes[first:], scratch[NORMALS + event % 2 * LANES :], width):
            listed = _list_small_means(lanes, scratch, first, width, listed)
        if listed > LIST_LENGTH - LANES or (listed > 0 and event == events - 1):
            _add_small_counts(lanes, scratch, listed)
            listed = 0


@inline_kernel
def _draw_normals(lanes: Floats, scratch: Floats, width: int) -> None:
    for lane in range(width):
        scratch[NORMALS + lane] = draw_uniform(lanes, lane)
        scratch[NORMALS + LANES + lane] = draw_uniform(lanes, lane)
    for lane in range(width):
        scratch[NORMALS + lane] = squared_radius(scratch[NORMALS + lane])
    for lane in range(width):
        pair = normal_pair(scratch[NORMALS + lane], scratch[NORMALS + LANES + lane])
        scratch[NORMALS + lane], scratch[NORMALS + LANES + lane] = pair


@inline_kernel
def _add_large_counts(lanes: Floats, own: Floats, normals: Floats, width: int) -> bool:
    """For one event. Returns whether any lane has a mean too small for that."""
    any_small = False
    for lane in range(width):
        mean = own[RATE + lane] * lanes[HALF_STEP + lane]
        count = poisson_quantile(select(mean < LARGEST_MEAN, mean, LARGEST_MEAN), normals[lane])
        own[DRAWN + lane] += select(mean >= LEAST_MEAN, count, 0.0)
        any_small |= _is_small(mean)
    return any_small


@inline_kernel
def _is_small(mean: float) -> bool:
    return (mean > 0.0) & (mean < LEAST_MEAN)


@inline_kernel
def _list_small_means(lanes: Floats, scratch: Floats, first: int, width: int, listed: int) -> int:
    for lane in range(width):
        mean = lanes[np.uint64(first + RATE + lane)] * lanes[HALF_STEP + lane]
        if _is_small(mean):
            place = np.uint64(listed)
            scratch[np.uint64(MEAN) + place] = mean
            scratch[np.uint64(REMAINING) + place] = draw_uniform(lanes, lane)
            scratch[np.uint64(CELL) + place] = first + DRAWN + lane
            listed += 1
    return listed


@inline_kernel
def _add_small_counts(lanes: Floats, scratch: Floats, listed: int) -> None:
    """By inversion: a count is the number of probabilities that its uniform number outlasts."""
    for k in range(listed):
        scratch[TERM + k], scratch[SMALL_COUNT + k] = exp(-scratch[MEAN + k]), 0.0
    for first in range(0, _MOST_TERMS, _TERMS_PER_PASS):
        any_goes_on = False
        for k in range(listed):
            term, remaining, count = scratch[TERM + k], scratch[REMAINING + k], 0.0
            for n in range(_TERMS_PER_PASS):
                remaining = fma(-term, _INVERSE_FACTORIALS[np.uint64(first + n)], remaining)
                count += select(remaining > 0.0, 1.0, 0.0)
                term *= scratch[MEAN + k]
            scratch[TERM + k], scratch[REMAINING + k] = term, remaining
            scratch[SMALL_COUNT + k] += count
            any_goes_on |= remaining > 0.0
        if not any_goes_on:
            break
    for k in range(listed):
        lanes[np.uint64(scratch[CELL + k])] += scratch[SMALL_COUNT + k]
