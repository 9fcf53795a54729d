"""Interventions and windows of time, for the drivers of models without genotypes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.jit.bundles import bundle
from evosim.jit.primitives import call_address, inline_kernel, kernel
from evosim.model import agenda
from evosim.model.evaluate import Floats
from evosim.stochastic.job import Integers, Job, end_early, record, stop
from evosim.stochastic.state import row_of
from evosim.stochastic.timed import windows
from evosim.stochastic.timed.actions import (
    ENDLESS,
    UNBOUNDED,
    Actions,
    act,
    draw_arrivals,
    note_arrivals,
)
from evosim.stochastic.timed.actions import NO_FAULT as NO_FAULT
from evosim.stochastic.timed.cells import (
    APPOINTMENT,
    ARRIVAL,
    END,
    LATEST,
    SPAN,
    STALLS,
    START,
    TIME,
    BoundsCells,
)

RATES, BOUNDS = range(2)  # the order of the generated functions

_instant = inline_kernel(windows.instant)
_is_tight = inline_kernel(windows.is_tight)


@bundle
class Schedule(NamedTuple):
    """Each worker has its own, for the sake of the scratch arrays."""

    functions: tuple[int, ...]
    variation: float
    waste: float
    has_until: bool  # it is then the last condition, and sets nothing
    # Where parts of the state start; see `cells`.
    clock: int
    first_held: int
    first_alive: int
    state_length: int
    starts: Floats  # the replicates' states as such vectors, in rows as `States` has them
    parts: BoundsCells  # of `bounds`
    appointments: NDArray[np.void]  # in order; the last is at infinity
    actions: Actions
    has_conditions: bool
    faults: Integers  # by replicate; shared
    bounds: Floats  # what the generated function of that name wrote last
    values: Floats
    pending: Integers  # by intervention: how often it has yet to act at this moment


@inline_kernel
def begin(job: Job, schedule: Schedule, state: Floats, replicate: int) -> float:
    """As `state.load`, for the whole vector. Returns the replicate's time."""
    row = row_of(schedule.starts, replicate)
    for cell in range(len(state)):
        state[cell] = schedule.starts[row, cell]
    time: float = state[schedule.clock + TIME]
    return time


@inline_kernel
def leave(schedule: Schedule, state: Floats, replicate: int) -> None:
    """The reverse of `begin`, for another engine to go on from."""
    for cell in range(len(state)):
        schedule.starts[replicate, cell] = state[cell]


@kernel
def settle(
    job: Job, schedule: Schedule, state: Floats, stream: Floats, lane: int, replicate: int
) -> bool:
    """Do what is due at the state's time, and open a window. False if the replicate is over."""
    clock = schedule.clock
    while True:
        fault = UNBOUNDED if state[clock + STALLS] > windows.MOST_STALLS else NO_FAULT
        if fault == NO_FAULT and len(schedule.pending) and _is_below_ceiling(job, state):
            fault = _intervene(job, schedule, state, stream, lane, replicate)
        if fault == NO_FAULT and _meets_until(job, schedule, state):
            stop(job, replicate, state[clock + TIME], state)
        elif fault != NO_FAULT or not _is_sound(job, schedule, state):
            schedule.faults[replicate] = fault
            end_early(job, replicate, state[clock + TIME], state)
        elif job.times[job.recorded[replicate]] <= state[clock + TIME]:
            record(job, replicate, state)
        if job.recorded[replicate] == len(job.times):
            return False
        appointment = schedule.appointments[int(state[clock + APPOINTMENT])].time
        appointment = min(appointment, state[clock + ARRIVAL])
        if _open_window(job, schedule, state, min(job.times[job.recorded[replicate]], appointment)):
            state[clock + STALLS] = 0
            return True
        state[clock + TIME] = state[clock + END]
        state[clock + STALLS] += 1


@inline_kernel
def find_bounds(job: Job, schedule: Schedule, state: Floats) -> None:
    call_address(schedule.functions[BOUNDS], (state, job.constants, job.size, schedule.bounds))


@inline_kernel
def conditions_are_steady(job: Job, schedule: Schedule, state: Floats) -> bool:
    """Whether, by the latest bounds, each stays as it was throughout the window."""
    steady = True
    for k in range(len(schedule.pending)):
        held = state[schedule.first_held + k] != 0
        steady &= (schedule.bounds[schedule.parts.always + k] != 0) == held
        steady &= (schedule.bounds[schedule.parts.sometimes + k] != 0) == held
    return steady


@inline_kernel
def _meets_until(job: Job, schedule: Schedule, state: Floats) -> bool:
    last = schedule.first_held + len(schedule.pending) - 1
    return schedule.has_until and state[last] != 0 and _is_below_ceiling(job, state)


@inline_kernel
def _is_below_ceiling(job: Job, state: Floats) -> bool:
    below = True
    for population in range(job.populations):
        below &= state[population] <= job.ceiling
    return below


@inline_kernel
def _is_sound(job: Job, schedule: Schedule, state: Floats) -> bool:
    call_address(schedule.functions[RATES], (state, job.constants, job.size, schedule.values))
    total, negative = 0.0, False
    for event in range(job.events):
        total += schedule.values[event]
        negative |= schedule.values[event] < 0
    return total < np.inf and not negative and _is_below_ceiling(job, state)


@inline_kernel
def _intervene(
    job: Job, schedule: Schedule, state: Floats, stream: Floats, lane: int, replicate: int
) -> int:
    """As model.agenda.Agenda.carry_out. Returns a fault."""
    clock, pending, actions = schedule.clock, schedule.pending, schedule.actions
    for k in range(len(pending)):
        pending[k] = 0
    upcoming = int(state[clock + APPOINTMENT])
    while schedule.appointments[upcoming].time <= state[clock + TIME]:
        pending[schedule.appointments[upcoming].intervention] += 1
        upcoming += 1
    state[clock + APPOINTMENT] = upcoming
    fault, first, acts, interventions = NO_FAULT, 0, 0, len(actions.entries) - 1
    if state[clock + ARRIVAL] <= state[clock + TIME]:
        fault = note_arrivals(job, actions, state, pending)
    while fault == NO_FAULT:
        if schedule.has_conditions:
            _note_conditions(job, schedule, state)
            first = 0
        while first < interventions and pending[first] == 0:
            first += 1
        if first == interventions:
            break
        pending[first], acts = pending[first] - 1, acts + 1
        if acts >= agenda.MOST_AT_ONCE + interventions:
            return ENDLESS
        fault = act(job, actions, state, stream, lane, replicate, first)
    if fault == NO_FAULT and state[clock + ARRIVAL] <= state[clock + TIME]:
        fault = draw_arrivals(job, actions, state, replicate)
    return fault


@inline_kernel
def _note_conditions(job: Job, schedule: Schedule, state: Floats) -> None:
    """Those that have turned true become pending."""
    find_bounds(job, schedule, state)
    for k in range(len(schedule.pending)):
        holds, held = schedule.bounds[schedule.parts.now + k], state[schedule.first_held + k]
        if holds and not held:
            schedule.pending[k] += 1
        state[schedule.first_held + k] = holds


@inline_kernel
def _open_window(job: Job, schedule: Schedule, state: Floats, latest: float) -> bool:
    """Halve the window until its bounds are good. Returns False if it is down to an instant."""
    clock, events, horizon = schedule.clock, job.events, job.times[-1]
    time = state[clock + START] = state[clock + TIME]
    span, state[clock + LATEST] = 2 * state[clock + SPAN], latest
    while True:
        end = state[clock + END] = min(latest, time + span)
        state[clock + SPAN] = min(span, horizon)
        find_bounds(job, schedule, state)
        is_good, total = conditions_are_steady(job, schedule, state), 0.0
        for event in range(events):
            greatest, least = schedule.bounds[event], schedule.bounds[schedule.parts.least + event]
            is_good &= _is_tight(
                least, greatest, end - time, horizon, schedule.variation, schedule.waste
            )
            total += greatest
        if is_good and total < np.inf:
            return True
        span = (end - time) / 2
        if span < _instant(time, horizon):
            return False
