"""The driver of the exact method without a schedule: what halted lanes do. See `pools`."""

import numpy as np

from evosim.jit import lanes as layout
from evosim.jit.compact import stay_compact
from evosim.jit.lanes import (
    COUNTS,
    DUE,
    HELD_BACK,
    LANES,
    LEFT,
    PATIENCE,
    REPLICATE,
    STOP,
    TALLY_LIMIT,
    TIME,
    TOTAL,
    WAIT,
)
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, kernel
from evosim.model.evaluate import Floats
from evosim.program.counts import Program
from evosim.stochastic.job import Job, end_early, record, stop
from evosim.stochastic.lanes.blocks import segments
from evosim.stochastic.lanes.blocks.steps import block_rows, is_in_bounds
from evosim.stochastic.lanes.pools import (
    ENDS,
    LEAST_PATIENCE,
    MOVES,
    STAYS,
    Pools,
    empty_pools,
    pool_loop,
    turns_to_blocks,
)
from evosim.stochastic.state import leave, load

_tally_row = inline_kernel(layout.tally_row)
_tally_words = inline_kernel(layout.tally_words)


def workspace(program: Program, width: int) -> Pools:
    populations, events = program.populations, len(program.rates)
    shared = layout.shared_rows(populations, events)
    rows = block_rows(shared, populations, events)
    return empty_pools(rows, width, shared, layout.alive_row(populations, 0))


@inline_kernel
def _start(job: Job, pools: Pools, lanes: Floats, lane: int, replicate: int) -> bool:
    layout.seed_lane(lanes, lane, job.key, replicate)
    first_alive = pools.last_alive + lane
    lanes[TIME + lane] = load(job.start, replicate, lanes, lanes, COUNTS + lane, first_alive, LANES)
    lanes[STOP + lane] = job.times[job.recorded[replicate]]
    return True


@inline_kernel
def _attend_direct(job: Job, pools: Pools, lanes: Floats, lane: int) -> int:
    if not lanes[HELD_BACK + lane]:
        return STAYS
    if turns_to_blocks(job, lanes, lane, lanes[STOP + lane]):
        segments.begin_empty(lanes, lane)
        return MOVES
    if np.isnan(lanes[DUE + lane]):
        replicate = int(lanes[REPLICATE + lane])
        if lanes[TOTAL + lane] == -np.inf:  # it meets `until`
            stop(job, replicate, lanes[TIME + lane], lanes, COUNTS + lane, LANES)
        else:
            end_early(job, replicate, lanes[TIME + lane], lanes, COUNTS + lane, LANES)
        return ENDS
    if not _record_until(job, lanes, lane, _just_before(lanes[DUE + lane])):
        return ENDS
    # Its time is now known, so it must fire in the next round, and cannot be dropped.
    lanes[TIME + lane], lanes[WAIT + lane] = lanes[DUE + lane], 0.0
    lanes[LEFT + lane] += 1
    return STAYS


@inline_kernel
def _end_segment(job: Job, pools: Pools, lanes: Floats, lane: int) -> int:
    # A run that was cut short stayed within its bounds. To stop after it would be to stop because
    # no more candidates come, and then to draw some afresh.
    was_cut_short = lanes[LEFT + lane] < 0
    if was_cut_short or is_in_bounds(lanes, lane):
        if lanes[DUE + lane] > lanes[TIME + lane]:
            lanes[PATIENCE + lane] = LEAST_PATIENCE
        lanes[TIME + lane], promising, events = lanes[DUE + lane], True, segments.WORTH_STAYING
        if not _record_until(job, lanes, lane, lanes[TIME + lane]):
            return ENDS
    else:
        promising, events = segments.end_early(lanes, lane), 0.0  # however near the output is
    if promising and segments.expects(lanes, lane, job.size, lanes[STOP + lane], events):
        segments.begin(lanes, lane, job.size)
        return STAYS
    lanes[HELD_BACK + lane], lanes[LEFT + lane] = 0.0, lanes[PATIENCE + lane]
    return MOVES


@inline_kernel
def _record_until(job: Job, lanes: Floats, lane: int, time: float) -> bool:
    """Record the outputs up to and including `time`. Returns whether any are left."""
    replicate = int(lanes[REPLICATE + lane])
    while job.recorded[replicate] < len(job.times):
        output = lanes[STOP + lane] = job.times[job.recorded[replicate]]
        if time < output:
            return True
        record(job, replicate, lanes, COUNTS + lane, LANES)
    return False


@inline_kernel
def _just_before(time: float) -> float:
    """The next float down, for a time that is not negative."""
    earlier: float = from_bits(bits_of(time) - np.uint64(1)) if time > 0 else -1.0
    return earlier


@inline_kernel
def _empty_tallies(job: Job, pools: Pools, lanes: Floats, lane: int) -> None:
    replicate, events = int(lanes[REPLICATE + lane]), job.events
    for word in range(_tally_words(events)):
        cell, first = _tally_row(job.populations, word) + lane, word * layout.TALLIES_PER_WORD
        fields, lanes[cell] = np.int64(bits_of(lanes[cell])), 0.0
        for event in range(first, min(first + layout.TALLIES_PER_WORD, events)):
            job.out.fired[replicate, event] += fields & TALLY_LIMIT
            fields >>= layout.TALLY_BITS


@inline_kernel
def _hand_back(job: Job, pools: Pools, lanes: Floats, lane: int) -> None:
    replicate, time = int(lanes[REPLICATE + lane]), lanes[TIME + lane]
    leave(job.start, replicate, time, lanes, lanes, COUNTS + lane, pools.last_alive + lane, LANES)


_take_turns = pool_loop(_start, _attend_direct, _end_segment, _empty_tallies, _hand_back)


@kernel
def drive(job: Job, pools: Pools, budget: int) -> int:
    """Simulate for about `budget` rounds."""
    stay_compact()
    return _take_turns(job, pools, pools, budget)
