"""Where leaping differs for a model with a schedule. Without one, numba compiles none of that."""

from typing import Any

import numpy as np

from evosim.jit.primitives import inline_kernel
from evosim.model.evaluate import Floats
from evosim.stochastic.job import Job, record
from evosim.stochastic.leaping.phases import take_up_counts
from evosim.stochastic.leaping.workspace import Workspace, evaluate_rates
from evosim.stochastic.network.world import HALTED
from evosim.stochastic.state import leave, load
from evosim.stochastic.timed import schedule as timed
from evosim.stochastic.timed.program import END, TIME
from evosim.stochastic.timed.schedule import (
    Schedule,
    begin,
    conditions_are_steady,
    find_bounds,
    settle,
)


@inline_kernel
def load_replicate(job: Job, schedule: Schedule | None, work: Workspace, cursor: Any) -> bool:
    """Returns whether it can go on. With a schedule, `next_stop` finds that out."""
    if schedule is not None:
        cursor.time = begin(job, schedule, work.state, cursor.replicate)
        return True
    cursor.time = load(job.start, cursor.replicate, work.state, work.emptied_at)
    return take_up_counts(job, work)


@inline_kernel
def leave_replicate(job: Job, schedule: Schedule | None, work: Workspace, cursor: Any) -> None:
    """After `next_stop`, for the exact engine to go on from."""
    if schedule is not None:
        timed.leave(schedule, work.state, cursor.replicate)
    else:
        leave(job.start, cursor.replicate, cursor.time, work.state, work.emptied_at)


@inline_kernel
def next_stop(
    job: Job, schedule: Schedule | None, state: Floats, stream: Floats, rates: Floats, cursor: Any
) -> float:
    """Do what is due, and return the time that no step may pass, unless the replicate is over."""
    replicate, events, stop = cursor.replicate, job.events, 0.0
    if schedule is not None:
        state[schedule.clock + TIME], cursor.planned_until = cursor.time, -1.0
        if settle(job, schedule, state, stream, 0, replicate):
            cursor.time, stop = state[schedule.clock + TIME], state[schedule.clock + END]
            evaluate_rates(job, state, rates, events)
    else:
        if job.times[job.recorded[replicate]] <= cursor.time:
            record(job, replicate, state)
        stop = job.times[min(job.recorded[replicate], len(job.times) - 1)]
    return stop


@inline_kernel
def resume_after_network(job: Job, schedule: Schedule | None, work: Workspace, answer: int) -> bool:
    """Returns whether the replicate can go on. With a schedule, `next_stop` finds that out."""
    if schedule is not None:
        return True
    return answer != HALTED and evaluate_rates(job, work.state, work.rates, job.events)


@inline_kernel
def move_clock(
    job: Job, schedule: Schedule | None, state: Floats, rates: Floats, time: float
) -> bool:
    """Bring the rates to this time. Returns whether they are sound."""
    if schedule is not None:
        state[schedule.clock + TIME] = time
        return evaluate_rates(job, state, rates, job.events)
    return True


@inline_kernel
def renew_bounds(job: Job, schedule: Schedule | None, state: Floats) -> bool:
    """After counts have changed. Returns whether the window still holds."""
    if schedule is not None:
        find_bounds(job, schedule, state)
        total = 0.0
        for event in range(job.events):
            total += schedule.bounds[event]
        return total < np.inf and conditions_are_steady(job, schedule, state)
    return True
