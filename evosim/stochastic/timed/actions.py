"""What one intervention does to a replicate's vector, and when one with a `rate` next acts.

The random numbers are those of `program.weather`, which explains them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.jit.bundles import bundle
from evosim.jit.lanes import draw_uniform
from evosim.jit.primitives import call_address, inline_kernel, kernel
from evosim.jit.random import U64, seed_word, to_uniform
from evosim.model.evaluate import Floats
from evosim.program.weather import FIRST_SPAN, INSTANT, KEY_OFFSET, MOST_CANDIDATES, MOST_STALLS
from evosim.stochastic.job import Integers, Job
from evosim.stochastic.timed.cells import ARRIVAL, TIME, UNDRAWN

# Why a replicate failed, if not for an event's bad rate. Assignment k of n, on the intervention's
# occasion m, is FIRST_ASSIGNMENT + k + m*n.
NO_FAULT, UNBOUNDED, ENDLESS, BAD_HAZARD, FIRST_ASSIGNMENT = range(5)

# Where an input of a formula comes from.
NUMBER, DENSITY, SETTING, CHANCE, SPAN_START, SPAN_END = range(6)
INPUT_RECORD = np.dtype([("source", np.int64), ("index", np.int64), ("number", np.float64)])
ASSIGNMENT_RECORD = np.dtype([("cell", np.int64), ("low", np.float64), ("high", np.float64)])

NONE = -1
# An intervention's part of each table runs from its `first_` to that of the next, and a last
# record ends them all.
ACTION_RECORD = np.dtype(
    [
        (name, np.int64)
        for name in (
            "values",  # the number of the excerpt that gives what it sets
            "hazard",  # the same for its rate and the bound on that, or NONE
            "hazard_uses_time",
            "stream",  # its number among those that are random, or NONE
            "first_input",
            "first_hazard_input",  # these follow the others
            "first_assignment",
            "first_dependent",
        )
    ]
)

_KEY_OFFSET = U64(KEY_OFFSET)
_ROUNDING_ERROR = 1e-14  # as a share of a count


@bundle
class Actions(NamedTuple):
    function: int  # the address of the generated function of excerpts
    # Where parts of the state start; see `cells`.
    clock: int
    first_arrival: int
    first_occasion: int
    first_alive: int
    entries: NDArray[np.void]  # by intervention
    inputs: NDArray[np.void]
    assignments: NDArray[np.void]  # with the range that each may set
    dependents: Integers  # the streams whose rate uses a parameter that the intervention sets
    # Scratch.
    operands: Floats
    results: Floats


@inline_kernel
def act(
    job: Job, actions: Actions, state: Floats, stream: Floats, lane: int, replicate: int, k: int
) -> int:
    """Returns a fault, and then leaves the populations and parameters as they were."""
    entry, following = actions.entries[k], actions.entries[k + 1]
    time, occasion, key = state[actions.clock + TIME], 0, U64(0)
    if entry.stream != NONE:
        occasion = int(state[actions.first_occasion + entry.stream])
        key = _take_key(job, actions, state, replicate, entry.stream)
    _load(actions, state, job.size, entry.first_input, entry.first_hazard_input, key, time, time)
    call_address(actions.function, (entry.values, actions.operands, actions.results))
    for j in range(entry.first_assignment, following.first_assignment):
        assignment, value = actions.assignments[j], actions.results[j - entry.first_assignment]
        if not (assignment.low <= value <= assignment.high and abs(value) < np.inf):
            return FIRST_ASSIGNMENT + j + occasion * len(actions.assignments)
    for j in range(entry.first_assignment, following.first_assignment):
        cell, value = actions.assignments[j].cell, actions.results[j - entry.first_assignment]
        if cell < job.populations:
            if state[cell] > 0:
                state[actions.first_alive + cell] = time
            value = _rounded_at_random(value * job.size, draw_uniform(stream, lane))
        state[cell] = value
    for j in range(entry.first_dependent, following.first_dependent):
        state[actions.first_arrival + actions.dependents[j]] = UNDRAWN
        state[actions.clock + ARRIVAL] = UNDRAWN
    return NO_FAULT


def rounded_at_random(count: Any, uniform: Any) -> Any:
    """Up or down so that the mean is right. What is whole but for rounding error stays whole."""
    below = np.floor(np.maximum(count, 0.0) * (1 + _ROUNDING_ERROR))
    return below + (uniform < count * (1 - _ROUNDING_ERROR) - below)


_rounded_at_random = inline_kernel(rounded_at_random)


@inline_kernel
def note_arrivals(job: Job, actions: Actions, state: Floats, pending: Integers) -> int:
    """Those whose random time has come become pending. Returns a fault."""
    time = state[actions.clock + TIME]
    for k in range(len(actions.entries) - 1):
        cell = actions.first_arrival + actions.entries[k].stream
        if actions.entries[k].hazard != NONE and UNDRAWN < state[cell] <= time:
            _find_hazard(actions, state, k, time, time)
            if not 0 <= actions.results[0] < np.inf:
                return BAD_HAZARD
            pending[k] += 1
            state[cell] = UNDRAWN
    return NO_FAULT


@inline_kernel
def draw_arrivals(job: Job, actions: Actions, state: Floats, replicate: int) -> int:
    """Give a next time to each that has none, and note the earliest. Returns a fault."""
    earliest = np.inf
    for k in range(len(actions.entries) - 1):
        entry = actions.entries[k]
        if entry.hazard != NONE:
            cell = actions.first_arrival + entry.stream
            if state[cell] == UNDRAWN:
                key = _take_key(job, actions, state, replicate, entry.stream)
                state[cell] = _next_time(actions, state, k, key, job.times[-1])
                if np.isnan(state[cell]):
                    return UNBOUNDED
            earliest = min(earliest, state[cell])
    state[actions.clock + ARRIVAL] = earliest
    return NO_FAULT


@kernel
def _next_time(actions: Actions, state: Floats, k: int, key: U64, end: float) -> float:
    """As `program.weather.Weather.next_time`."""
    time: float = state[actions.clock + TIME]
    span, threshold, slot, stalls = FIRST_SPAN, np.inf, 0, 0
    while stalls <= MOST_STALLS:
        _find_hazard(actions, state, k, time, time + span)
        rate, bound = actions.results[0], actions.results[1]
        if not 0 <= rate < np.inf or rate > threshold:
            return time
        if time >= end:
            return np.inf
        threshold = np.inf
        wait: float = -math.log(_chance(key, slot)) / bound if bound > 0 else np.inf
        if not actions.entries[k].hazard_uses_time:
            return time + wait
        if bound * span <= MOST_CANDIDATES:
            if wait < span:
                time, threshold = time + wait, bound * _chance(key, slot + 1)
            else:
                time, span = time + span, 2 * span
            slot, stalls = slot + 2, 0
        elif span > INSTANT * max(time, 1e-6 * end):
            span /= 2
        else:
            time, stalls = time + span, stalls + 1
        if time > end:
            time, threshold = end, np.inf
    return np.nan


@kernel
def _find_hazard(actions: Actions, state: Floats, k: int, start: float, end: float) -> None:
    """The results are then its rate at the start, and a bound up to the end."""
    first, last = actions.entries[k].first_hazard_input, actions.entries[k + 1].first_input
    _load(actions, state, 1.0, first, last, U64(0), start, end)
    call_address(actions.function, (actions.entries[k].hazard, actions.operands, actions.results))


@kernel
def _load(
    actions: Actions,
    state: Floats,
    size: float,
    first: int,
    last: int,
    key: U64,
    start: float,
    end: float,
) -> None:
    for j in range(first, last):
        source, index = actions.inputs[j].source, actions.inputs[j].index
        if source == NUMBER:
            number = actions.inputs[j].number
        elif source == DENSITY:
            number = state[index] / size
        elif source == SETTING:
            number = state[index]
        elif source == CHANCE:
            number = _chance(key, index)
        else:
            number = start if source == SPAN_START else end
        actions.operands[j - first] = number


@inline_kernel
def _take_key(job: Job, actions: Actions, state: Floats, replicate: int, stream: int) -> U64:
    """That of the stream's next occasion."""
    occasion = int(state[actions.first_occasion + stream])
    state[actions.first_occasion + stream] += 1
    return seed_word(seed_word(seed_word(job.key[0] + _KEY_OFFSET, replicate), stream), occasion)


@inline_kernel
def _chance(key: U64, slot: int) -> float:
    return to_uniform(seed_word(key, slot))
