"""The driver of the exact method for rates that use the time, and for interventions.

A direct lane has a window of time over which its rates have a bound. A generated kernel draws
candidates at that bound, and fires each with probability rate/bound (thinning; Lewis and Shedler
1979). The lane halts when its window ends, when a condition may change, or when a rate goes bad.
`schedule.settle` then carries out interventions, records outputs and opens a new window.

A block lane bounds its rates anew in every round (`lanes.blocks.clock`), so it needs no windows. It
halts at outputs and set times, and hands back to the direct kernel wherever a condition may change.
"""

from typing import NamedTuple

import numpy as np

from evosim.jit.bundles import bundle
from evosim.jit.compact import stay_compact
from evosim.jit.lanes import (
    COUNTS,
    DUE,
    LANES,
    LEFT,
    PATIENCE,
    REPLICATE,
    STOP,
    TIME,
    TOTAL,
    seed_lane,
)
from evosim.jit.primitives import inline_kernel, kernel
from evosim.model.evaluate import Floats
from evosim.program.counts import Program
from evosim.stochastic.job import Job, empty_running_tallies, private_zeros
from evosim.stochastic.lanes.blocks import clock
from evosim.stochastic.lanes.blocks.segments import is_worthwhile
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
from evosim.stochastic.state import store
from evosim.stochastic.timed import cells
from evosim.stochastic.timed.schedule import Schedule, begin, leave, settle


@bundle
class Workspace(NamedTuple):
    pools: Pools
    state: Floats  # of the lane in hand
    schedule: Schedule


def workspace(schedule: Schedule, program: Program, width: int) -> Workspace:
    """Both kernels keep running tallies, in the rows after the state."""
    length = schedule.state_length
    rows = block_rows(cells.state_row(length), program.populations, len(program.rates))
    pools = empty_pools(rows, width, rows.least, cells.state_row(schedule.first_alive))
    return Workspace(pools, private_zeros(length), schedule)


@inline_kernel
def _start(job: Job, work: Workspace, lanes: Floats, lane: int, replicate: int) -> bool:
    state, schedule = work.state, work.schedule
    seed_lane(lanes, lane, job.key, replicate)
    begin(job, schedule, state, replicate)
    if not settle(job, schedule, state, lanes, lane, replicate):
        store(job.out, replicate, state, state, first_alive=schedule.first_alive)
        return False
    _put_in_lane(work, lanes, lane)
    _resume_thinning(work, lanes, lane)
    return True


@inline_kernel
def _attend_direct(job: Job, work: Workspace, lanes: Floats, lane: int) -> int:
    if lanes[LEFT + lane] < 0:
        latest = lanes[COUNTS + (work.schedule.clock + cells.LATEST) * LANES + lane]
        if turns_to_blocks(job, lanes, lane, latest):
            clock.enter(lanes, lane, latest)
            return MOVES
    if lanes[DUE + lane] <= lanes[STOP + lane]:
        return STAYS
    # Unless it halted at its latest event, its candidate lies beyond the window. That is dropped,
    # which is fair as waiting has no memory.
    if not np.isnan(lanes[DUE + lane]):
        lanes[TIME + lane] = lanes[STOP + lane]
    if not _settle_lane(job, work, lanes, lane):
        return ENDS
    _resume_thinning(work, lanes, lane)
    return STAYS


@inline_kernel
def _attend_blocks(job: Job, work: Workspace, lanes: Floats, lane: int) -> int:
    has_arrived = lanes[TIME + lane] >= lanes[STOP + lane] and is_in_bounds(lanes, lane)
    if not _settle_lane(job, work, lanes, lane):
        return ENDS
    if has_arrived:
        lanes[PATIENCE + lane] = LEAST_PATIENCE
        latest = work.state[work.schedule.clock + cells.LATEST]
        if is_worthwhile(lanes, lane, job.size, latest):
            clock.restart(lanes, lane, latest)
            return STAYS
    lanes[LEFT + lane] = lanes[PATIENCE + lane]
    _resume_thinning(work, lanes, lane)
    return MOVES


@inline_kernel
def _settle_lane(job: Job, work: Workspace, lanes: Floats, lane: int) -> bool:
    """At the lane's time. Returns whether the replicate goes on."""
    _take_from_lane(work, lanes, lane)
    goes_on = settle(job, work.schedule, work.state, lanes, lane, int(lanes[REPLICATE + lane]))
    _put_in_lane(work, lanes, lane)
    return goes_on


@inline_kernel
def _hand_back(job: Job, work: Workspace, lanes: Floats, lane: int) -> None:
    _take_from_lane(work, lanes, lane)
    leave(work.schedule, work.state, int(lanes[REPLICATE + lane]))


@inline_kernel
def _take_from_lane(work: Workspace, lanes: Floats, lane: int) -> None:
    for cell in range(len(work.state)):
        work.state[cell] = lanes[COUNTS + cell * LANES + lane]
    work.state[work.schedule.clock + cells.TIME] = lanes[TIME + lane]


@inline_kernel
def _put_in_lane(work: Workspace, lanes: Floats, lane: int) -> None:
    for cell in range(len(work.state)):
        lanes[COUNTS + cell * LANES + lane] = work.state[cell]
    lanes[TIME + lane] = work.state[work.schedule.clock + cells.TIME]


@inline_kernel
def _resume_thinning(work: Workspace, lanes: Floats, lane: int) -> None:
    """The next round starts from a candidate that is due now and fires nothing."""
    lanes[DUE + lane], lanes[TOTAL + lane] = lanes[TIME + lane], np.inf
    lanes[STOP + lane] = work.state[work.schedule.clock + cells.END]


@inline_kernel
def _empty_tallies(job: Job, pools: Pools, lanes: Floats, lane: int) -> None:
    empty_running_tallies(job, lanes, lane, pools.running_tallies)


_take_turns = pool_loop(_start, _attend_direct, _attend_blocks, _empty_tallies, _hand_back)


@kernel
def drive(job: Job, work: Workspace, budget: int) -> int:
    """Simulate for about `budget` rounds."""
    stay_compact()
    return _take_turns(job, work, work.pools, budget)
