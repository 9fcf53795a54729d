"""Where a leaping replicate stands within its step.

A replicate goes through these phases, step after step:

    PLAN         choose the step and the events that leap (planning.py, lookahead.py)
    FIRST_HALF   the other events fire exactly, up to the middle of the step
    LEAP         the leaped events fire in bulk, for the whole step (leap.py)
    SECOND_HALF  the other events fire exactly, up to its end

An exact event that the plan did not allow for, such as the first of a new population, is a
surprise. It ends the step there and then, and the leap is fitted to the shorter step. Where no leap
pays, a BURST fires all events exactly, or for a large model a LARGE_BURST, by the method of
stochastic.network. docs/methods/leaping.md has the reasons.
"""

from typing import Any

from evosim.jit.primitives import inline_kernel
from evosim.model.evaluate import Floats
from evosim.stochastic.job import NO_REPLICATE, Job, end_early
from evosim.stochastic.leaping.workspace import Workspace, evaluate_rates

# REPLAY fires a failed leap's events exactly. HELD fires a surprise that has waited for the leap.
PLAN, BURST, FIRST_HALF, LEAP, REPLAY, SECOND_HALF, HELD, OVER, LARGE_BURST = range(9)

NO_EVENT = -1


@inline_kernel
def midpoint(cursor: Any) -> float:
    middle: float = 0.5 * (cursor.step_start + cursor.step_end)
    return middle


@inline_kernel
def end_phase(cursor: Any) -> None:
    if cursor.phase == FIRST_HALF:
        cursor.phase = LEAP
    elif cursor.phase in (BURST, SECOND_HALF) or cursor.all_leap:
        cursor.time, cursor.phase = cursor.step_end, PLAN
    elif cursor.held_event != NO_EVENT:
        cursor.phase = HELD
    else:
        cursor.time, cursor.phase, cursor.has_allowances = midpoint(cursor), SECOND_HALF, False


@inline_kernel
def end_now(job: Job, work: Workspace, cursor: Any) -> None:
    """For a replicate that has passed the ceiling or met a bad rate."""
    end_early(job, cursor.replicate, cursor.time, work.state)
    cursor.phase = OVER


@inline_kernel
def is_above_ceiling(job: Job, counts: Floats) -> bool:
    above = False
    for i in range(len(counts)):
        above |= counts[i] > job.ceiling
    return above


@inline_kernel
def take_up_counts(job: Job, work: Workspace) -> bool:
    """Find the rates at counts that come from elsewhere. Returns whether the run can go on."""
    has_rates = evaluate_rates(job, work.state, work.rates, job.events)
    return has_rates and not is_above_ceiling(job, work.counts)


@inline_kernel
def let_go(job: Job, work: Workspace, cursor: Any) -> None:
    for event in range(job.events):
        job.out.fired[cursor.replicate, event] += int(work.fired[event])
        work.fired[event] = 0.0
    cursor.replicate = NO_REPLICATE
