"""The driver of the exact method: it records outputs and refills lanes between kernel calls.

Replicates sit in one of two pools, each with its own kernel: direct, or thinned where events come
thick and the total rate is steady. When a replicate moves depends on its own history alone.
"""

from typing import NamedTuple

import numpy as np

from evosim.codegen import lanes as layout
from evosim.codegen.lanes import (
    COUNTS,
    DUE,
    IDLE,
    LANES,
    LEFT,
    PICK,
    REPLICATE,
    SLACK,
    STOP,
    TALLY_LIMIT,
    TIME,
)
from evosim.codegen.primitives import bits_of, call_address, inline_kernel, kernel, pasted_kernel
from evosim.codegen.program import Program
from evosim.model.evaluate import Floats
from evosim.stochastic import segments
from evosim.stochastic.job import (
    FINISHED,
    NO_REPLICATE,
    UNFINISHED,
    Integers,
    Job,
    end_early,
    next_replicate,
    private_zeros,
    record,
)

DIRECT, THINNED = 0, 1  # the pools, and the order of their kernels in the job

# What a halted lane does next.
_STAYS, _MOVES, _ENDS = range(3)

# Lanes go through a kernel in whole vectors, except that one alone takes its scalar loop.
_VECTOR = 8
# A direct lane considers thinning after this many events.
_PATIENCE = 512

_alive_row = inline_kernel(layout.alive_row)
_next_count_row = inline_kernel(layout.next_count_row)
_tally_row = inline_kernel(layout.tally_row)
_next_tally_row = inline_kernel(layout.next_tally_row)
_tally_words = inline_kernel(layout.tally_words)


class Workspace(NamedTuple):
    pools: Floats  # [pool, row + lane]
    active: Integers  # by pool: the lanes in use, which come first
    width: int  # the most replicates to hold, in both pools together


def workspace(program: Program, width: int) -> Workspace:
    length = layout.tally_row(program.populations, layout.tally_words(len(program.rates)))
    pools = private_zeros((2, length))
    pools[:, STOP : STOP + LANES] = IDLE
    return Workspace(pools, private_zeros(2, np.int64), min(width, LANES))


@kernel
def drive(job: Job, work: Workspace, budget: int) -> int:
    """Simulate for about `budget` rounds."""
    active = work.active
    while budget > 0:
        while active[DIRECT] + active[THINNED] < work.width:
            replicate = next_replicate(job)
            if replicate == NO_REPLICATE:
                break
            _start(job, work.pools[DIRECT], active[DIRECT], replicate)
            active[DIRECT] += 1
        if active[DIRECT] + active[THINNED] == 0:
            return FINISHED
        for pool in range(2):
            # Fuller vectors are cheaper, but the few must get on too, and so rejoin the many.
            rounds = TALLY_LIMIT if active[pool] >= active[1 - pool] else TALLY_LIMIT // 4
            budget -= _run_pool(job, work, pool, min(budget, rounds))
    return UNFINISHED


@pasted_kernel
def _run_pool(job: Job, work: Workspace, pool: int, rounds: int) -> int:
    """Run until the rounds are spent or a vector of lanes has emptied. Returns the rounds used."""
    lanes, others, active = work.pools[pool], work.pools[1 - pool], work.active
    width = 1 if active[pool] == 1 else (active[pool] + _VECTOR - 1) // _VECTOR * _VECTOR
    used = 0
    while used < rounds and active[pool] > max(0, width - _VECTOR):
        arguments = (lanes, job.constants, job.size, job.ceiling, width, rounds - used)
        used += call_address(job.kernels[pool], arguments)
        for lane in range(active[pool] - 1, -1, -1):
            if lanes[LEFT + lane] >= 0 and (
                lanes[DUE + lane] <= lanes[STOP + lane]
                if pool == DIRECT
                else segments.is_in_bounds(lanes, lane)
            ):
                continue
            fate = _attend(job, lanes, lane, pool)
            if fate != _STAYS:
                _empty_tallies(job, lanes, lane)
                if fate == _MOVES:
                    _copy_lane(lanes, lane, others, active[1 - pool])
                    active[1 - pool] += 1
                active[pool] -= 1
                _copy_lane(lanes, active[pool], lanes, lane)
                lanes[STOP + active[pool]] = IDLE
    for lane in range(active[pool]):
        _empty_tallies(job, lanes, lane)
    return used


@pasted_kernel
def _attend(job: Job, lanes: Floats, lane: int, pool: int) -> int:
    """Deal with a halted lane, and leave it ready for the pool that it will be in."""
    if pool == THINNED:
        if segments.is_in_bounds(lanes, lane):
            lanes[TIME + lane] = lanes[DUE + lane]
            if not _record_before(job, lanes, lane, np.nextafter(lanes[TIME + lane], np.inf)):
                return _ENDS
            promising = segments.is_worthwhile(lanes, lane, job.size)
        else:
            promising = segments.end_early(lanes, lane)
        if not promising:
            _resume_direct(job, lanes, lane)
            return _MOVES
    elif not _turns_to_thinning(job, lanes, lane):
        if np.isnan(lanes[DUE + lane]):
            _note_extinctions(job, lanes, lane)
            replicate = int(lanes[REPLICATE + lane])
            end_early(job, replicate, lanes[TIME + lane], lanes, COUNTS + lane, LANES)
            return _ENDS
        return _STAYS if _record_before(job, lanes, lane, lanes[DUE + lane]) else _ENDS
    segments.begin(lanes, lane, job.size)
    return _STAYS if pool == THINNED else _MOVES


@inline_kernel
def _turns_to_thinning(job: Job, lanes: Floats, lane: int) -> bool:
    """The pending event is then dropped, which is fair only because this never looks at it."""
    if lanes[LEFT + lane] >= 0:
        return False
    lanes[LEFT + lane] = _PATIENCE
    for population in range(len(job.initial)):
        if 0 < lanes[COUNTS + population * LANES + lane] < 4:  # it would soon have to come back
            return False
    return segments.is_worthwhile(lanes, lane, job.size)


@inline_kernel
def _record_before(job: Job, lanes: Floats, lane: int, time: float) -> bool:
    """Record the outputs that come before `time`. Returns whether any are left."""
    replicate = int(lanes[REPLICATE + lane])
    while job.recorded[replicate] < len(job.times):
        lanes[STOP + lane] = job.times[job.recorded[replicate]]
        if time <= lanes[STOP + lane]:
            return True
        record(job, replicate, lanes, COUNTS + lane, LANES)
    _note_extinctions(job, lanes, lane)
    return False


@inline_kernel
def _note_extinctions(job: Job, lanes: Floats, lane: int) -> None:
    populations = len(job.initial)
    for population in range(populations):
        if lanes[COUNTS + population * LANES + lane] == 0:
            last_alive = lanes[_alive_row(populations, population) + lane]
            job.out.extinction_time[int(lanes[REPLICATE + lane]), population] = last_alive


@inline_kernel
def _empty_tallies(job: Job, lanes: Floats, lane: int) -> None:
    replicate, events = int(lanes[REPLICATE + lane]), job.out.fired.shape[1]
    for word in range(_tally_words(events)):
        cell, first = _tally_row(len(job.initial), word) + lane, word * layout.TALLIES_PER_WORD
        fields, lanes[cell] = np.int64(bits_of(lanes[cell])), 0.0
        for event in range(first, min(first + layout.TALLIES_PER_WORD, events)):
            job.out.fired[replicate, event] += fields & TALLY_LIMIT
            fields >>= layout.TALLY_BITS


@inline_kernel
def _start(job: Job, lanes: Floats, lane: int, replicate: int) -> None:
    for row in range(0, len(lanes), LANES):
        lanes[row + lane] = 0.0
    layout.seed_lane(lanes, lane, job.key, replicate)
    for population in range(len(job.initial)):
        lanes[COUNTS + population * LANES + lane] = job.initial[population]
    lanes[REPLICATE + lane], lanes[STOP + lane] = replicate, job.times[0]
    lanes[SLACK + lane] = segments.FIRST_SLACK
    _resume_direct(job, lanes, lane)


@inline_kernel
def _resume_direct(job: Job, lanes: Floats, lane: int) -> None:
    """Make the pending event one that changes nothing and is due now."""
    populations = len(job.initial)
    for population in range(populations):
        count = lanes[COUNTS + population * LANES + lane]
        lanes[_next_count_row(populations, population) + lane] = count
    for word in range(_tally_words(job.out.fired.shape[1])):
        lanes[_next_tally_row(populations, word) + lane] = 0.0
    lanes[DUE + lane], lanes[LEFT + lane] = lanes[TIME + lane], _PATIENCE
    lanes[PICK + lane] = layout.draw_uniform(lanes, lane)


@inline_kernel
def _copy_lane(source: Floats, lane: int, target: Floats, place: int) -> None:
    for row in range(0, len(source), LANES):
        target[row + place] = source[row + lane]
