"""Parking the driver's replicate in a lane, serving the lanes, and taking a replicate back."""

from typing import Any

from evosim.jit.lanes import copy_lane, kernel_width
from evosim.jit.primitives import inline_kernel
from evosim.model.evaluate import Floats
from evosim.stochastic.job import NO_REPLICATE, Integers, Job, record
from evosim.stochastic.leaping import ledger
from evosim.stochastic.leaping.in_lanes import layout
from evosim.stochastic.leaping.in_lanes.layout import (
    ACTIVE,
    BOX_HIGH,
    BOX_LOW,
    COUNT,
    CREDIT,
    DEPARTURES,
    DRAWN,
    EMPTIED_AT,
    FAULTS,
    FIRED,
    FIRST_POPULATION,
    GAP,
    HALF_STEP,
    IS_TOO_LONG,
    LEAPS,
    LONGEST,
    NO_GAP,
    PARKED_AT,
    PLANNED_COUNT,
    PLANNED_RATE,
    PLANNED_UNTIL,
    POPULATION_LENGTH,
    RATE,
    REPLICATE,
    SAVED_RATE,
    STEP_END,
    STOP,
    STREAM_END,
    TIME,
    UNSERVED,
    Pool,
)
from evosim.stochastic.leaping.in_lanes.step import leap_all
from evosim.stochastic.leaping.lookahead import (
    is_smooth_throughout_plan,
    leap_has_strayed,
    survey_step,
)
from evosim.stochastic.leaping.phases import PLAN, REPLAY, end_now, take_up_counts
from evosim.stochastic.leaping.planning import dividing
from evosim.stochastic.leaping.quick_poisson import forget_normals
from evosim.stochastic.leaping.watch import HIGH, LOW
from evosim.stochastic.leaping.workspace import Workspace

_population_part = inline_kernel(layout.population_part)
_event_part = inline_kernel(layout.event_part)


@inline_kernel
def lanes_in_use(pool: Pool | None) -> int:
    if pool is not None:
        return int(pool.numbers[ACTIVE])
    return 0


@inline_kernel
def has_room(pool: Pool | None) -> bool:
    if pool is not None:
        return bool(pool.numbers[ACTIVE] < max(pool.width, 1))
    return True


@inline_kernel
def try_to_park(job: Job, work: Workspace, pool: Pool | None, cursor: Any) -> None:
    """For a replicate whose next step has just been planned."""
    if pool is not None:
        suits = pool.width > 0
        for event in range(job.events):
            suits &= work.leaped[event] or work.rates[event] == 0
        for index in range(len(work.slopes.of_rates)):
            # A lane fires no event whose rate starts at zero, as w*(N - S - I) may.
            slope = work.slopes.of_rates[index]
            suits &= work.rates[slope.event] > 0 or slope.value == 0
        if suits and is_smooth_throughout_plan(job, work):
            lane, pool.numbers[GAP] = pool.numbers[GAP], NO_GAP
            if lane == NO_GAP:
                lane = pool.numbers[ACTIVE]
                pool.numbers[ACTIVE] += 1
            _park(job, work, cursor, pool.lanes[lane:])
        elif suits:
            survey_step(job, work, cursor.time, 2 * cursor.half_step)  # for its own box


@inline_kernel
def advance(job: Job, pool: Pool | None, tolerance: float) -> None:
    if pool is not None:
        leap_all(job, pool.lanes, pool.scratch, tolerance, kernel_width(pool.numbers[ACTIVE]))
        pool.numbers[UNSERVED] = pool.numbers[ACTIVE]


@inline_kernel
def take_halted(job: Job, work: Workspace, pool: Pool | None, cursor: Any) -> bool:
    """Give the lanes that have leapt their next step. If one has none, take it in hand."""
    if pool is not None:
        _close_gap(pool.lanes, pool.numbers)
        while pool.numbers[UNSERVED] > 0:
            lane = pool.numbers[UNSERVED] = pool.numbers[UNSERVED] - 1
            column = pool.lanes[lane:]
            if not _goes_on(job, column):
                _unpark(job, work, cursor, column)
                _resume(job, work, cursor, column[FAULTS] == 0)
                pool.numbers[GAP] = lane
                return True
    return False


@inline_kernel
def _close_gap(lanes: Floats, numbers: Integers) -> None:
    if numbers[GAP] != NO_GAP:
        last = numbers[ACTIVE] - 1
        copy_lane(lanes, last, lanes, numbers[GAP], len(lanes))
        lanes[HALF_STEP + last], numbers[ACTIVE], numbers[GAP] = 0.0, last, NO_GAP


@inline_kernel
def _goes_on(job: Job, column: Floats) -> bool:
    """A `column` is the pool's memory from one lane on, so that a row's start is its cell."""
    if column[FAULTS] > 0:
        return False
    column[LEAPS] += 1
    time = column[TIME] = column[STEP_END]
    if column[DEPARTURES] > 0 or time == job.times[-1]:
        return False
    if time == column[STOP]:
        replicate = int(column[REPLICATE])
        record(job, replicate, column, FIRST_POPULATION + COUNT, POPULATION_LENGTH)
        column[STOP] = job.times[job.recorded[replicate]]
    remaining = column[STOP] - time
    step = dividing(remaining, column[LONGEST])
    end = column[STOP] if step == remaining else time + step
    column[STEP_END], column[HALF_STEP] = end, 0.5 * step
    is_within_plan: bool = end <= column[PLANNED_UNTIL]
    return is_within_plan


@inline_kernel
def _park(job: Job, work: Workspace, cursor: Any, column: Floats) -> None:
    copy_lane(work.stream, 0, column, 0, STREAM_END)
    for i in range(job.populations):
        own = column[_population_part(i) :]
        own[COUNT], own[EMPTIED_AT] = work.counts[i], work.emptied_at[i]
        own[PLANNED_COUNT] = work.populations[i].planned_count
        own[BOX_LOW], own[BOX_HIGH] = work.watch.box[LOW, i], work.watch.box[HIGH, i]
    for event in range(job.events):
        own = column[_event_part(job.populations, event) :]
        own[RATE], own[PLANNED_RATE] = work.rates[event], work.planned_rates[event]
        own[DRAWN], own[FIRED], work.fired[event] = 0.0, work.fired[event], 0.0
    column[REPLICATE], column[CREDIT] = cursor.replicate, cursor.credit
    column[TIME], column[STEP_END] = cursor.time, cursor.step_end
    column[HALF_STEP] = cursor.half_step
    column[STOP] = job.times[job.recorded[cursor.replicate]]
    column[LONGEST], column[PLANNED_UNTIL] = cursor.longest, cursor.planned_until
    column[SAVED_RATE], column[IS_TOO_LONG] = cursor.saved_rate, cursor.is_too_long
    column[PARKED_AT] = cursor.time
    column[FAULTS] = column[DEPARTURES] = column[LEAPS] = 0.0
    cursor.replicate = NO_REPLICATE


@inline_kernel
def _unpark(job: Job, work: Workspace, cursor: Any, column: Floats) -> None:
    """Without its plan."""
    copy_lane(column, 0, work.stream, 0, STREAM_END)
    forget_normals(work.stream)
    for i in range(job.populations):
        own = column[_population_part(i) :]
        work.counts[i], work.emptied_at[i] = own[COUNT], own[EMPTIED_AT]
        work.watch.box[LOW, i], work.watch.box[HIGH, i] = own[BOX_LOW], own[BOX_HIGH]
    for event in range(job.events):
        work.fired[event] = column[_event_part(job.populations, event) + FIRED]
    cursor.replicate, cursor.credit = int(column[REPLICATE]), column[CREDIT]
    cursor.time, cursor.step_start, cursor.step_end = column[TIME], column[TIME], column[STEP_END]
    cursor.burst, cursor.planned_until = 0, -1.0
    cursor.leaps += column[LEAPS]
    cursor.leaps_too_long += column[LEAPS] * column[IS_TOO_LONG]
    saved = column[SAVED_RATE] * (column[TIME] - column[PARKED_AT])
    ledger.note_leaps(cursor, work.dt, saved, column[LEAPS] * ledger.LEAP_IN_LANES)


@inline_kernel
def _resume(job: Job, work: Workspace, cursor: Any, was_sound: bool) -> None:
    """As after any other leap."""
    if was_sound:
        cursor.leaps_astray += leap_has_strayed(job, work)
        cursor.phase = PLAN
    else:
        for event in range(job.events):
            work.leaped[event] = True
        cursor.all_leap, cursor.phase = True, REPLAY
    if not take_up_counts(job, work):
        end_now(job, work, cursor)
