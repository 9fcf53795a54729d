"""The two pools of lanes, direct and blocks, and the loop in which they take turns.

A generated kernel advances up to 32 replicates side by side, a lane each, until one halts: at an
output time, at a bad rate, at a condition, or to consider the other kernel. Each pool has its own
kernel, and blocks serve where counts are large. When a replicate moves depends on its own history
alone. What a halted lane does differs with a schedule, so `driver` and `timed.driver` each say.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evosim.jit.bundles import bundle
from evosim.jit.lanes import (
    COUNTS,
    DUE,
    HELD_BACK,
    IDLE,
    LANES,
    LEFT,
    PATIENCE,
    REPLICATE,
    STOP,
    TALLY_LIMIT,
    TOTAL,
    VECTOR,
    copy_lane,
    draw_uniform,
    kernel_width,
)
from evosim.jit.primitives import bits_of, call_address, from_bits, highest_bit, inline_kernel
from evosim.jit.random import seed_word
from evosim.model.evaluate import Floats
from evosim.stochastic.job import (
    FINISHED,
    KERNEL_TO_COME,
    NEEDS_KERNEL,
    NO_KERNEL,
    NO_REPLICATE,
    UNFINISHED,
    Integers,
    Job,
    Workspace,
    empty_running_tallies,
    next_replicate,
    private_zeros,
)
from evosim.stochastic.lanes.blocks.segments import is_worthwhile
from evosim.stochastic.lanes.blocks.steps import SMALLEST_BLOCK, BlockRows, needs_driver
from evosim.stochastic.lanes.blocks.trials import STREAM_WORDS
from evosim.stochastic.lanes.tables import MOST_TABLES, TABLE_LENGTH
from evosim.stochastic.state import store

DIRECT, BLOCKS = 0, 1  # the pools, and the order of their kernels in the job

# What a lane does next.
STAYS, MOVES, ENDS, RETURNS_TO_LEAPING = range(4)

# A direct lane considers blocks after this many events, and less often each time that they fail.
LEAST_PATIENCE, _MOST_PATIENCE = 64, 4096
_PATIENCE_AFTER_TRYING, _PATIENCE_AFTER_DECLINING = 2.0, 1.25  # factors
# Blocks need one count above the first, and would soon end with a living one below the second.
_LARGE_COUNT, _TINY_COUNT = 4 * SMALLEST_BLOCK, 4
# Fuller vectors are cheaper, but the smaller pool must get on too, and so rejoin the larger.
_ROUNDS_OF_LARGER_POOL, _ROUNDS_OF_SMALLER_POOL = TALLY_LIMIT, TALLY_LIMIT // 4


@bundle
class Pools(NamedTuple):
    lanes: Floats  # [pool, row + lane]
    active: Integers  # by pool: the lanes in use, which come first
    width: int  # the most replicates to hold, in both pools together
    direct_length: int  # of the rows that a direct lane uses
    # Where parts of a pool start; see stochastic.lanes.blocks.steps.
    last_alive: int
    running_tallies: int
    trial_streams: int


def empty_pools(rows: BlockRows, width: int, direct_length: int, last_alive: int) -> Pools:
    """After the rows, the direct pool has its tables, and the other its generators of trials."""
    length = max(direct_length + MOST_TABLES * TABLE_LENGTH, rows.streams + STREAM_WORDS * LANES)
    lanes = private_zeros((2, length))
    lanes[:, STOP : STOP + LANES] = IDLE
    active, width = private_zeros(2, np.int64), min(width, LANES)
    return Pools(lanes, active, width, direct_length, last_alive, rows.tallies, rows.streams)


def pool_loop(
    start: Callable[[Job, Workspace, Floats, int, int], bool],
    attend_direct: Callable[[Job, Workspace, Floats, int], int],
    attend_blocks: Callable[[Job, Workspace, Floats, int], int],
    empty_direct_tallies: Callable[[Job, Pools, Floats, int], None],
    hand_back: Callable[[Job, Workspace, Floats, int], None],
) -> Callable[[Job, Workspace, Pools, int], int]:
    """The body of a driver, from its kernels for one lane.

    Args:
        start: puts a replicate in a cleared direct lane, and returns False if it is already over.
        attend_direct: sees each direct lane that may have halted, and says what it does.
        attend_blocks: the same, for the block lanes that have halted.
        empty_direct_tallies: moves a direct lane's counts of events to the results.
        hand_back: leaves a lane's state for leaping to go on from; see stochastic.relay.
    """

    @inline_kernel
    def take_turns(job: Job, work: Workspace, pools: Pools, budget: int) -> int:
        active, direct = pools.active, pools.lanes[DIRECT]
        while budget > 0:
            while active[DIRECT] + active[BLOCKS] < pools.width:
                replicate = next_replicate(job)
                if replicate == NO_REPLICATE:
                    break
                _clear(direct, active[DIRECT], pools.direct_length, replicate)
                if start(job, work, direct, active[DIRECT], replicate):
                    active[DIRECT] += 1
                elif (budget := budget - 1) == 0:
                    return UNFINISHED
            if active[DIRECT] + active[BLOCKS] == 0:
                return FINISHED
            for pool in range(2):
                if pool == BLOCKS and active[pool] > 0 and job.kernels[pool] == KERNEL_TO_COME:
                    return NEEDS_KERNEL
                is_larger = active[pool] >= active[1 - pool]
                rounds = _ROUNDS_OF_LARGER_POOL if is_larger else _ROUNDS_OF_SMALLER_POOL
                budget -= run_pool(job, work, pools, pool, min(budget, rounds))
        return UNFINISHED

    @inline_kernel
    def run_pool(job: Job, work: Workspace, pools: Pools, pool: int, rounds: int) -> int:
        """Until the rounds are spent or a vector of lanes has emptied. Returns the rounds used."""
        lanes, active = pools.lanes[pool], pools.active
        width, used, has_quota = kernel_width(active[pool]), 0, len(job.last_exact_event) > 0
        while used < rounds and active[pool] > max(0, width - VECTOR):
            arguments = (lanes, job.constants, job.size, job.ceiling, width, rounds - used)
            used += call_address(job.kernels[pool], arguments)
            halted = _halted_lanes(lanes, pool) & ((1 << active[pool]) - 1)
            while halted:
                lane = highest_bit(halted)  # so that only lanes already served fill gaps
                halted ^= 1 << lane
                action = STAYS
                if pool == DIRECT:
                    if has_quota and lanes[LEFT + lane] < 0 and lanes[TOTAL + lane] < np.inf:
                        # As on turning to blocks, the event that it has drawn is dropped unseen.
                        empty_direct_tallies(job, pools, lanes, lane)
                        action = _by_quota(job, lanes, lane)
                    if action == STAYS:
                        action = attend_direct(job, work, lanes, lane)
                else:
                    action = attend_blocks(job, work, lanes, lane)
                    if has_quota and action == STAYS:
                        empty_running_tallies(job, lanes, lane, pools.running_tallies)
                        action = _by_quota(job, lanes, lane)
                if action != STAYS:
                    if pool == DIRECT:
                        empty_direct_tallies(job, pools, lanes, lane)
                    if action == RETURNS_TO_LEAPING:
                        hand_back(job, work, lanes, lane)
                    _leave(job, pools, pool, lane, action)
        if pool == DIRECT:
            for lane in range(active[pool]):
                empty_direct_tallies(job, pools, lanes, lane)
        return used

    return take_turns


@inline_kernel
def _halted_lanes(lanes: Floats, pool: int) -> int:
    """A bit for each. Unlike a branch for each, this loop vectorises."""
    halted = 0
    for lane in range(LANES):
        if pool == DIRECT:
            is_running = (lanes[DUE + lane] <= lanes[STOP + lane]) & (lanes[LEFT + lane] >= 0)
            halts = (not is_running) | (lanes[HELD_BACK + lane] != 0)
        else:
            halts = needs_driver(lanes, lane)
        halted |= int(halts) << lane
    return halted


@inline_kernel
def _by_quota(job: Job, lanes: Floats, lane: int) -> int:
    """For a lane whose tallies have just been emptied."""
    replicate, fired = int(lanes[REPLICATE + lane]), 0
    for event in range(job.events):
        fired += job.out.fired[replicate, event]
    return RETURNS_TO_LEAPING if fired >= job.last_exact_event[replicate] else STAYS


@inline_kernel
def _clear(lanes: Floats, lane: int, length: int, replicate: int) -> None:
    for row in range(0, length, LANES):
        lanes[row + lane] = 0.0
    lanes[REPLICATE + lane], lanes[STOP + lane] = replicate, IDLE
    lanes[LEFT + lane] = lanes[PATIENCE + lane] = LEAST_PATIENCE


@inline_kernel
def _leave(job: Job, pools: Pools, pool: int, lane: int, action: int) -> None:
    """Take a lane out of its pool, and fill the gap with the last."""
    lanes, others, active = pools.lanes[pool], pools.lanes[1 - pool], pools.active
    place, last = active[1 - pool], active[pool] - 1
    if pool == BLOCKS:
        empty_running_tallies(job, lanes, lane, pools.running_tallies)
    if action == MOVES:
        copy_lane(lanes, lane, others, place, pools.direct_length)
        active[1 - pool] += 1
        if pool == DIRECT:
            _prepare_for_blocks(pools.running_tallies, pools.trial_streams, others, place)
    elif action == ENDS:
        replicate = int(lanes[REPLICATE + lane])
        store(job.out, replicate, lanes, lanes, COUNTS + lane, pools.last_alive + lane, LANES)
    rows_in_use = pools.trial_streams if pool == BLOCKS else pools.direct_length
    copy_lane(lanes, last, lanes, lane, rows_in_use)
    if pool == BLOCKS:
        _copy_trial_streams(pools.trial_streams, lanes, last, lane)
    lanes[STOP + last], active[pool] = IDLE, last


@inline_kernel
def _prepare_for_blocks(tallies: int, streams: int, lanes: Floats, lane: int) -> None:
    """Seed the generators of trials from the lane's own, and clear the rows that blocks add."""
    key, first = bits_of(draw_uniform(lanes, lane)), streams + lane * STREAM_WORDS
    for word in range(STREAM_WORDS):
        lanes[first + word] = from_bits(seed_word(key, word))
    for row in range(tallies, streams, LANES):
        lanes[row + lane] = 0.0


@inline_kernel
def _copy_trial_streams(streams: int, lanes: Floats, source: int, target: int) -> None:
    for word in range(streams, streams + STREAM_WORDS):
        lanes[word + target * STREAM_WORDS] = lanes[word + source * STREAM_WORDS]


@inline_kernel
def turns_to_blocks(job: Job, lanes: Floats, lane: int, end: float) -> bool:
    """Whether a direct lane does, for the time up to `end`.

    The event that it has drawn is then dropped, which is fair only because this never looks at it.
    """
    if lanes[LEFT + lane] >= 0:
        return False
    lanes[LEFT + lane] = lanes[PATIENCE + lane]
    any_large = any_tiny = False
    for population in range(job.populations):
        count = lanes[COUNTS + population * LANES + lane]
        any_large |= count > _LARGE_COUNT
        any_tiny |= 0 < count < _TINY_COUNT
    turns = any_large and not any_tiny and is_worthwhile(lanes, lane, job.size, end)
    factor = _PATIENCE_AFTER_TRYING if turns else _PATIENCE_AFTER_DECLINING
    lanes[PATIENCE + lane] = min(factor * lanes[PATIENCE + lane], _MOST_PATIENCE)
    return turns and job.kernels[BLOCKS] != NO_KERNEL
