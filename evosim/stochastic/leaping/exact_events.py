"""The events that leaping fires one at a time: beside a leap, in place of one, or in a burst."""

from typing import Any

import numpy as np

from evosim.jit.lanes import draw_uniform
from evosim.jit.primitives import inline_kernel
from evosim.jit.samplers import exponential
from evosim.stochastic.job import Job
from evosim.stochastic.leaping import ledger
from evosim.stochastic.leaping.clock import move_clock, renew_bounds
from evosim.stochastic.leaping.leap import add_changes, take_back
from evosim.stochastic.leaping.lookahead import allow_for_present_rates, is_surprise
from evosim.stochastic.leaping.phases import (
    BURST,
    FIRST_HALF,
    HELD,
    LEAP,
    NO_EVENT,
    PLAN,
    REPLAY,
    SECOND_HALF,
    end_now,
    end_phase,
    midpoint,
)
from evosim.stochastic.leaping.workspace import Workspace, evaluate_rates


@inline_kernel
def next_exact_event(job: Job, work: Workspace, cursor: Any) -> int:
    """Move the time to the next candidate and return its event, or move on to the next phase."""
    events, replaying = len(work.leaped), cursor.phase == REPLAY
    total = 0.0
    for event in range(events):
        if work.leaped[event] == replaying:
            total += work.greatest[event]
    if not total < np.inf:
        end_now(job, work, cursor)
        return NO_EVENT
    if cursor.phase == HELD:
        due = cursor.step_end
    else:
        due = cursor.time + exponential(work.stream, 0) / total if total > 0 else np.inf
    if due > (midpoint(cursor) if cursor.phase == FIRST_HALF else cursor.step_end):
        end_phase(cursor)
        return NO_EVENT
    cursor.time = due
    if not move_clock(job, work.schedule, work.state, work.rates, due):
        end_now(job, work, cursor)
        return NO_EVENT
    if cursor.phase == HELD:
        cursor.phase = PLAN
        held: int = cursor.held_event
        return held if work.rates[held] > 0 else NO_EVENT
    pick, running, chosen = draw_uniform(work.stream, 0) * total, 0.0, 0
    for event in range(events):
        if work.leaped[event] == replaying:
            running += work.rates[event]
        chosen += pick >= running
    return chosen if chosen < events else NO_EVENT  # thinned out


@inline_kernel
def fire(job: Job, work: Workspace, cursor: Any, event: int) -> None:
    beside_leap = cursor.phase in (FIRST_HALF, SECOND_HALF)
    if beside_leap and not cursor.has_allowances:
        allow_for_present_rates(work, cursor)
        cursor.has_allowances = True
    work.fired[event] += 1
    ledger.note_exact_event(cursor)
    escaped = False
    for entry in range(work.changes.first[event], work.changes.first[event + 1]):
        i = work.changes.population[entry]
        work.counts[i] += work.changes.amount[entry]
        work.emptied_at[i] = cursor.time  # read only if no later event changes it and it is zero
        escaped |= work.counts[i] > job.ceiling
    if escaped or not evaluate_rates(job, work.state, work.rates, job.events):
        end_now(job, work, cursor)
        return
    window_holds = renew_bounds(job, work.schedule, work.state)
    if cursor.phase == BURST:
        cursor.burst_left -= 1
        if cursor.burst_left == 0 or not window_holds:
            cursor.phase = PLAN
    elif beside_leap and (not window_holds or is_surprise(job, work)):
        _cut_step(job, work, cursor, event)


@inline_kernel
def _cut_step(job: Job, work: Workspace, cursor: Any, surprise: int) -> None:
    """End the step now. No random number is drawn again, so the cut favours no outcome."""
    if cursor.phase == FIRST_HALF:
        # The leap is still to come, and must run at the rates from before the surprise.
        work.fired[surprise] -= 1
        add_changes(work.changes, surprise, -1.0, work.counts)
        evaluate_rates(job, work.state, work.rates, job.events)
        cursor.held_event, cursor.phase = surprise, LEAP
        cursor.half_step = min(0.5 * (cursor.time - cursor.step_start), cursor.half_step)
    else:
        take_back(job, work, (cursor.step_end - cursor.time) / cursor.half_step)
        cursor.phase = PLAN
    cursor.step_end, cursor.planned_until = cursor.time, -1.0
