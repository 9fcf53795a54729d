"""The driver of tau-leaping, which takes one replicate at a time through its `phases`.

It lets go of the replicate in hand when that is over, when it can leap `in_lanes`, and when its
`ledger` says that the exact engine would be faster.
"""

from typing import Any

from evosim.jit.compact import stay_compact
from evosim.jit.lanes import seed_lane
from evosim.jit.primitives import inline_kernel, kernel
from evosim.stochastic.job import (
    FINISHED,
    KERNEL_TO_COME,
    NEEDS_KERNEL,
    NO_REPLICATE,
    SECOND_KERNEL,
    UNFINISHED,
    Job,
    next_replicate,
)
from evosim.stochastic.leaping import ledger
from evosim.stochastic.leaping.clock import (
    leave_replicate,
    load_replicate,
    move_clock,
    next_stop,
    renew_bounds,
    resume_after_network,
)
from evosim.stochastic.leaping.exact_events import fire, next_exact_event
from evosim.stochastic.leaping.in_lanes.pool import (
    advance,
    has_room,
    lanes_in_use,
    take_halted,
    try_to_park,
)
from evosim.stochastic.leaping.leap import try_leap
from evosim.stochastic.leaping.lookahead import leap_has_strayed
from evosim.stochastic.leaping.phases import (
    BURST,
    FIRST_HALF,
    LARGE_BURST,
    LEAP,
    NO_EVENT,
    OVER,
    PLAN,
    REPLAY,
    end_now,
    end_phase,
    is_above_ceiling,
    let_go,
    midpoint,
)
from evosim.stochastic.leaping.planning import plan_step
from evosim.stochastic.leaping.quick_poisson import forget_normals
from evosim.stochastic.leaping.workspace import Workspace
from evosim.stochastic.network.handle import fire_events, open_window, take_firings
from evosim.stochastic.network.world import NEW_REPLICATE, PAUSED
from evosim.stochastic.state import store

# Bursts double in length while no leap pays, so that planning stays a small part of the work.
_SHORTEST_BURST, _LONGEST_BURST = 8, 256  # events per population


@kernel
def drive(job: Job, work: Workspace, budget: int) -> int:
    """Simulate for about `budget` phases, exact events and leaps in lanes."""
    stay_compact()
    cursor = work.cursor[0]
    while budget > 0:
        budget -= 1
        if cursor.replicate == NO_REPLICATE:
            if take_halted(job, work, work.pool, cursor) or _start_next(job, work, cursor):
                continue
            if lanes_in_use(work.pool) == 0:
                return FINISHED
            if job.kernels[SECOND_KERNEL] == KERNEL_TO_COME:
                return NEEDS_KERNEL
            advance(job, work.pool, work.tolerance)
            budget -= lanes_in_use(work.pool)
        elif cursor.phase == PLAN:
            _plan(job, work, cursor)
        elif cursor.phase == LEAP:
            _leap(job, work, cursor)
        elif cursor.phase == OVER:
            store(job.out, cursor.replicate, work.state, work.emptied_at)
            let_go(job, work, cursor)
        elif cursor.phase == LARGE_BURST:
            _fire_in_network(job, work, cursor)
        else:
            event = next_exact_event(job, work, cursor)
            if event != NO_EVENT:
                fire(job, work, cursor, event)
    return UNFINISHED


@inline_kernel
def _start_next(job: Job, work: Workspace, cursor: Any) -> bool:
    """Returns False if there is none, or no lane to spare for it."""
    if has_room(work.pool):
        cursor.replicate = next_replicate(job)
    if cursor.replicate == NO_REPLICATE:
        return False
    seed_lane(work.stream, 0, job.key, cursor.replicate)
    forget_normals(work.stream)
    cursor.burst, cursor.phase, cursor.planned_until = 0, PLAN, -1.0
    cursor.credit = ledger.FIRST_CREDIT
    if not load_replicate(job, work.schedule, work, cursor):
        end_now(job, work, cursor)
    return True


@inline_kernel
def _plan(job: Job, work: Workspace, cursor: Any) -> None:
    stop = next_stop(job, work.schedule, work.state, work.stream, work.rates, cursor)
    if job.recorded[cursor.replicate] == len(job.times):
        cursor.phase = OVER
        return
    remaining = stop - cursor.time
    step = plan_step(job, work, cursor, remaining)
    if ledger.prefers_exact_engine(job, cursor, step):
        leave_replicate(job, work.schedule, work, cursor)
        let_go(job, work, cursor)
        return
    cursor.step_start, cursor.held_event, cursor.has_allowances = cursor.time, NO_EVENT, False
    if step > 0:
        cursor.step_end = stop if step == remaining else cursor.time + step
        cursor.half_step = 0.5 * step
        cursor.burst, cursor.phase = 0, LEAP if cursor.all_leap else FIRST_HALF
        try_to_park(job, work, work.pool, cursor)
    else:
        cursor.burst = min(max(2 * cursor.burst, _SHORTEST_BURST), _LONGEST_BURST)
        cursor.burst_left = cursor.burst * len(work.counts)
        cursor.step_end, cursor.phase, cursor.planned_until = stop, BURST, -1.0
        for event in range(len(work.leaped)):
            work.leaped[event] = False
        if work.network.advance:
            open_window(work.network.world[0], NEW_REPLICATE, cursor.time, stop, job.times[-1])
            cursor.burst_left = int(cursor.burst * work.step_cost / job.events)
            cursor.phase = LARGE_BURST


@inline_kernel
def _fire_in_network(job: Job, work: Workspace, cursor: Any) -> None:
    """A part of a large model's burst."""
    world = work.network.world[0]
    answer = fire_events(work.network, work.state, work.emptied_at, work.stream, 2 * job.events)
    cursor.time = world.time
    cursor.burst_left -= 1
    if answer != PAUSED or cursor.burst_left == 0:
        for event in range(job.events):
            work.fired[event] += take_firings(world, event)
        cursor.phase = PLAN
        if not resume_after_network(job, work.schedule, work, answer):
            end_now(job, work, cursor)


@inline_kernel
def _leap(job: Job, work: Workspace, cursor: Any) -> None:
    cursor.time = midpoint(cursor)
    if not move_clock(job, work.schedule, work.state, work.rates, cursor.time):
        end_now(job, work, cursor)
        return
    leapt = try_leap(job, work, cursor.half_step)
    renew_bounds(job, work.schedule, work.state)
    if not leapt:
        # The plan makes this very unlikely. Exact events then decide what really happens.
        cursor.time, cursor.phase, cursor.planned_until = cursor.step_start, REPLAY, -1.0
        return
    ledger.note_leaps(cursor, work.dt, cursor.saved_rate * 2 * cursor.half_step, ledger.LEAP)
    cursor.leaps += 1
    cursor.leaps_too_long += cursor.is_too_long
    cursor.leaps_astray += leap_has_strayed(job, work)
    end_phase(cursor)
    if is_above_ceiling(job, work.counts):
        cursor.time = cursor.step_end
        end_now(job, work, cursor)
