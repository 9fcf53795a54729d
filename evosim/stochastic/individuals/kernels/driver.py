"""The driver. The generated event loop fires events, and comes back here for everything else."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evosim.jit.lanes import draw_uniform, seed_lane
from evosim.jit.pointers import floats_at, integers_at, words_at
from evosim.jit.primitives import from_bits, inline_kernel, kernel
from evosim.jit.random import seed_word
from evosim.jit.samplers import exponential
from evosim.stochastic.individuals.kernels import candidates
from evosim.stochastic.individuals.kernels.alarms import next_alarm
from evosim.stochastic.individuals.kernels.bounding import conditions_have_changed, renew_bounds
from evosim.stochastic.individuals.kernels.candidates import (
    BATCH,
    ROW,
    draw_candidates,
)
from evosim.stochastic.individuals.kernels.deadlines import wake
from evosim.stochastic.individuals.kernels.recording import record
from evosim.stochastic.individuals.kernels.upkeep import rebuild
from evosim.stochastic.individuals.kernels.world import (
    AT_STOP,
    BAD_RATE,
    BY_SCAN,
    CONDITIONS,
    ENTRY,
    FINISHED,
    GO_ON,
    INTERVENTION_DUE,
    NEEDS_BOUNDS,
    NEEDS_EXACT_RATE,
    NEEDS_ROOM,
    NOBODY,
    RATE,
    REACHED,
    RUN,
    SCAN,
    UNFINISHED,
    World,
    call,
    channel_at,
    gauge_at,
    list_at,
    row_at,
)

# Commands. SEED takes the key from `values`, and EVALUATE_CONDITIONS leaves their truths there.
# STOP records all the outputs to come, without moving the time.
SEED, REBUILD, ADVANCE, EVALUATE_CONDITIONS, STOP = range(5)


@kernel
def drive(worlds: NDArray[Any], command: int, amount: int) -> int:
    """`amount` is the replicate's number for SEED, and a budget of work for ADVANCE."""
    world = worlds[0]
    if command == SEED:
        _seed(world, amount)
    elif command == REBUILD:
        rebuild(world)
    elif command == EVALUATE_CONDITIONS:
        call(world, CONDITIONS, 0, 0)
    elif command == STOP:
        while world.point < world.points:
            if not record(world):
                return NEEDS_ROOM
    else:
        world.budget = amount
        while world.budget > 0:
            world.budget -= 1
            answer = _step(world)
            if answer != GO_ON:
                return answer
        return UNFINISHED
    return REACHED


@inline_kernel
def _seed(world: World, replicate: int) -> None:
    stream, batch = floats_at(world.stream), floats_at(world.batch)
    seed_lane(stream, 0, words_at(world.values), replicate)
    for word in range(4):
        key = np.uint64(draw_uniform(stream, 0) * 2.0**63)
        for lane in range(BATCH):
            batch[word * ROW + lane] = from_bits(seed_word(key, lane))
    world.mutation_wait = exponential(stream, 0)


@inline_kernel
def _step(world: World) -> int:
    if world.needs_bounds:
        return renew_bounds(world)
    if not _has_room(world):
        return NEEDS_ROOM
    if world.chosen == NOBODY:
        if next_alarm(world) <= world.time:
            return wake(world)
        if world.time >= world.window_end:
            return _end_window(world)
        if world.cursor == world.batch_length:
            if world.allowed_candidates <= 0:
                return REACHED
            if world.quota <= 0:
                _open_window(world)
                return GO_ON
            draw_candidates(world)
    world.stop = min(world.window_end, next_alarm(world))
    answer = call(world, RUN, 0, 0)
    if answer == NEEDS_EXACT_RATE:
        return _decide_candidate(world)
    if answer == AT_STOP:
        if world.cursor < world.batch_length:  # or else it has met the end of the batch
            world.time = world.stop
    elif answer == NEEDS_BOUNDS:
        world.needs_bounds = True
    else:
        return answer
    return GO_ON


@inline_kernel
def _has_room(world: World) -> bool:
    """For all that can happen within the box, so that the event loop need not ask."""
    rows, entries = world.largest_gain_in_rows, 0.0
    for index in range(world.group_count):
        gauge = gauge_at(world.gauges, list_at(world.groups, index).gauge)
        most = integers_at(world.lengths)[index] + gauge.high - gauge.level
        if list_at(world.groups, index).roster == NOBODY:
            rows += most
        elif world.is_listed:
            entries = max(entries, most + world.largest_gain_in_entries)
    world.wanted, world.wanted_entries = rows - (world.slots - world.vacancies), entries
    fits: bool = rows <= world.capacity and entries <= world.list_capacity
    return fits and world.birth_length + BATCH < world.birth_capacity


@inline_kernel
def _end_window(world: World) -> int:
    if world.is_recording:
        if world.time >= world.appointment or conditions_have_changed(world):
            return INTERVENTION_DUE
        if world.time >= floats_at(world.times)[world.point]:
            if not record(world):
                return NEEDS_ROOM
            if world.point == world.points:
                return FINISHED
    if world.time >= world.until:
        return REACHED
    world.span *= 2
    _open_window(world)
    return GO_ON


@inline_kernel
def _open_window(world: World) -> None:
    world.span = min(world.span, world.horizon)
    end = min(world.until, world.time + world.span if world.uses_time else np.inf)
    if world.is_recording:
        end = min(end, world.appointment, floats_at(world.times)[world.point])
    world.window_end, world.needs_bounds, world.opens_window = end, True, True


@inline_kernel
def _decide_candidate(world: World) -> int:
    """The latest one, by its exact rate. If it fires, the event loop is told to fire it."""
    lane = world.cursor - 1
    index = integers_at(world.batch)[candidates.CHANNEL + lane]
    channel = channel_at(world.channels, index)
    threshold = floats_at(world.batch)[candidates.THRESHOLD + lane] * channel.bound
    world.budget -= world.slots
    if channel.mode == BY_SCAN:
        world.pick = threshold
        call(world, SCAN, index, 0)
        threshold = draw_uniform(floats_at(world.stream), 0) * world.threshold
        world.entry = NOBODY  # among a genotype's, one is looked for only if the event removes it
        if channel.source != NOBODY and channel.source == channel.group:
            world.entry = int(row_at(world, world.slot)[ENTRY])
    call(world, RATE, index, world.slot)
    if not world.value >= 0:
        world.at_fault = index
        return BAD_RATE
    if threshold < world.value:
        world.chosen = index
    return GO_ON
